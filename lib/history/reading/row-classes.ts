import type { Reader } from '../../rows/reader';
import { groupBy } from '../../support/collections';
import type { Values } from '../../values/encoded';
import type { StoredEvent } from '../events/stored-event';
import { covers, coversAll } from '../tracking/histories';
import { trackerFor, type Tracker } from '../tracking/tracker';
import { foldEach, wholeValues } from './replay';

/** What it takes to find an event's row in its history. */
type EventRef = Pick<StoredEvent, 'entity' | 'rowId' | 'id'> & ({ time: number } | { triggeredOn: Date });

/** The whole row that each event left, or deleted. `tracker` is any that writes into their history. */
export async function rowsAfter(
  reader: Reader,
  tracker: Tracker,
  events: readonly EventRef[],
): Promise<(Values | undefined)[]> {
  const rows = events.map((): Values | undefined => undefined);
  const requests = events.map((event, index) => ({
    rowId: event.rowId,
    moment: { id: event.id, time: 'time' in event ? event.time : +event.triggeredOn },
    index,
  }));
  for await (const [{ rowId, index }, fold] of foldEach(reader, tracker, requests))
    rows[index] = (await wholeValues(reader, rowId, fold)) ?? fold.remains;
  return rows;
}

/** Those of one table's `events` that are about a row of one of `wanted`. Classes that share a table may share a history too. */
export async function eventsAbout<E extends EventRef>(
  reader: Reader,
  wanted: readonly Tracker[],
  events: readonly E[],
): Promise<Set<E>> {
  const picked = new Set<E>();
  for (const [name, own] of groupBy(events, ({ entity }) => entity)) {
    const named = wanted.filter((tracker) => tracker.name === name);
    const rows = named[0] && !named.some(coversAll) ? await rowsAfter(reader, named[0], own) : undefined;
    const isAbout = (tracker: Tracker, row: Values | undefined): boolean =>
      !rows || (!!row && covers(tracker, trackerFor(tracker.table, row)));
    for (const [index, event] of own.entries())
      if (named.some((tracker) => isAbout(tracker, rows?.[index]))) picked.add(event);
  }
  return picked;
}
