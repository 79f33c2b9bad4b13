import type { EntityManager, QueryRunner } from 'typeorm';
import { dataSourceOf } from '../typeorm/internals';
import { copyOf } from '../support/collections';

const ENTRANCES = ['query', 'startTransaction', 'commitTransaction', 'rollbackTransaction'];

/** The same runner under another identity. What TypeORM sends through it, or through its manager, can be told from other callers' calls. */
export function standInFor(runner: QueryRunner): QueryRunner {
  let manager: EntityManager | undefined;
  const standIn: QueryRunner = new Proxy(runner, {
    get: (target, key): unknown =>
      key === 'manager'
        ? (manager ??= dataSourceOf(runner).createEntityManager(standIn))
        : (target as unknown as Record<PropertyKey, unknown>)[key],
    set: (target, key, value): boolean => Reflect.set(target, key, value),
  });
  return standIn;
}

/** A second runner on a shared connection. It has the first one's prepared statements, and knows only its own transaction. */
export function twinOf(runner: QueryRunner): QueryRunner {
  const twin = copyOf(runner);
  // This sets the twin's `manager`.
  dataSourceOf(runner).createEntityManager(twin);
  return twin;
}

/** A method that the app has put on the runner itself may be bound to it, and would lose the stand-in on the way. */
export function allowsStandIn(runner: QueryRunner): boolean {
  return !ENTRANCES.some((name) => Object.hasOwn(runner, name));
}

/** The other drivers that share a connection keep more of its state on its one runner, or let timers run during a call. */
export function allowsTwin(runner: QueryRunner): boolean {
  return dataSourceOf(runner).options.type === 'better-sqlite3' && allowsStandIn(runner);
}
