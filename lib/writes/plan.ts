// writes/ runs the statements whose rows matter. Its rule: what observers hear is the difference between a row that was
// read under its lock and the row that the database then held, never a guess from the caller's values.
// This file decides how much of that a write needs.
import type { ObjectLiteral, QueryRunner } from 'typeorm';
import type { Column } from '../schema/column';
import type { Table } from '../schema/table';
import type { Schema } from '../schema/schema';
import type { Builder } from '../typeorm/write-builder';
import type { Subject, SubjectLists } from './statements/save-subject';
import type { Lock } from '../dialects/rows';
import { BATCH_BYTES, BATCH_ROWS, isNonDeterministic, listKeys, selectRows, type Filter } from '../rows/read';
import { updateCascadesOf } from '../schema/references';
import { isNil, isObject } from '../support/collections';
import { subscribesTo, dataSourceOf } from '../typeorm/internals';
import { Assignments } from './core/assignment';
import { hooksWatch } from './core/draft';
import { observersOf } from './core/observer';
import { canReturnOldRows } from './core/outcome';
import { needsOwnStatement } from './core/update-row';
import { WritePlan, Write } from './core/write';
import { SaveBatch } from './save/save-batch';
import { SavePhase } from './save/save-phase';
import { ChangeStatement } from './statements/change-statement';
import { overwrittenColumns } from './statements/conflict-plan';
import { STORED_VALUES } from './core/assignment';
import { carriesLock } from '../connection/state';
import { optionsOf } from '../connection/options';
import { PlainCall } from '../connection/plain-call';
import { TRIGGER_SUPPORT } from '../schema/trigger-support';
import { Reach } from './reach';
import { mayHoldEvent } from './core/with-event';
import { hasRawTransaction } from '../connection/raw-transaction';
import { Forms, isSimpleKey } from './direct/forms';
import { RecordedCall } from './direct/recorded-call';

/**
 * The first strategy to try for a call that is given no runner: to leave all of it to TypeORM. `isSelfContained` must
 * hold too. `writesOnce` says that it sends at most one statement that writes.
 */
export function planPlainCall(schema: Schema, reach: Reach, writesOnce: boolean): PlainCall | undefined {
  if (!reach.isPlain || (reach.needsLibrary && !optionsOf(schema.dataSource))) return undefined;
  const triggers = TRIGGER_SUPPORT.get(schema);
  if (triggers && !triggers.admitsAll) return undefined;
  return new PlainCall(reach.entities, !!triggers?.hearsAll, writesOnce && !!triggers?.contextCostsRoundTrip);
}

/** Whether a self-contained call that is given no runner may write and record simple values without a builder. */
export function mayRecordDirectly(schema: Schema, reach: Reach): boolean {
  const { dataSource } = schema;
  if (!reach.isOnlyRecorded || !optionsOf(dataSource) || hasRawTransaction(dataSource)) return false;
  return TRIGGER_SUPPORT.get(schema)?.admitsAll ?? true;
}

/** The next strategy for a `save()`: a plain call that records its rows, where they are one, or all new, and have no relations. */
export function planRecordedCall(schema: Schema, reach: Reach, entities: readonly unknown[]): RecordedCall | undefined {
  const forms = mayRecordDirectly(schema, reach) ? Forms.of(reach.tables[0] as Table) : undefined;
  if (!forms?.key) return undefined;
  for (const entity of entities) {
    if (!isObject(entity) || forms.holdsRelation(entity)) return undefined;
    const key = entity[forms.key.property];
    if (key === undefined ? !forms.key.metadata.isGenerated : entities.length > 1 || !key || !isSimpleKey(key))
      return undefined;
  }
  return new RecordedCall(schema, forms, TRIGGER_SUPPORT.get(schema)?.hearsAll ?? false);
}

/** What a write is about to do to a table, whether a builder or a `save()` asks for it. */
interface Intent {
  kind: 'insert' | 'upsert' | 'update' | 'soft delete' | 'delete';
  /** The file columns that new rows fill, and the columns that existing rows are given. */
  filled?: () => readonly Column[];
  updated?: () => readonly Column[];
  /** Intercept whatever the columns are: a listener or a raw clause may add more, or the `save()` is intercepted already. */
  isOpenEnded?: boolean;
}

