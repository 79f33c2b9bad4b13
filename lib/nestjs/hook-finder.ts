import type { DiscoveryService } from '@nestjs/core';
import type { DataSource } from 'typeorm';
import { misconfigured } from '../errors';
import { hookDeclarations } from '../hooks/declare';
import { LATE_DECLARATIONS, schemaOf } from '../schema/schema';
import { isObject } from '../support/collections';
import { providerHooks, type ProviderHook } from './provider-hooks';

type Wrapper = ReturnType<DiscoveryService['getProviders']>[number];

/** The DataSources that each application has connected, by its DiscoveryService. */
const connected = new WeakMap<object, Map<string, DataSource>>();

/** Declares the hooks of an application's providers on one DataSource, each as soon as its provider has been built. */
export class HookFinder {
  private readonly seen = new Set<unknown>();
  private readonly undo: (() => void)[] = [];
  private readonly found: { type: { name: string }; hook: ProviderHook }[] = [];
  private isLooking = false;

  constructor(
    private readonly name: string,
    private readonly dataSource: DataSource,
    private readonly discovery: DiscoveryService,
  ) {
    connected.set(discovery, (connected.get(discovery) ?? new Map<string, DataSource>()).set(name, dataSource));
    // A testing module that is only compiled calls no `onModuleInit`, so each use of the DataSource looks until then.
    LATE_DECLARATIONS.set(dataSource, () => this.look(({ metatype, initTime }) => !metatype || initTime !== undefined));
  }

  /** The names of the application's DataSources that have a `RowkitModule`. */
  get connectedNames(): string[] {
    return [...(connected.get(this.discovery)?.keys() ?? [])];
  }

  /** Call once every provider has been built. */
  finish(): void {
    LATE_DECLARATIONS.set(this.dataSource, undefined);
    this.look(() => true);
    const sources = [...(connected.get(this.discovery) ?? [])];
    for (const { type, hook } of this.found) {
      // One that has not started yet may still turn out to have the entity.
      const mayServe = ([name, source]: [string, DataSource]): boolean =>
        (hook.dataSource ?? name) === name && (!source.isInitialized || hasEntity(source, hook.entity));
      if (sources.some(mayServe)) continue;
      throw misconfigured(
        { entity: type.name, property: String(hook.method) },
        'This hook is for an entity that no DataSource with a RowkitModule has. Add the entity, or check the name of the DataSource.',
      );
    }
    // Checks the hooks' properties now, and not at the first write.
    schemaOf(this.dataSource);
  }

  close(): void {
    LATE_DECLARATIONS.set(this.dataSource, undefined);
    for (const undo of this.undo.splice(0)) undo();
  }

  private look(isBuilt: (wrapper: Wrapper) => boolean): void {
    if (this.isLooking) return;
    this.isLooking = true;
    try {
      for (const wrapper of [...this.discovery.getProviders(), ...this.discovery.getControllers()]) {
        if (!this.seen.has(wrapper) && isBuilt(wrapper)) this.register(wrapper);
      }
    } finally {
      this.isLooking = false;
    }
  }

  private register(wrapper: Wrapper): void {
    const { dataSource } = this;
    const instance: unknown = wrapper.instance;
    const type: unknown = isObject(instance) ? instance.constructor : wrapper.metatype;
    const hooks = typeof type === 'function' && !this.seen.has(instance) ? providerHooks.ofClass(type) : [];
    if (hooks.length > 0 && (!wrapper.isDependencyTreeStatic() || wrapper.isTransient)) {
      throw misconfigured(
        { entity: (type as { name: string }).name },
        'A provider with column-change hooks must be a singleton. Remove its request or transient scope.',
      );
    }
    for (const hook of hooks) {
      const { entity, method, dataSource: wanted = this.name, ...rest } = hook;
      const call = (_row: object, args: unknown[]): unknown =>
        (Reflect.get(instance as object, method) as (...given: unknown[]) => unknown).apply(instance, args);
      if (wanted === this.name) this.undo.push(hookDeclarations.add(entity, { ...rest, dataSource, call }));
      this.found.push({ type: type as { name: string }, hook });
    }
    this.seen.add(wrapper);
    if (isObject(instance)) this.seen.add(instance);
  }
}

function hasEntity(source: DataSource, entity: ProviderHook['entity']): boolean {
  return (
    source.hasMetadata(entity) ||
    (typeof entity === 'function' &&
      source.entityMetadatas.some(({ inheritanceTree }) => inheritanceTree.includes(entity)))
  );
}
