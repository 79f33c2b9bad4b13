import type { DataSource, EntitySubscriberInterface, EntityTarget, ObjectLiteral } from 'typeorm';
import type { FileStorage } from '../storage/file-storage';
import { shared, Slot } from '../support/process-state';

export type Actor = string | number | bigint | null | undefined;

export interface RowkitOptions {
  /** Who is writing. Called for each recorded statement. */
  actor?: () => Actor | Promise<Actor>;
  /** The entity whose primary key an actor is. `describeEvents`, the viewer and the command then name the actor by that row's label. */
  actorEntity?: EntityTarget<ObjectLiteral>;
  /** Why, as JSON. Called for each recorded statement. */
  context?: () => unknown;
  /** File storages that `@FsColumn({ storage })` can name. */
  storages?: Record<string, FileStorage>;
  /** Gets failures that happen after a commit or rollback. By default they become process warnings. */
  onError?: (error: unknown) => unknown;
  /** Milliseconds for which the holder of a connection may be idle before those who wait for it give up; 30,000 by default. */
  idleTimeout?: number;
}

export const ROWKIT_OPTIONS = ['actor', 'actorEntity', 'context', 'storages', 'onError', 'idleTimeout'];

export const SUBSCRIBER_OPTIONS: unique symbol = Symbol.for('typeorm-rowkit.options');

/** The options of the DataSource's subscriber, or `undefined` if it has none. Of several, the later ones win. */
export function optionsOf(dataSource: DataSource): RowkitOptions | undefined {
  let found: RowkitOptions | undefined;
  for (const subscriber of dataSource.subscribers as { [SUBSCRIBER_OPTIONS]?: RowkitOptions }[]) {
    const own = subscriber[SUBSCRIBER_OPTIONS];
    if (own) found = found ? { ...found, ...own } : own;
  }
  return found;
}

export async function reportError(
  dataSource: DataSource,
  error: unknown,
  handler?: RowkitOptions['onError'],
): Promise<void> {
  const warn = (cause: unknown): void => process.emitWarning(cause instanceof Error ? cause : String(cause));
  try {
    await (handler ?? optionsOf(dataSource)?.onError ?? warn)(error);
  } catch (handlerError) {
    warn(error);
    warn(handlerError);
  }
}

/** Runs work whose failure must not fail the caller, because the transaction's outcome is already settled. */
export async function reportingErrors(dataSource: DataSource, work: () => unknown): Promise<void> {
  try {
    await work();
  } catch (error) {
    await reportError(dataSource, error);
  }
}

/** Subscribers that a DataSource gets again each time it initializes, since that replaces its list. */
export const KEPT_SUBSCRIBERS = new Slot<DataSource, EntitySubscriberInterface[]>('kept-subscribers');

export function keepSubscriber(dataSource: DataSource, subscriber: EntitySubscriberInterface): void {
  KEPT_SUBSCRIBERS.set(dataSource, [...(KEPT_SUBSCRIBERS.get(dataSource) ?? []), subscriber]);
  dataSource.subscribers.push(subscriber);
}

/** How a DataSource's `actor` and `context` have answered so far. Once either has returned a promise, it stays `'later'`. */
export const ANSWERS = new Slot<DataSource, 'at once' | 'later'>('subscriber-answers');

/** Holds the classes whose instances listen to nothing for the app. An app's subclass of `RowkitSubscriber` is not among them. */
export const bareSubscribers = shared('bare-subscribers', () => new WeakSet<object>());

export function isBareSubscriber(subscriber: object): boolean {
  return bareSubscribers.has(subscriber.constructor);
}