/** Whether the write's rows must be locked, read and published: for an observer, a hook, or a cascade to a table with observers. */
function needsRows(table: Table, { kind, filled, updated, isOpenEnded }: Intent): boolean {
  if (kind === 'delete') return table.hasObservers || table.deleteCascades.length > 0;
  if (table.hasObservers || (updated && table.hasHooks)) {
    if (!table.usesTriggers || isOpenEnded || table.sameTableEntities.length > 0) return true;
    // Triggers record the history, so only a write that touches a hook or a file needs us.
    const columns = [...(filled?.() ?? []), ...(updated?.() ?? [])];
    if (observersOf(table).some(({ watched }) => !watched || columns.some((column) => watched.includes(column))))
      return true;
    if (updated && hooksWatch(table, updated())) return true;
  }
  if (!updated || table.updateCascades.length === 0) return false;
  return kind === 'upsert' || updateCascadesOf(table, updated()).length > 0;
}

function filledColumns(table: Table, rows: readonly (ObjectLiteral | undefined)[]): Column[] {
  return table.converted.filter(
    ({ isExternal, metadata }) => isExternal && rows.some((row) => row && !isNil(metadata.getEntityValue(row))),
  );
}

function builderNeedsRows(table: Table, builder: Builder, phase: SavePhase | undefined): boolean {
  const { queryType, onUpdate, onConflict, insertFromSelect, callListeners } = builder.expressionMap;
  if (table.hasObservers && !table.usesTriggers) return true;
  if (queryType !== 'insert' && queryType !== 'update')
    return needsRows(table, { kind: queryType === 'delete' ? 'delete' : 'soft delete', isOpenEnded: !!phase?.batch });
  const isOpenEnded =
    table.usesTriggers &&
    (!!phase?.batch || !!onConflict || !!insertFromSelect || (callListeners && isListenedTo(table, 'before')));
  if (queryType === 'update') {
    const statement = new ChangeStatement(builder, table, phase?.subjects);
    let columns: Column[] | undefined;
    const updated = (): Column[] => (columns ??= statement.columns());
    if (needsRows(table, { kind: 'update', updated, isOpenEnded })) return true;
    // A `deflate` may ask for the row, which only `save()` has at hand.
    return (
      !statement.subject && table.converted.length > 0 && updated().some(({ converter }) => converter?.deflatesWithRow)
    );
  }
  const stored = STORED_VALUES.get(builder.expressionMap);
  const filled = (): Column[] => (stored ? [...stored.keys()] : filledColumns(table, builder.getValueSets()));
  if (!onUpdate && !onConflict) return needsRows(table, { kind: 'insert', filled, isOpenEnded });
  return needsRows(table, { kind: 'upsert', filled, updated: () => overwrittenColumns(table, builder), isOpenEnded });
}

/** Plans a builder's statement. `table` is `undefined` for one that the library has no business with. */
export function planWrite(
  table: Table | undefined,
  builder: Builder,
  phase?: SavePhase,
  runner?: QueryRunner,
): WritePlan {
  const map = builder.expressionMap;
  const call = { hooks: phase ? phase.listeners : map.callListeners, saving: !!phase };
  const isEmpty = map.queryType === 'insert' && Array.isArray(map.valuesSet) && map.valuesSet.length === 0;
  if (!table || isEmpty) return { strategy: 'plain', ...call };
  if (builderNeedsRows(table, builder, phase))
    return { strategy: shortWay(table, builder, phase, runner) ?? 'intercept', ...call };
  const converts = map.queryType !== 'delete' && (table.converted.length > 0 || !!STORED_VALUES.get(map));
  return { strategy: converts ? 'convert' : 'plain', ...call };
}

/** Whether a `save()` or `remove()` will intercept any of these subjects' statements, and so must be atomic as a whole. */
export function saveNeedsRows(schema: Schema, subjects: SubjectLists): boolean {
  const any = (list: readonly Subject[], intent: (table: Table, subject: Subject) => Intent): boolean =>
    list.some((subject) => needsRows(schema.table(subject.metadata), intent(schema.table(subject.metadata), subject)));
  const changed = (table: Table, { changeMaps }: Subject): Column[] =>
    changeMaps
      .flatMap(({ column, relation }) => (column ? [column] : relation?.isWithJoinColumn ? relation.joinColumns : []))
      .filter(({ isVirtualProperty }) => !isVirtualProperty)
      .map((column) => table.column(column));
  return (
    any(subjects.insertSubjects, (table, { entity }) => ({
      kind: 'insert',
      filled: () => filledColumns(table, [entity]),
    })) ||
    any(subjects.updateSubjects, (table, subject) => ({ kind: 'update', updated: () => changed(table, subject) })) ||
    any([...subjects.softRemoveSubjects, ...subjects.recoverSubjects], () => ({ kind: 'soft delete' })) ||
    any(subjects.removeSubjects, () => ({ kind: 'delete' }))
  );
}

