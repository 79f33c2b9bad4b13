import type { DiscoveryService } from '@nestjs/core';
import type { DataSource, EntityTarget } from 'typeorm';
import { misconfigured } from '../errors';
import type { Consumer } from '../feed/consumer';
import { CONSUME_OPTIONS, Feed, storeOf, type ConsumeOptions } from '../feed/feed';
import type { FeedHandler } from '../feed/handler';
import type { RowEvent } from '../history/events/row-event';
import { findTracker, sessionOf } from '../history/tracking/histories';
import { Declarations, type EntityClass } from '../schema/declarations';
import { isObject } from '../support/collections';
import { checkSettings } from '../support/options';

export interface OnFeedOptions extends ConsumeOptions {
  /** The event entity, where the DataSource has several feeds and `entity` does not tell which. */
  events?: EntityTarget<RowEvent>;
  /** The name of the DataSource; `'default'` by default. */
  dataSource?: string;
}

const declarations = new Declarations<{ name: string; method: string | symbol; options: OnFeedOptions }>();

/**
 * Makes a provider's method a consumer of the change feed, which starts and stops with the application.
 *
 * ```ts
 * @OnFeed('search-index', { entity: [Product], transaction: true })
 * async index(events: FeedEvent[], { manager }: FeedContext) {} // gets each batch of committed events
 * ```
 *
 * The provider must be a singleton. Of several instances of the application, one runs it at a time.
 */
export function OnFeed(
  name: string,
  options: OnFeedOptions = {},
): <F extends FeedHandler<never>>(
  target: object,
  method: string | symbol,
  descriptor: TypedPropertyDescriptor<F>,
) => void {
  checkSettings(options, 'OnFeed', [...CONSUME_OPTIONS, 'events', 'dataSource']);
  return (target, method) => void declarations.add(target.constructor as EntityClass, { name, method, options });
}

/** The consumers that an application's providers declare on one DataSource. */
export class ProviderConsumers {
  private readonly running: Consumer[] = [];

  constructor(
    private readonly name: string,
    private readonly dataSource: DataSource,
    private readonly discovery: DiscoveryService,
  ) {}

  /** `known` are the names of all the DataSources that have a `RowkitModule`. */
  async start(known: readonly string[]): Promise<void> {
    try {
      await this.startEach(known);
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.running.splice(0).map((consumer) => consumer.stop()));
  }

  private async startEach(known: readonly string[]): Promise<void> {
    const { dataSource, discovery } = this;
    const [seen, names] = [new Set<unknown>(), new Set<string>()];
    for (const wrapper of [...discovery.getProviders(), ...discovery.getControllers()]) {
      const instance: unknown = wrapper.instance;
      const type: unknown = isObject(instance) ? instance.constructor : wrapper.metatype;
      const declared = typeof type === 'function' && !seen.has(instance) ? declarations.ofClass(type) : [];
      if (isObject(instance)) seen.add(instance);
      for (const { name, method, options } of declared) {
        const { events, dataSource: wanted = 'default', ...rest } = options;
        const place = { entity: (type as { name: string }).name, property: String(method) };
        if (!known.includes(wanted)) throw misconfigured(place, `No RowkitModule is for the DataSource '${wanted}'.`);
        if (wanted !== this.name) continue;
        if (!wrapper.isDependencyTreeStatic() || wrapper.isTransient)
          throw misconfigured(
            place,
            'A provider with @OnFeed must be a singleton. Remove its request or transient scope.',
          );
        const [entity] = [rest.entity ?? []].flat();
        const store = storeOf(
          dataSource,
          events ?? (entity && findTracker(sessionOf(dataSource).schema, entity, 'entity').events.metadata.target),
        );
        const key = JSON.stringify([store.events.metadata.name, name]);
        if (names.has(key))
          throw misconfigured(
            place,
            `Another method is the consumer '${name}' too, and only one of them would run. Give each its own name.`,
          );
        names.add(key);
        const handler = (Reflect.get(instance as object, method) as FeedHandler).bind(instance);
        this.running.push(await new Feed(() => store).consume(name, handler, rest));
      }
    }
  }
}
