// What an undo or a revert changes is read from the events that it writes, so it includes what its hooks and cascades do.
import type { Params } from '../../dialects/params';
import { RowkitError, show } from '../../errors';
import type { Reader } from '../../rows/reader';
import type { Session } from '../../writes/core/session';
import type { Write } from '../../writes/core/write';
import type { EventTable } from '../events/event-table';
import type { RowEvent } from '../events/row-event';
import { described, explainEvents } from '../search/describe';
import { eventsInOrder } from '../search/in-order';
import { eventTablesOf } from '../tracking/histories';
import type { RevertOptions } from './exact-writes';

async function ownEvents(write: Write, events: EventTable): Promise<RowEvent[]> {
  const where = (params: Params): string[] => [`${events.sql.transactionId} = ${params.add(write.transaction.id)}`];
  const read = <T>(work: (reader: Reader) => Promise<T>): Promise<T> => work(write);
  let all: RowEvent[] = [];
  for await (const page of eventsInOrder(read, { events, by: 'transaction', where })) all = all.concat(page);
  return all;
}

/** Runs `work`, and resolves to its result and to the events that it has added to the transaction. */
export async function withEventsOf<T>(write: Write, work: () => Promise<T>): Promise<[T, RowEvent[]]> {
  const tables = eventTablesOf(write.schema);
  const earlier = new Map<EventTable, number>();
  for (const events of tables) {
    await write.transaction.takeWriteLock(events.table.sql);
    // On MySQL a read fixes the snapshot, which must come after the work's locks unless the transaction has written already.
    if (!write.transaction.isOfOneCall) earlier.set(events, (await ownEvents(write, events)).at(-1)?.id ?? 0);
  }
  const result = await work();
  let added: RowEvent[] = [];
  for (const events of tables)
    added = added.concat((await ownEvents(write, events)).filter(({ id }) => id > (earlier.get(events) ?? 0)));
  return [result, added.sort((a, b) => +a.triggeredOn - +b.triggeredOn)];
}

/** Runs an undo or a revert atomically, and tells `onChanges` what it has changed before that commits or rolls back. */
export function writeBack<T>(session: Session, options: RevertOptions, work: (write: Write) => Promise<T>): Promise<T> {
  const { onChanges } = options;
  if (onChanges === undefined) return session.write(work, options);
  if (typeof onChanges !== 'function')
    throw new RowkitError('INVALID_ARGUMENT', {}, `onChanges is ${show(onChanges)}. Give a function.`);
  return session.write(async (write) => {
    const [result, events] = await withEventsOf(write, () => work(write));
    await onChanges((await explainEvents(write, events)).map(described));
    return result;
  }, options);
}
