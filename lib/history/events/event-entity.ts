import { misconfigured } from '../../errors';
import type { Declarable } from '../../schema/declarations';
import { isEventClass, type RowEvent } from './row-event';

/** Refuses a decorator that is for an event entity, and has been given another. */
export function assertEventEntity<E extends RowEvent>(events: Declarable<E>, decorator: string): void {
  const target = typeof events === 'function' ? events : events?.options?.target;
  if (!isEventClass(target))
    throw misconfigured(
      { entity: target?.name },
      `${decorator} is for an event entity. Put it on the class that extends RowEvent.`,
    );
}
