import type { Reader } from '../../rows/reader';
import { groupBy } from '../../support/collections';
import type { StoredEvent } from '../events/stored-event';
import { covers, coversAll } from '../tracking/histories';
import { trackerFor, type Tracker } from '../tracking/tracker';
import { foldEach, wholeValues } from './replay';

/** What it takes to find an event's row in its history. */
type EventRef = Pick<StoredEvent, 'entity' | 'rowId' | 'id'> & ({ time: number } | { triggeredOn: Date });

/** The tracker of the class that each event's row had then. `tracker` is any that writes into their history. */
async function classesOf(
  reader: Reader,
  tracker: Tracker,
  events: readonly EventRef[],
): Promise<(Tracker | undefined)[]> {
  const { table } = tracker;
  const { discriminator } = table;
  const classes = events.map((): Tracker | undefined => tracker);
  if (!discriminator) return classes;
  const requests = events.map((event, index) => ({
    rowId: event.rowId,
    moment: { id: event.id, time: 'time' in event ? event.time : +event.triggeredOn },
    index,
  }));
  for await (const [{ rowId, index }, fold] of foldEach(reader, tracker, requests)) {
    let values = fold.values ?? fold.remains;
    if (!values || !(discriminator.path in values)) values = await wholeValues(reader, rowId, fold);
    classes[index] = values && trackerFor(table, values);
  }
  return classes;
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
    const classes = named[0] && !named.some(coversAll) ? await classesOf(reader, named[0], own) : undefined;
    for (const [index, event] of own.entries())
      if (named.some((tracker) => !classes || covers(tracker, classes[index]))) picked.add(event);
  }
  return picked;
}
