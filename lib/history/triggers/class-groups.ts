import { Tracker } from '../tracking/tracker';
import { groupBy } from '../../support/collections';
import { Column } from '../../schema/column';
import { inStableOrder } from './columns';

/** The classes of one table whose events differ only in their columns. One piece of a trigger serves them all. */
export type ClassGroup = readonly [Tracker, ...Tracker[]];

export function groupsOf(trackers: readonly Tracker[]): ClassGroup[] {
  const likeness = ({ table, events, name, backLink, ignored, recorded }: Tracker): string =>
    JSON.stringify([
      table.name,
      events.metadata.name,
      name,
      backLink.flat().map(({ sql }) => sql),
      ignored.length > 0,
      recorded.find(({ metadata }) => metadata.isDeleteDate)?.sql,
    ]);
  return [...groupBy(trackers, likeness).values()] as unknown as ClassGroup[];
}

/** A column of the group's events, and the classes that record it in this way. */
export interface GroupColumn {
  column: Column;
  isRedacted: boolean;
  /** `undefined` if all of them do. */
  classes: Tracker[] | undefined;
}

export function columnsOf(group: ClassGroup): GroupColumn[] {
  const [{ table }] = group;
  return inStableOrder(table, [...new Set(group.flatMap(({ recorded }) => recorded))]).flatMap((column) => {
    const recording = group.filter(({ recorded }) => recorded.includes(column));
    return Array.from(
      groupBy(recording, (tracker) => tracker.redacts(column)),
      ([isRedacted, classes]) => ({ column, isRedacted, classes: classes.length < group.length ? classes : undefined }),
    );
  });
}
