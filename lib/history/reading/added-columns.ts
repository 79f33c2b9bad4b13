import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import { isObject } from '../../support/collections';
import type { Values } from '../../values/encoded';
import type { StoredEvent } from '../events/stored-event';
import { valuesByColumn, type Tracker } from '../tracking/tracker';
import { carriesState, isBy, type Moment } from './fold';

/** What an event shows of its row, the older values first. A repair's `previous` is only what history had assumed. */
function sightingsIn({ previous, details, context }: StoredEvent): Values[] {
  const isRepair = isObject(context) && context.rowkit === 'repair';
  return [isRepair ? null : previous, details].filter((values) => values !== null);
}

/**
 * Completes a row as of `moment` with the columns that its events did not have by then, because they were added to the
 * table or to the tracking later. Each gets the first value that a later event saw. A column that no event has seen has
 * not changed, and stays absent.
 */
export async function withAddedColumns(
  reader: Reader,
  tracker: Tracker,
  rowId: string,
  values: Values,
  moment: Moment,
): Promise<Values> {
  const completed = { ...values };
  const lacking = (): Column[] => tracker.visibleColumns.filter(({ path }) => !(path in completed));
  for await (const page of lacking().length > 0
    ? tracker.events.pages(reader, tracker.since(rowId, moment.time))
    : []) {
    for (const event of page.filter((each) => carriesState(each) && !isBy(each, moment))) {
      // Another row has been given the key.
      if (event.event === 'insert') return completed;
      for (const seen of sightingsIn(event).map((each) => tracker.current(each))) {
        // A migration may add a column as nullable, fill it, and then make it required.
        const fitting = lacking().filter(({ property, metadata }) => seen[property] !== null || metadata.isNullable);
        Object.assign(completed, valuesByColumn(seen, fitting));
      }
      if (lacking().length === 0) return completed;
    }
  }
  return completed;
}
