import { lockForLatest } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import { fitToColumn } from '../../schema/retyping';
import { same } from '../../values/compare';
import { isKnown, portableOf, type Values } from '../../values/encoded';
import { carriesState } from '../reading/fold';
import type { Tracker } from '../tracking/tracker';

/**
 * The values with which a deleted row comes back. It keeps its last version number only if it is just as it was then,
 * and otherwise gets one that it never had, so that an optimistic lock cannot take one state for another.
 */
export async function withSafeVersion(
  reader: Reader,
  tracker: Tracker,
  rowId: string,
  values: Values,
): Promise<Values> {
  const column = tracker.rowClass.columns.find(({ metadata }) => metadata.isVersion);
  if (!column || !isKnown(values[column.path])) return values;
  let [highest, last]: [bigint, Values | undefined] = [0n, undefined];
  for await (const page of tracker.events.pages(reader, tracker.ofRow(rowId), 0, {
    by: 'row',
    lock: lockForLatest(reader),
  })) {
    for (const event of page.filter(carriesState)) {
      const recorded = tracker.current(event.details ?? {});
      const version = JSON.stringify(portableOf(recorded[column.property] ?? null)).replaceAll('"', '');
      if (/^\d+$/.test(version) && BigInt(version) > highest) highest = BigInt(version);
      last = event.event === 'delete' ? recorded : undefined;
    }
  }
  const isAsLast = (each: Column): boolean => {
    const recorded = last?.[each.property];
    return isKnown(recorded) && isKnown(values[each.path]) && same(fitToColumn(each, recorded), values[each.path]);
  };
  if (tracker.ignored.length === 0 && tracker.recorded.every(isAsLast)) return values;
  return { ...values, [column.path]: column.predict(String(highest + 1n)) };
}
