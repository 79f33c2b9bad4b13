import { QueryBuilder, type EntityManager } from 'typeorm';
import { Slot } from '../support/process-state';
import { isInside, within, type Turn } from './turn';

// On a shared connection, a transaction's manager also serves code that has lost the async context, such as a queue's worker.

/** The turns of a manager's open transactions, outermost first. */
const HOSTS = new Slot<EntityManager, Turn[]>('hosting-turns');

export async function hosting<T>(manager: EntityManager, turn: Turn, work: () => Promise<T>): Promise<T> {
  HOSTS.set(manager, [...(HOSTS.get(manager) ?? []), turn]);
  try {
    return await work();
  } finally {
    HOSTS.set(
      manager,
      HOSTS.get(manager)?.filter((other) => other !== turn),
    );
  }
}

export function isHosting(manager: EntityManager): boolean {
  return !!HOSTS.get(manager)?.length;
}

/** Runs `work` inside the manager's transaction, if it has one that holds a turn. */
export function asGuestOf<T>(manager: EntityManager, work: () => T): T {
  const turns = HOSTS.get(manager) ?? [];
  const [outermost, innermost] = [turns[0], turns.at(-1)];
  return !outermost || !innermost || isInside(outermost) ? work() : within(innermost, work);
}

/** A stand-in for a query builder, and for those that it makes, whose methods run as guests of the manager. */
export function guestBuilder<T extends object>(builder: T, manager: EntityManager): T {
  const proxy: T = new Proxy(builder, {
    get(target, key): unknown {
      const member: unknown = Reflect.get(target, key);
      if (typeof member !== 'function' || key === 'constructor') return member;
      return (...args: unknown[]): unknown => {
        const result: unknown = asGuestOf(manager, (): unknown => member.apply(target, args));
        return result === target ? proxy : result instanceof QueryBuilder ? guestBuilder(result, manager) : result;
      };
    },
  });
  return proxy;
}
