import { AsyncLocalStorage } from 'node:async_hooks';
import { isPromise } from 'node:util/types';
import type { Actor } from '../../connection/options';
import { isPlainObject, isThenable } from '../../support/collections';
import { checkOptions } from '../../support/options';
import { shared } from '../../support/process-state';
import { TransientContext } from '../../support/transient-context';

export interface EventContext {
  /** Who is writing. */
  actor?: Actor;
  /** Why, as JSON. */
  context?: unknown;
}

/** A value that holds until a callback has finished. A timer or a worker that the callback started keeps the async context for longer. */
interface Scope<T> {
  value: T;
  isOpen: boolean;
  outer: Scope<T> | undefined;
}

interface Scopes {
  paused?: Scope<true>;
  undoes?: Scope<string>;
  asking?: Scope<true>;
}

interface Ambient extends EventContext {
  /** Set inside `withoutHistory`. */
  paused?: true;
  /** The transaction that is being undone. */
  undoes?: string;
  /** Set while the subscriber's `actor` or `context` runs. */
  asking?: true;
}

const ambient = shared('event-context', () => new AsyncLocalStorage<EventContext>());
const scopes = shared('event-scopes', () => new TransientContext<Scopes>());

function valueIn<T>(scope: Scope<T> | undefined): T | undefined {
  return !scope || scope.isOpen ? scope?.value : valueIn(scope.outer);
}

/** Runs `work` with a value that ends when it returns, or when the promise that it returns has settled. */
function inScope<T>(name: keyof Scopes, value: string | true, work: () => T): T {
  const outer = scopes.value;
  const scope: Scope<unknown> = { value, isOpen: true, outer: outer?.[name] };
  const close = (): void => ((scope.isOpen = false), scopes.release());
  let result: T | undefined;
  scopes.retain();
  try {
    result = scopes.run({ ...outer, [name]: scope }, work);
  } finally {
    if (!isThenable(result)) close();
  }
  if (isPromise(result)) return result.finally(close) as T;
  if (isThenable(result)) result.then(close, close);
  return result;
}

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
 * Sets the actor and the context for the events of everything that `work` starts.
 *
 * ```ts
 * await withEventContext({ actor: 'ann', context: { ticket: 42 } }, () => products.save(product));
 * // the event has actor: 'ann' and context: { ticket: 42 }
 * ```
 *
 * Nested calls merge their contexts, and the inner actor wins. A timer that `work` starts keeps both.
 */
export function withEventContext<T>(context: EventContext, work: () => T): T {
  checkOptions(context ?? {}, 'withEventContext', ['actor', 'context']);
  return ambient.run(mergeContexts(ambient.getStore(), context), work);
}

/**
 * Runs `work` without recording its writes. Hooks and files go on as usual.
 *
 * ```ts
 * await withoutHistory(() => products.insert(seeds)); // no events, so verify() reports these rows as unrecorded
 * ```
 *
 * Return or await each write. One that runs after `work` has finished, as in a timer, is recorded.
 */
export function withoutHistory<T>(work: () => T): T {
  return inScope('paused', true, work);
}

export function currentContext(): Ambient | undefined {
  const [given, open] = [ambient.getStore(), scopes.value];
  if (!open) return given;
  return { ...given, paused: valueIn(open.paused), undoes: valueIn(open.undoes), asking: valueIn(open.asking) };
}

/** Marks the events of `work` as the undoing of a transaction. */
export function undoing<T>(transactionId: string, work: () => T): T {
  return inScope('undoes', transactionId, work);
}

export function whileAsking<T>(work: () => T): T {
  return inScope('asking', true, work);
}
