import { readByKeys } from '../../rows/read';
import { assertSeesAll, SEE_ALL } from '../../rows/visibility';
import { withDescriptions, type Column } from '../../schema/column';
import { isInstantText } from '../../codecs/exact-codec';
import { fitToColumn, holdsSame } from '../../schema/retyping';
import { type StoredRow, type RowClass, type Table, byRowId } from '../../schema/table';
import { isFileKey } from '../../storage/file-key';
import { groupBy } from '../../support/collections';
import { same } from '../../values/compare';
import { isApproximate, isKnown, lacksMembers, portableOf, type Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import { STATE_EVENTS } from '../events/row-event';
import { unkeptFiles } from '../reading/later-changes';
import type { EntityRef } from '../search/filter';
import { findKey } from '../tracking/row-ids';
import { trackers, valuesByColumn, type Tracker } from '../tracking/tracker';
import { fileNotKept, neededColumn, notRecorded, without, type RevertOptions } from './exact-writes';
import type { LaterEvents } from './later-events';
import type { UndoneEvent } from './transaction-events';
import type { Conflict } from './conflicts';

export interface UndoOptions extends RevertOptions {
  /** Go ahead where a value was ignored, redacted or erased, or events were pruned. Such a value stays as it is, or gets its default. A row that cannot come back without it is left out. */
  skipUnrecorded?: boolean;
  /** `false` runs no hooks or TypeORM listeners, as when the transaction already holds what its hooks wrote. */
  listeners?: boolean;
  /** Entities whose changes are left as they are. */
  except?: readonly EntityRef[];
}

type Numbered = UndoneEvent & { position: number };

/** The reverse of one event. */
export interface Step {
  action: 'insert' | 'update' | 'delete';
  /** What to insert or set; for a delete, what was inserted. */
  values: Values;
  /** The event's place in its transaction. */
  position: number;
  /** Whether the event is known to be the second half of a change of key, or may be because format 1 did not say. */
  rekeyed: boolean;
}

/** One row that the transaction changed. The last step is the next to take. */
export interface RowPlan {
  table: Table;
  tracker: Tracker;
  key: StoredRow;
  steps: Step[];
}

function stepOf({ tracker, event }: UndoneEvent, position: number, { columns }: RowClass): Step {
  const action = event.event === 'insert' ? 'delete' : event.event === 'delete' ? 'insert' : 'update';
  const recorded = tracker.current((action === 'update' ? event.previous : event.details) ?? {});
  const values = action === 'delete' ? comparable(recorded, columns) : valuesByColumn(recorded, columns);
  return { action, values, position, rekeyed: event.format < 2 || !!event.notes?.rekeyed };
}

/** Like `valuesByColumn`, for values that are only compared. One that its column cannot hold equals nothing. */
function comparable(recorded: Values, columns: readonly Column[]): Values {
  const values: Values = {};
  for (const column of columns) {
    const given = recorded[column.property];
    if (given !== undefined)
      values[column.path] = fitToColumn(column, given) ?? (portableOf(given) === null ? null : given);
  }
  return values;
}

/** How the transaction left the row, as far as its events say; `undefined` if it deleted it. */
function finalValues(own: readonly UndoneEvent[]): Values | undefined {
  return own.reduce<Values | undefined>(
    (values, { tracker, event }) =>
      event.event === 'delete' ? undefined : { ...values, ...tracker.current(event.details ?? {}) },
    undefined,
  );
}

/** The values that the undo gives the row in the end; `undefined` if it deletes it. */
export function restoredValues({ steps }: RowPlan): Values | undefined {
  return steps.reduceRight<Values | undefined>(
    (values, step) => (step.action === 'delete' ? undefined : { ...values, ...step.values }),
    undefined,
  );
}

function conflictIn(
  table: Table,
  left: Values | undefined,
  live: StoredRow | undefined,
  rewritten: readonly Column[],
): string | undefined {
  if (left && !live) return 'has been deleted';
  if (!left || !live) return live || rewritten.length > 0 ? 'has been inserted again' : undefined;
  const changed = table.columns.filter(
    (column) =>
      rewritten.includes(column) ||
      (!column.isAutomatic &&
        isKnown(left[column.path]) &&
        !holdsSame(column, left[column.path], live.values[column.path])),
  );
  return changed.length > 0 ? `has a later change of ${changed.map(({ property }) => property).join(', ')}` : undefined;
}

function checkValues(plan: RowPlan, movedFiles: ReadonlySet<unknown>, options: UndoOptions): void {
  const { table, key } = plan;
  const restored = restoredValues(plan);
  if (!restored) return;
  const values = { ...restored, ...key.values };
  const withheld = table.columns.find(
    ({ path }) => path in values && (!isKnown(values[path]) || lacksMembers(values[path])),
  );
  if (withheld && !options.skipUnrecorded)
    throw notRecorded(table, withheld, values, 'Pass { skipUnrecorded: true } to undo the rest.');
  const lost = unkeptFiles(table).filter(({ path }) => isFileKey(values[path]) && !movedFiles.has(values[path]));
  if (lost[0] && options.files !== 'leave') throw fileNotKept(table, lost[0], values);
  for (const step of plan.steps) {
    if (options.files === 'leave' && step.action !== 'delete')
      step.values = without(step.values, withDescriptions(step.action === 'update' ? unkeptFiles(table) : lost));
    const needed = step.action === 'insert' ? neededColumn(table, step.values) : undefined;
    if (needed && !options.skipUnrecorded)
      throw notRecorded(
        table,
        needed,
        values,
        'Pass { skipUnrecorded: true } to undo the rest, or read the row with stateAt(), add the value, and save it.',
      );
  }
}

/** The key of the row that these events are about. */
async function keyOfEvents(write: Write, own: readonly UndoneEvent[]): Promise<StoredRow | undefined> {
  const { tracker, event } = own[0] as UndoneEvent;
  const whole = own.find((each) => ['insert', 'delete'].includes(each.event.event))?.event.details;
  const values = whole && valuesByColumn(tracker.current(whole), tracker.table.keys);
  return values && !Object.values(values).some((value) => isApproximate(value) && isInstantText(portableOf(value)))
    ? { values, rowId: event.rowId }
    : findKey(write, tracker, event.rowId);
}

/** Locks one table's rows, and pairs each with its events. */
async function lockRows(
  write: Write,
  table: Table,
  events: readonly Numbered[],
  conflicts: Conflict[],
): Promise<{ key: StoredRow; own: Numbered[]; live?: StoredRow }[]> {
  // A column that is ignored now may have been recorded then.
  const named = new Set(events.flatMap(({ tracker, event }) => Object.keys(tracker.current(event.details ?? {}))));
  write.widen(
    table,
    table.columns.filter(({ property }) => named.has(property)),
  );
  const rows: { key: StoredRow; own: Numbered[] }[] = [];
  for (const [rowId, own] of groupBy(events, ({ event }) => event.rowId)) {
    const key = await keyOfEvents(write, own);
    if (key) rows.push({ key, own });
    else conflicts.push({ table, row: { rowId }, problem: 'has been deleted' });
  }
  const locked = await readByKeys(
    write,
    table,
    rows.map(({ key }) => table.tuple(key)),
    'change',
  );
  const byId = byRowId(locked);
  const hasTime = table.keys.some(({ kind }) => kind === 'instant');
  const find = (key: StoredRow): StoredRow | undefined =>
    byId.get(table.storedRowOf(key.values).rowId) ??
    // The id of a time that format 1 recorded depends on the zone.
    (hasTime
      ? locked.find(({ values }) => table.keys.every(({ path }) => same(values[path], key.values[path])))
      : undefined);
  return rows.map((row) => ({ ...row, live: find(row.key) }));
}

/** Locks the rows that the transaction changed, and works out their steps. Conflicts are added to `conflicts`. */
export async function planRows(
  write: Write,
  recorded: readonly UndoneEvent[],
  later: LaterEvents,
  conflicts: Conflict[],
  options: UndoOptions,
): Promise<RowPlan[]> {
  const numbered = recorded
    .map((each, position) => ({ ...each, position }))
    .filter(({ event }) => STATE_EVENTS.includes(event.event));
  const plans: RowPlan[] = [];
  // A changed key moves a file from one row to another, and it is still there.
  const movedFiles = new Set<unknown>();
  for (const [table, ofTable] of groupBy(numbered, ({ tracker }) => tracker.table)) {
    const rows = await lockRows(write, table, ofTable, conflicts);
    await later.read(ofTable);
    const files = unkeptFiles(table);
    for (const { key, own, live } of rows) {
      const last = own.at(-1) as Numbered;
      const named = own
        .map(({ event }) => event.details)
        .find((details) => table.discriminator && details?.[table.discriminator.path]);
      const rowClass = table.classOf(named ?? live?.values ?? {});
      const steps = own.map((each) =>
        stepOf(each, each.position, each.event.event === 'delete' ? table.classOf(each.event.details ?? {}) : rowClass),
      );
      const final = finalValues(own);
      const left = final && comparable(final, rowClass.columns);
      const touched = rowClass.columns.filter(
        (column) => !column.isAutomatic && (left?.[column.path] !== undefined || column.metadata.isPrimary),
      );
      if (left && !live && !table.keys.some(({ property }) => later.wrote(last, property)))
        await assertSeesAll(
          write,
          table,
          `so the undo cannot tell whether the row with ${table.describe(key.values)} is gone. ${SEE_ALL}`,
        );
      const conflict = conflictIn(
        table,
        left,
        live,
        touched.filter(({ property }) => later.wrote(last, property)),
      );
      if (conflict) conflicts.push({ table, row: key, problem: conflict });
      const keepsFiles = steps.every(
        ({ action, values }) => action === 'delete' || !files.some(({ path }) => path in values),
      );
      if (left && steps[0]?.action === 'delete' && keepsFiles) for (const { path } of files) movedFiles.add(left[path]);
      plans.push({ table, tracker: trackers.get(rowClass) ?? last.tracker, key, steps });
    }
  }
  if (conflicts.length === 0) for (const plan of plans) checkValues(plan, movedFiles, options);
  return plans;
}