/**
 * The strategy with which an intercepted statement is first tried. No code of the app's may have used the connection
 * before it, since giving up takes all that back. After an UPDATE, nothing must be left for TypeORM to do.
 */
function shortWay(
  table: Table,
  { expressionMap: map }: Builder,
  phase: SavePhase | undefined,
  runner: QueryRunner | undefined,
): 'by key' | 'with its events' | undefined {
  if (!runner || !carriesLock(runner) || map.useTransaction || !table.hasObservers) return undefined;
  if (map.queryType === 'insert')
    return mayHoldEvent(table) && (!phase || phase.retreat) ? 'with its events' : undefined;
  const { beforeUpdateListeners: before, afterUpdateListeners: after } = table.metadata;
  const isBare = !map.returning && !map.comment && !map.limit && map.commonTableExpressions.length === 0;
  const leavesNothing = map.whereEntities.length + before.length + after.length === 0;
  return map.queryType === 'update' && !phase && isBare && leavesNothing ? 'by key' : undefined;
}

/** The ways to run an UPDATE or a DELETE. Before any of them, `bulkUpdate` may take all the updates of a `save()`. */
export type ChangeStrategy =
  | 'as written' // no row is read: only values are converted
  | 'row by row' // each row has a statement of its own, which hooks can surround
  | 'in save batch' // the rows of a `save()` are locked in one read, and published together
  | 'single statement' // one UPDATE locks the rows and returns them, old and new
  | 'lock, then write'; // one locking read, and one statement for just those keys

/** Chooses when the statement is about to be sent, since TypeORM's listeners may have added to what it sets. */
export async function chooseStrategy(
  write: Write,
  statement: ChangeStatement,
  assignments: Assignments,
  batch: SaveBatch | undefined,
): Promise<ChangeStrategy> {
  const { table, kind, subject } = statement;
  if (!write.isIntercepted) return 'as written';
  const valueNeedsRow = [...assignments.values()].some(
    ({ needsRow, column }) => needsRow && (!subject || column.isExternal),
  );
  if (kind === 'update' && (valueNeedsRow || needsOwnStatement(write, table, [...assignments.keys()])))
    return 'row by row';
  if (kind !== 'delete' && !table.hasObservers) return 'as written';
  if (batch && subject) return 'in save batch';

  const { filter } = statement;
  const canReturnOld =
    kind !== 'delete' && canReturnOldRows(table) && !statement.returnsToCaller && !filter.order && !filter.limit;
  if (canReturnOld && statement.keyParam !== undefined) return 'single statement';

  // A subquery among the new values must see the rows from before any wait for a lock, as it would in the plain statement.
  // So the statement that waits has to be the one that evaluates it.
  if (![...assignments.values()].some((each) => each.hasSubquery) || isNonDeterministic(table, filter))
    return 'lock, then write';
  if (canReturnOld && (await fitsInMemory(write, table, filter))) return 'single statement';
  // On MySQL below REPEATABLE READ, subqueries take no locks, so only the locking read can be that statement.
  const evaluatesInRead = !!write.dialect.rows.lockSubqueries && !filter.limit && !(await write.locksSubqueries());
  return evaluatesInRead && (await willWait(write, table, filter)) ? 'row by row' : 'lock, then write';
}

async function fitsInMemory(write: Write, table: Table, filter: Filter): Promise<boolean> {
  const listed = await listKeys(write, table, { ...filter, limit: BATCH_ROWS + 1 }, 'none');
  return listed.length <= BATCH_ROWS && listed.reduce((sum, { bytes }) => sum + bytes, 0) <= BATCH_BYTES;
}

/** Whether another transaction has locked any of the rows. */
async function willWait(write: Write, table: Table, filter: Filter): Promise<boolean> {
  const count = async (lock: Lock): Promise<unknown> =>
    (await selectRows(write, table, 'COUNT(*) AS total', { ...filter, order: '' }, lock))[0]?.total;
  return (await count('none')) !== (await count('try'));
}

const LISTENERS = {
  before: ['beforeInsert', 'beforeUpdate'],
  after: ['afterInsert', 'afterUpdate', 'afterRemove', 'afterSoftRemove', 'afterRecover'],
} as const;

/** Whether TypeORM's listeners can add to what a statement sets, or hear of it once it has run. */
export function isListenedTo({ metadata }: Table, when: keyof typeof LISTENERS): boolean {
  const kinds = when === 'before' ? /^before-(insert|update)$/ : /^after-(?!load)/;
  return (
    subscribesTo(dataSourceOf(metadata), ...LISTENERS[when]) || metadata.listeners.some(({ type }) => kinds.test(type))
  );
}
