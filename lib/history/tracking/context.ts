import { AsyncLocalStorage } from 'node:async_hooks';
import type { Actor } from '../../connection/options';
import { isPlainObject } from '../../support/collections';
import { checkOptions } from '../../support/options';
import { shared } from '../../support/process-state';

export interface EventContext {
  /** Who is writing. */
  actor?: Actor;
  /** Why, as JSON. */
  context?: unknown;
}

interface Ambient extends EventContext {
  paused?: boolean;
  /** The transaction that is being undone. */
  undoes?: string;
  /** Set while the subscriber's `actor` or `context` runs. */
  asking?: boolean;
}

const ambient = shared('event-context', () => new AsyncLocalStorage<Ambient>());

/** The inner actor wins where there is one. Two context objects are merged key by key. */
export function mergeContexts(outer: EventContext | undefined, inner: EventContext | undefined): EventContext {
  const both = isPlainObject(outer?.context) && isPlainObject(inner?.context);
  const own = inner?.context === undefined ? outer?.context : inner.context;
  return {
    actor: inner?.actor === undefined ? outer?.actor : inner.actor,
    context: both ? { ...(outer.context as object), ...(inner.context as object) } : own,
  };
}

/**
 * Sets who and why for the events of all that `work` awaits. Nested calls merge.
 *
 * ```ts
 * await withEventContext({ actor: user.id, context: { ticket: 42 } }, () => artists.save(artist));
 * ```
 */
export function withEventContext<T>(context: EventContext, work: () => T): T {
  checkOptions(context ?? {}, 'withEventContext', ['actor', 'context']);
  const outer = ambient.getStore();
  return ambient.run({ ...outer, ...mergeContexts(outer, context) }, work);
}

/**
 * Runs `work` without recording its writes. Hooks and files go on as usual, and `verify` will report the gap.
 *
 * ```ts
 * await withoutHistory(() => artists.insert(seeds));
 * ```
 */
export function withoutHistory<T>(work: () => T): T {
  return ambient.run({ ...ambient.getStore(), paused: true }, work);
}

export function currentContext(): Ambient | undefined {
  return ambient.getStore();
}

/** Marks the events of `work` as the undoing of a transaction. */
export function undoing<T>(transactionId: string, work: () => T): T {
  return ambient.run({ ...ambient.getStore(), undoes: transactionId }, work);
}

export function whileAsking<T>(work: () => T): T {
  return ambient.run({ ...ambient.getStore(), asking: true }, work);
}
