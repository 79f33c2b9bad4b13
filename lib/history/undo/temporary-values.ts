import { isKnown, type Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import { isUnique } from '../../writes/statements/conflict-plan';
import { carriesState, isBy, type Moment } from '../reading/fold';
import { carryOver, recordedIn } from '../relations/find-rows';
import type { RowPlan } from './undo-plan';

/**
 * The values that a row's unique columns have had since `moment`, oldest first. Rows that have swapped such values did
 * so by way of others, and can go back the same way.
 */
export async function temporaryValuesOf(
  write: Write,
  { table, tracker, key }: RowPlan,
  moment: Moment,
): Promise<Values[]> {
  const { events } = tracker;
  const unique = tracker.visibleColumns.filter((column) => !table.keys.includes(column) && isUnique(table, column));
  const temporaryValues: Values[] = [];
  for await (const page of events.pages(write, tracker.since(key.rowId, moment.time))) {
    for (const event of page.filter((each) => carriesState(each) && !isBy(each, moment))) {
      const values = recordedIn(tracker, event.previous, unique);
      const changed = unique.filter(({ path }) => isKnown(values[path]));
      if (changed.length > 0) temporaryValues.push(carryOver(values, changed, changed));
    }
  }
  return temporaryValues;
}
