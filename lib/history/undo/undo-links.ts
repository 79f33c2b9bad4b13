import { RowkitError, show } from '../../errors';
import { filterByKeys, readByKeys, readRows } from '../../rows/read';
import type { StoredRow } from '../../schema/table';
import { isObject } from '../../support/collections';
import type { Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import { LINK_EVENTS } from '../events/row-event';
import { junctionsOf, refersToKey, type Junction, type Side } from '../tracking/junctions';
import { findKey } from '../tracking/row-ids';
import { deleteExactly, insertExactly } from './exact-writes';
import { linkName, type LaterEvents } from './later-events';
import type { UndoneEvent } from './transaction-events';
import { obstacleTo } from './undo-steps';
import { undoConflict, type Conflict } from './conflicts';

/** One many-to-many pair that the transaction linked or unlinked. */
export interface LinkPlan {
  junction: Junction;
  /** The primary keys of the two sides. */
  keys: StoredRow[];
  linkedBefore: boolean;
  linkedAfter: boolean;
}

/** The junction row of a pair; `undefined` if it refers to a column of a row that is not there. */
async function junctionRow(write: Write, { junction, keys }: LinkPlan): Promise<StoredRow | undefined> {
  const values: Values = {};
  for (const [index, side] of junction.sides.entries()) {
    const key = keys[index] as StoredRow;
    const [row] = refersToKey(side) ? [key] : await readByKeys(write, side.table, [side.table.tuple(key)], 'none');
    if (!row) return undefined;
    side.columns.forEach(({ path }, place) => (values[path] = row.values[side.referenced[place]?.path ?? ''] ?? null));
  }
  return junction.table.storedRowOf(values);
}

async function isLinked(write: Write, { junction: { table } }: LinkPlan, row: StoredRow | undefined): Promise<boolean> {
  return !!row && (await readByKeys(write, table, [table.tuple(row)], 'remove')).length > 0;
}

function conflictOf({ junction, keys }: LinkPlan, problem: string): Conflict {
  const [own, other] = junction.sides.map(({ table }, index) => ({ table, row: keys[index] as StoredRow }));
  return { ...(own as NonNullable<Conflict['other']>), problem, other };
}

/** Nets the link events by pair. Each tracked side has its own event for the same change. */
export async function planLinks(
  write: Write,
  recorded: readonly UndoneEvent[],
  later: LaterEvents,
  conflicts: Conflict[],
): Promise<LinkPlan[]> {
  const junctions = junctionsOf(write.schema);
  const plans = new Map<string, LinkPlan>();
  const links = recorded.filter((each) => LINK_EVENTS.includes(each.event.event));
  await later.read(links);
  const touched = new Set<string>();
  for (const { tracker, event } of links) {
    const relation = tracker.currentPath(event.details?.relation as string);
    const isOwn = (side: Side): boolean => side.table === tracker.table && side.relation === relation;
    const junction = junctions.find(({ sides }) => sides.some(isOwn));
    const own = await findKey(write, tracker, event.rowId);
    if (!junction || !own || !isObject(event.details?.key)) {
      throw new RowkitError(
        'VALUE_NOT_RECORDED',
        { entity: tracker.table.name, property: relation },
        `The link of row ${show(event.rowId)} cannot be traced. If the relation was renamed, list it in the renamed option of @Tracked.`,
      );
    }
    const keys = junction.sides.map((side) =>
      isOwn(side) ? own : side.table.storedRowOf(event.details?.key as Values),
    );
    const name = JSON.stringify([junction.table.name, ...keys.map(({ rowId }) => rowId)]);
    if (later.wrote({ tracker, event }, linkName(tracker, event))) touched.add(name);
    const linkedAfter = event.event === 'link';
    plans.set(name, { junction, keys, linkedBefore: plans.get(name)?.linkedBefore ?? !linkedAfter, linkedAfter });
  }
  const changed = [...plans].filter(([, { linkedBefore, linkedAfter }]) => linkedBefore !== linkedAfter);
  for (const [name, plan] of changed) {
    if ((await isLinked(write, plan, await junctionRow(write, plan))) === plan.linkedAfter && !touched.has(name))
      continue;
    conflicts.push(conflictOf(plan, plan.linkedAfter ? 'has since been unlinked from' : 'has since been linked to'));
  }
  return changed.map(([, plan]) => plan);
}

export async function restoreLink(write: Write, plan: LinkPlan): Promise<void> {
  const row = await junctionRow(write, plan);
  if (!row || (await isLinked(write, plan, row)) === plan.linkedBefore) return;
  await (plan.linkedBefore
    ? insertExactly(write, plan.junction.table, row.values)
    : deleteExactly(write, plan.junction.table, row));
}

/** Whether both rows of a link are there. */
export async function hasBothEnds(write: Write, { junction, keys }: LinkPlan): Promise<boolean> {
  for (const [index, { table }] of junction.sides.entries())
    if ((await readRows(write, table, filterByKeys(table, keys.slice(index, index + 1)), 'change', 'key')).length === 0)
      return false;
  return true;
}

/** Links a pair again, once its rows are back. */
export async function relink(write: Write, link: LinkPlan): Promise<void> {
  const obstacle = await obstacleTo(write, () => restoreLink(write, link));
  if (obstacle === undefined) return;
  throw undoConflict([
    { ...conflictOf(link, 'cannot be linked again to'), detail: `in ${link.junction.table.name}: ${obstacle}` },
  ]);
}
