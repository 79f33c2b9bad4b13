import type { Params } from '../../dialects/params';
import { RowkitError } from '../../errors';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import { groupBy } from '../../support/collections';
import type { Write } from '../../writes/core/write';
import { AUTOMATIC_EVENTS, readTransactionId } from '../events/row-event';
import type { StoredEvent } from '../events/stored-event';
import { isPruned } from '../reading/fold';
import { eventsAbout } from '../reading/row-classes';
import { assertOwnHistory } from '../tracking/tenants';
import { trackersOf, type Tracker } from '../tracking/tracker';

export interface UndoneEvent {
  tracker: Tracker;
  event: StoredEvent;
}

/** The transaction's automatic events from every event table, in the order in which they were written. */
export async function eventsOf(
  write: Write,
  given: string,
  { skipUnrecorded, except }: { skipUnrecorded?: boolean; except: readonly Tracker[] },
): Promise<UndoneEvent[]> {
  const id = readTransactionId(given);
  const recorded: UndoneEvent[] = [];
  let isFound = false;
  for (const sharing of groupBy(write.schema.tables.flatMap(trackersOf), ({ events }) => events.table).values()) {
    const { events } = sharing[0] as Tracker;
    await write.transaction.takeWriteLock(events.table.sql);
    if (!skipUnrecorded)
      await assertNoPolicies(
        write,
        events.table,
        `so nothing was undone. ${SEE_ALL} Or pass { skipUnrecorded: true } to undo what can be seen.`,
      );
    for await (const page of events.pages(
      write,
      (params: Params) => `${events.sql.transactionId} = ${params.add(id)}`,
      0,
      { by: 'transaction' },
    )) {
      const changes = page.filter((each) => AUTOMATIC_EVENTS.includes(each.event) && !each.notes?.backfilled);
      const excepted = await eventsAbout(
        write,
        except.filter((tracker) => sharing.includes(tracker)),
        changes,
      );
      isFound ||= excepted.size > 0;
      for (const event of changes.filter((each) => !excepted.has(each))) {
        const tracker = sharing.find(({ name }) => name === event.entity);
        if (!tracker)
          throw new RowkitError(
            'NOT_TRACKED',
            { entity: event.entity },
            'The transaction changed this entity, which the DataSource does not track. Add it to `entities`.',
          );
        const isGone = isPruned(event) || !event.details;
        if ((isGone || event.incomplete) && !skipUnrecorded) {
          throw new RowkitError(
            'VALUE_NOT_RECORDED',
            { entity: tracker.table.name },
            'Some events of the transaction have been pruned or erased, so it cannot be undone whole. Pass { skipUnrecorded: true } to undo the rest.',
          );
        }
        if (!isGone && event.event !== 'snapshot') recorded.push({ tracker, event });
      }
    }
  }
  if (recorded.length === 0 && !isFound)
    throw new RowkitError(
      'TRANSACTION_NOT_FOUND',
      {},
      `No recorded change belongs to the transaction ${id}. Check the id; pruned transactions cannot be undone.`,
    );
  await assertOwnHistory(write, [...new Set(recorded.map(({ tracker }) => tracker))]);
  return recorded;
}
