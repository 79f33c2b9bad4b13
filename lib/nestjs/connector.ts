import { AsyncLocalStorage } from 'node:async_hooks';
import type {
  CallHandler,
  ExecutionContext,
  NestInterceptor,
  OnApplicationShutdown,
  OnModuleInit,
} from '@nestjs/common';
import type { DiscoveryService } from '@nestjs/core';
import type { DataSource } from 'typeorm';
import { ROWKIT_OPTIONS, type RowkitOptions } from '../connection/options';
import { misconfigured } from '../errors';
import { hookDeclarations } from '../hooks/declare';
import { schemaOf } from '../schema/schema';
import { RowkitSubscriber } from '../subscriber';
import { isObject } from '../support/collections';
import { checkSettings } from '../support/options';
import type { RowkitModuleOptions } from './options';
import { providerHooks } from './provider-hooks';

/** The DataSources that each application has connected, by its DiscoveryService. */
const connected = new WeakMap<object, Map<string, DataSource>>();

function requestOf(context: ExecutionContext): unknown {
  if (context.getType<string>() !== 'graphql') return context.getArgByIndex(0);
  const graphql = context.getArgByIndex<{ req?: unknown } | undefined>(2);
  return graphql?.req ?? graphql;
}

/** Joins one DataSource to the application: its subscriber, the current request, and the hooks on providers. */
export class Connector implements NestInterceptor, OnModuleInit, OnApplicationShutdown {
  private readonly requests = new AsyncLocalStorage<ExecutionContext>();
  private readonly undo: (() => void)[] = [];

  constructor(
    private readonly name: string,
    private readonly dataSource: DataSource,
    options: RowkitModuleOptions,
    private readonly discovery: DiscoveryService,
  ) {
    checkSettings(options, 'RowkitModule', [...ROWKIT_OPTIONS, 'name']);
    const own: RowkitOptions = {};
    if (options.actor) own.actor = () => this.ask((context) => options.actor?.(requestOf(context), context));
    if (options.context) own.context = () => this.ask((context) => options.context?.(requestOf(context), context));
    if (options.storages) own.storages = options.storages;
    if (options.onError) own.onError = options.onError;
    dataSource.subscribers.push(new RowkitSubscriber(own));
    connected.set(discovery, (connected.get(discovery) ?? new Map<string, DataSource>()).set(name, dataSource));
  }

  /** NestJS carries the context in which `handle` is called through later interceptors, such as multer's, to the handler. */
  intercept(context: ExecutionContext, next: CallHandler): ReturnType<CallHandler['handle']> {
    return this.requests.run(context, () => next.handle());
  }

  onModuleInit(): void {
    const seen = new Set<unknown>();
    for (const wrapper of [...this.discovery.getProviders(), ...this.discovery.getControllers()]) {
      const instance: unknown = wrapper.instance;
      const type: unknown = isObject(instance) ? instance.constructor : wrapper.metatype;
      if (typeof type !== 'function' || seen.has(instance)) continue;
      seen.add(instance);
      if (providerHooks.ofClass(type).length > 0 && (!wrapper.isDependencyTreeStatic() || wrapper.isTransient)) {
        throw misconfigured(
          { entity: type.name },
          'A provider with column-change hooks must be a singleton. Remove its request or transient scope.',
        );
      }
      this.register(type, instance as object);
    }
    // Checks the hooks' properties now, and not at the first write.
    schemaOf(this.dataSource);
  }

  onApplicationShutdown(): void {
    for (const undo of this.undo.splice(0)) undo();
  }

  private ask<T>(question: (context: ExecutionContext) => T): T | undefined {
    const context = this.requests.getStore();
    return context && question(context);
  }

  private register(type: { name: string }, instance: object): void {
    const { dataSource } = this;
    for (const { entity, method, dataSource: wanted, ...hook } of providerHooks.ofClass(type)) {
      const serves = ([name, source]: [string, DataSource]): boolean =>
        (wanted ?? name) === name &&
        (source.hasMetadata(entity) ||
          (typeof entity === 'function' &&
            source.entityMetadatas.some(({ inheritanceTree }) => inheritanceTree.includes(entity))));
      if (![...(connected.get(this.discovery) ?? [])].some(serves)) {
        throw misconfigured(
          { entity: type.name, property: String(method) },
          'This hook is for an entity that no DataSource with a RowkitModule has. Add the entity, or check the name of the DataSource.',
        );
      }
      if (!serves([this.name, dataSource])) continue;
      const call = (_row: object, args: unknown[]): unknown =>
        (Reflect.get(instance, method) as (...given: unknown[]) => unknown).apply(instance, args);
      this.undo.push(hookDeclarations.add(entity, { ...hook, dataSource, call }));
    }
  }
}
