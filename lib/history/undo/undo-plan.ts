import type { Params } from '../../dialects/params';
import { RowkitError, show } from '../../errors';
import { readByKeys, takeWriteLock } from '../../rows/read';
import type { Column } from '../../schema/column';
import type { Image, Table } from '../../schema/table';
import { groupBy } from '../../support/collections';
import { isKnown, same, type Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import type { StoredEvent } from '../events/event-table';
import { AUTOMATIC_EVENTS, STATE_EVENTS } from '../events/row-event';
import { isPruned } from '../reading/fold';
import { unkeptFiles, writtenAfter } from '../reading/later-changes';
import { findKey } from '../tracking/row-key';
import { trackersOf, type Tracker } from '../tracking/tracker';
import { fileNotKept, neededColumn, notRecorded, without, type RevertOptions } from './exact-writes';

export interface UndoOptions extends RevertOptions {
  /** Go ahead where a value was redacted or erased, or events were pruned. Such a value stays as it is, or gets its default. */
  skipUnrecorded?: boolean;
  /** `false` runs no hooks or TypeORM listeners, as when the transaction already holds what its hooks wrote. */
  listeners?: boolean;
  /** Only check and count. */
  dryRun?: boolean;
}

export interface Recorded {
  tracker: Tracker;
  event: StoredEvent;
}

/** The reverse of one event. */
export interface Step {
  action: 'insert' | 'update' | 'delete';
  /** What to insert or set; for a delete, what was inserted. */
  values: Values;
  /** The event's place in its transaction. */
  position: number;
}

/** One row that the transaction changed. The last step is the next to take. */
export interface RowPlan {
  table: Table;
  key: Image;
  steps: Step[];
}

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

/** The transaction's automatic events from every event table, in the order in which they were written. */
export async function eventsOf(write: Write, given: string, { skipUnrecorded }: UndoOptions): Promise<Recorded[]> {
  const id = typeof given === 'string' ? given.trim().toLowerCase() : '';
  if (!UUID.test(id))
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `${show(given)} is not a transaction id. Give an event's transactionId.`,
    );
  const recorded: Recorded[] = [];
  for (const sharing of groupBy(write.schema.tables.flatMap(trackersOf), ({ events }) => events.table).values()) {
    const { events } = sharing[0] as Tracker;
    await takeWriteLock(write, events.table);
    for await (const page of events.pages(
      write,
      (params: Params) => `${events.sql.transactionId} = ${params.add(id)}`,
      0,
      { by: 'transaction' },
    )) {
      for (const event of page.filter((each) => AUTOMATIC_EVENTS.includes(each.event))) {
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
  if (recorded.length === 0)
    throw new RowkitError(
      'TRANSACTION_NOT_FOUND',
      {},
      `No recorded change belongs to the transaction ${id}. Check the id; pruned transactions cannot be undone.`,
    );
  return recorded;
}

function stepOf({ tracker, event }: Recorded, position: number): Step {
  const details = tracker.current(event.details ?? {});
  if (event.event === 'insert') return { action: 'delete', values: details, position };
  if (event.event === 'delete') return { action: 'insert', values: details, position };
  return { action: 'update', values: tracker.current(event.previous ?? {}), position };
}

/** How the transaction left the row, as far as its events say; `undefined` if it deleted it. */
function finalValues(own: readonly Recorded[]): Values | undefined {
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
  live: Image | undefined,
  rewritten: readonly Column[],
): string | undefined {
  if (!left || !live) return left ? 'has been deleted' : live && 'has been inserted again';
  const changed = table.columns.filter(
    (column) =>
      rewritten.includes(column) ||
      (!column.isAutomatic && isKnown(left[column.path]) && !same(left[column.path], live.values[column.path])),
  );
  return changed.length > 0 ? `has a later change of ${changed.map(({ path }) => path).join(', ')}` : undefined;
}

export function undoConflict(conflicts: readonly string[]): RowkitError {
  const more = conflicts.length > 10 ? `; and ${conflicts.length - 10} more` : '';
  return new RowkitError(
    'UNDO_CONFLICT',
    {},
    `Nothing was undone: ${conflicts.slice(0, 10).join('; ')}${more}. Undo the later changes first, or use revert() on single rows.`,
  );
}

function checkValues(plan: RowPlan, movedFiles: ReadonlySet<unknown>, options: UndoOptions): void {
  const { table, key } = plan;
  const restored = restoredValues(plan);
  if (!restored) return;
  const values = { ...restored, ...key.values };
  const withheld = table.columns.find(({ path }) => path in values && !isKnown(values[path]));
  if (withheld && !options.skipUnrecorded)
    throw notRecorded(table, withheld, values, 'Pass { skipUnrecorded: true } to undo the rest.');
  const lost = unkeptFiles(table).filter(
    ({ path }) => typeof values[path] === 'string' && !movedFiles.has(values[path]),
  );
  if (lost[0] && options.files !== 'leave') throw fileNotKept(table, lost[0], values);
  for (const step of plan.steps) {
    if (options.files === 'leave' && step.action !== 'delete')
      step.values = without(step.values, step.action === 'update' ? unkeptFiles(table) : lost);
    const needed = step.action === 'insert' ? neededColumn(table, step.values) : undefined;
    if (needed) throw notRecorded(table, needed, values, 'Read the row with stateAt(), add the value, and save it.');
  }
}

/** Locks the rows that the transaction changed, and works out their steps. Conflicts are added to `conflicts`. */
export async function planRows(
  write: Write,
  recorded: readonly Recorded[],
  conflicts: string[],
  options: UndoOptions,
): Promise<RowPlan[]> {
  const numbered = recorded
    .map((each, position) => ({ ...each, position }))
    .filter(({ event }) => STATE_EVENTS.includes(event.event));
  const plans: RowPlan[] = [];
  // A changed key moves a file from one row to another, and it is still there.
  const movedFiles = new Set<unknown>();
  for (const [table, ofTable] of groupBy(numbered, ({ tracker }) => tracker.table)) {
    const rows: { plan: RowPlan; left: Values | undefined; last: Recorded }[] = [];
    for (const [rowId, own] of groupBy(ofTable, ({ event }) => event.rowId)) {
      const steps = own.map((each) => stepOf(each, each.position));
      const whole = steps.find(({ action }) => action !== 'update')?.values;
      const key = whole
        ? table.imageOf(Object.fromEntries(table.keys.map(({ path }) => [path, whole[path] ?? null])))
        : await findKey(write, table, rowId);
      if (key) rows.push({ plan: { table, key, steps }, left: finalValues(own), last: own.at(-1) as Recorded });
      else conflicts.push(`${table.name} ${rowId} has been deleted`);
    }
    const live = new Map(
      (
        await readByKeys(
          write,
          table,
          rows.map(({ plan }) => table.tuple(plan.key)),
          'change',
        )
      ).map((image) => [image.rowId, image]),
    );
    const files = unkeptFiles(table);
    for (const { plan, left, last } of rows) {
      // A value that was not recorded, and a file under the same key, show a later change only in the events.
      const unseen = table.columns.filter(
        (column) => left && column.path in left && (!isKnown(left[column.path]) || files.includes(column)),
      );
      const conflict = conflictIn(
        table,
        left,
        live.get(plan.key.rowId),
        await writtenAfter(write, last.tracker, plan.key.rowId, last.event, unseen),
      );
      if (conflict) conflicts.push(`${table.name} with ${table.describe(plan.key.values)} ${conflict}`);
      const [first] = plan.steps;
      if (
        left &&
        first?.action === 'delete' &&
        plan.steps.every(
          ({ action, values }) => action === 'delete' || !unkeptFiles(table).some(({ path }) => path in values),
        )
      ) {
        for (const { path } of unkeptFiles(table)) movedFiles.add(left[path]);
      }
      plans.push(plan);
    }
  }
  if (conflicts.length === 0) for (const plan of plans) checkValues(plan, movedFiles, options);
  return plans;
}
