import { AsyncLocalStorage } from 'node:async_hooks';
import type {
  CallHandler,
  ExecutionContext,
  NestInterceptor,
  OnApplicationBootstrap,
  OnApplicationShutdown,
  OnModuleDestroy,
  OnModuleInit,
} from '@nestjs/common';
import type { DiscoveryService } from '@nestjs/core';
import { DataSource } from 'typeorm';
import { keepSubscriber, ROWKIT_OPTIONS, type RowkitOptions } from '../connection/options';
import { otherTypeorm } from '../errors';
import { RowkitSubscriber } from '../subscriber';
import { checkSettings } from '../support/options';
import { HookFinder } from './hook-finder';
import type { RowkitModuleOptions } from './options';
import { ProviderConsumers } from './on-feed';

/** Stands where there is no request, so that `request.user?.id` gives nobody. A message is its sender's data. */
const NO_REQUEST = Object.freeze({ headers: Object.freeze({}) });

function requestOf(context: ExecutionContext): unknown {
  const type = context.getType<string>();
  // A gateway's first argument is the server's own socket.
  if (type === 'http' || type === 'ws') return context.getArgByIndex(0);
  const graphql = type === 'graphql' ? context.getArgByIndex<{ req?: unknown } | undefined>(2) : undefined;
  return graphql?.req ?? graphql ?? NO_REQUEST;
}

/** Joins one DataSource to the application: its subscriber, the current request, and the hooks and consumers on providers. */
export class Connector
  implements NestInterceptor, OnModuleInit, OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown
{
  /** Before Node 24 it slows every promise in the process, so there is none unless an option asks for the request. */
  private readonly requests: AsyncLocalStorage<ExecutionContext> | undefined;
  private readonly hooks: HookFinder;
  private readonly consumers: ProviderConsumers;

  constructor(name: string, dataSource: DataSource, options: RowkitModuleOptions, discovery: DiscoveryService) {
    checkSettings(options, 'RowkitModule', [...ROWKIT_OPTIONS, 'name']);
    if (!((dataSource as unknown) instanceof DataSource)) throw otherTypeorm();
    if (options.actor ?? options.context) this.requests = new AsyncLocalStorage();
    const own: RowkitOptions = {};
    if (options.actor) own.actor = () => this.ask((context) => options.actor?.(requestOf(context), context));
    if (options.context) own.context = () => this.ask((context) => options.context?.(requestOf(context), context));
    if (options.actorEntity) own.actorEntity = options.actorEntity;
    if (options.storages) own.storages = options.storages;
    if (options.onError) own.onError = options.onError;
    if (options.idleTimeout !== undefined) own.idleTimeout = options.idleTimeout;
    keepSubscriber(dataSource, new RowkitSubscriber(own));
    this.hooks = new HookFinder(name, dataSource, discovery);
    this.consumers = new ProviderConsumers(name, dataSource, discovery);
  }

  /** NestJS carries the context in which `handle` is called through later interceptors, such as multer's, to the handler. */
  intercept(context: ExecutionContext, next: CallHandler): ReturnType<CallHandler['handle']> {
    return this.requests ? this.requests.run(context, () => next.handle()) : next.handle();
  }

  onModuleInit(): void {
    this.hooks.finish();
  }

  onApplicationBootstrap(): Promise<void> {
    return this.consumers.start(this.hooks.connectedNames);
  }

  onModuleDestroy(): Promise<void> {
    return this.consumers.stop();
  }

  onApplicationShutdown(): void {
    this.hooks.close();
  }

  private ask<T>(question: (context: ExecutionContext) => T): T | undefined {
    const context = this.requests?.getStore();
    return context && question(context);
  }
}
