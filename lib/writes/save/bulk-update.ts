import { QueryFailedError, type EntityMetadata, type ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Tuple } from '../../dialects/rows';
import { BATCH_BYTES, BATCH_ROWS, lockInOrder, MAX_PARAMS } from '../../rows/read';
import type { Column } from '../../schema/column';
import { byRowId, type StoredRow, type Table } from '../../schema/table';
import { TRIGGER_SUPPORT } from '../../schema/trigger-support';
import { chunks, groupBy } from '../../support/collections';
import {
  Assignment,
  automaticAssignments,
  CHOICES_PER_STATEMENT,
  chooseAmong,
  setClause,
  type Assignments,
} from '../core/assignment';
import { publish } from '../core/publish';
import { requireSubscriber, type Write } from '../core/write';
import { isUnique } from '../statements/conflict-plan';
import { siblingsOf, type Subject } from '../statements/save-subject';
import { keyOfSubject } from './save-batch';
import { atomically } from '../../connection/atomic-scope';
import { canReturnOldRows, updateReturningOld } from '../core/outcome';
import { needsOwnStatement } from '../core/update-row';
import { mayHoldEvent } from '../core/with-event';
import { lockAndUpdate, updateWithEvent } from '../core/update-by-key';
import { isReloadedAfterUpdate } from '../../typeorm/write-builder';

/** Several rows need a savepoint, whose two round trips cost more than one UPDATE for fewer than this many saves. */
const MIN_ROWS = 5;

interface Row {
  subject: Subject;
  rowId: string;
  key: Tuple;
  assignments: Assignments;
  before?: StoredRow;
  after?: StoredRow;
}

const isReloaded = ({ metadata }: Column): boolean => isReloadedAfterUpdate(metadata);

/** `undefined` unless the subject only gives plain values to columns that nothing else depends on. */
function simpleRow(table: Table, subject: Subject): Row | undefined {
  if (!subject.entity || !subject.databaseEntity || subject.changeMaps.length === 0) return undefined;
  const assignments: Assignments = new Map();
  for (const { column: metadata, value } of subject.changeMaps) {
    if (!metadata?.isUpdate || metadata.relationMetadata || metadata.isVirtualProperty) return undefined;
    const column = table.column(metadata);
    if (column.kind === 'other' || column.kind === 'bytes' || column.isExternal) return undefined;
    const assignment = Assignment.of(column, value, { row: column.converter && siblingsOf(subject, column) });
    if (assignment.sql !== undefined || assignment.needsRow || assignment.isMissing) return undefined;
    assignments.set(column, assignment);
  }
  const key = keyOfSubject(table, subject);
  return { subject, rowId: key.rowId, key: table.tuple(key), assignments };
}

function simpleRows(
  write: Write,
  table: Table,
  metadata: EntityMetadata,
  subjects: readonly Subject[],
): Row[] | undefined {
  const tableAllowsBulk =
    table.hasObservers &&
    table.columns.every((column) => !isReloaded(column) || table.needed.has(column)) &&
    write.schema.tablesAt(metadata.tablePath).length === 1 &&
    !metadata.treeType &&
    !table.keys.some(({ kind }) => kind === 'instant') &&
    !table.converted.some((column) => isReloaded(column) && column.converter?.inflatesWithRow);
  if (!tableAllowsBulk) return undefined;
  const rows = new Map<string, Row>();
  const assigned = new Set<Column>();
  for (const subject of subjects) {
    const row = subject.metadata === metadata ? simpleRow(table, subject) : undefined;
    if (!row || rows.has(row.rowId)) return undefined;
    rows.set(row.rowId, row);
    for (const column of row.assignments.keys()) assigned.add(column);
  }
  const columns = [...assigned];
  const needsSeparateUpdates =
    needsOwnStatement(write, table, columns) || columns.some((column) => isUnique(table, column));
  return needsSeparateUpdates ? undefined : [...rows.values()];
}

/** The UPDATE, up to its condition, for rows that assign the same columns. */
function updateHead(table: Table, rows: readonly Row[], params: Params): string {
  const { dialect } = table;
  const { assignments, subject } = rows[0] as Row;
  const conditions = rows.length > 1 ? rows.map(({ key }) => dialect.rows.matches(table.keys, [key], params)) : [];
  const given = chooseAmong(
    conditions,
    rows.map((row) => [...row.assignments.values()]),
    params,
  );
  const list = setClause([...given, ...automaticAssignments(table, subject.metadata, assignments)], params);
  return `UPDATE ${table.sql}${dialect.rows.indexHint(table.sql)} SET ${list}`;
}

/** Resolves to false, with nothing written, if a row is gone. */
async function lockRows(write: Write, table: Table, rows: readonly Row[]): Promise<boolean> {
  const keys = rows.map(({ key }) => key);
  const locked = byRowId(await lockInOrder(write, table, keys, 'change'));
  return rows.every((row) => (row.before = locked.get(row.rowId)));
}

async function updateLocked(write: Write, table: Table, rows: readonly Row[]): Promise<void> {
  const selection = table.selection('row');
  const returning = write.dialect.traits.supportsUpdateReturning ? ` RETURNING ${selection.sql}` : '';
  const size = ({ assignments }: Row): number => [...assignments.values()].reduce((sum, each) => sum + each.size, 0);
  const returned: StoredRow[] = [];
  for (const alike of groupBy(rows, ({ assignments }) =>
    [...assignments.keys()].map(({ path }) => path).join(),
  ).values()) {
    const width = ((alike[0] as Row).assignments.size + 1) * (table.keys.length + 1);
    const count = Math.min(CHOICES_PER_STATEMENT, Math.floor(MAX_PARAMS / width));
    for (const part of chunks(alike, count, { of: size, limit: BATCH_BYTES / 4 })) {
      const params = new Params();
      const keys = part.map(({ key }) => key);
      const where = write.dialect.rows.matches(table.keys, keys, params);
      const { records } = await write.query(`${updateHead(table, part, params)} WHERE ${where}${returning}`, params);
      if (returning) for (const raw of records as ObjectLiteral[]) returned.push(selection.read(raw));
    }
  }
  const afters = byRowId(returned);
  for (const row of rows) row.after = afters.get(row.rowId);
}

/** Resolves to false, with nothing written, where TypeORM's own statements must take over. */
async function update(write: Write, table: Table, rows: readonly Row[]): Promise<boolean> {
  const [lone] = rows.length === 1 ? rows : [];
  if (lone && canReturnOldRows(table)) {
    const params = new Params();
    const where = ` WHERE ${write.dialect.rows.matches(table.keys, [lone.key], params)}`;
    const { locked, returned } = await updateReturningOld(
      write,
      table,
      { where, head: updateHead(table, rows, params) },
      params,
    );
    [lone.before, lone.after] = [locked[0], returned[0]];
    return !!lone.before;
  }
  if (!(await lockRows(write, table, rows))) return false;
  if (lone) return updateLocked(write, table, rows).then(() => true);
  try {
    await atomically(write.runner, () => updateLocked(write, table, rows));
    return true;
  } catch (error) {
    // An index that the entity does not declare may accept these changes only in the order of the save.
    if (error instanceof QueryFailedError && write.dialect.results.isConstraintError(error.driverError as Error))
      return false;
    throw error;
  }
}

/** Leaves for TypeORM the values that it would have reloaded, which it copies to the entity. */
function noteReloaded(columns: readonly Column[], subject: Subject, after: StoredRow | undefined): void {
  for (const column of after ? columns : []) {
    column.metadata.setEntityValue((subject.generatedMap ??= {}), column.inflate(after?.values[column.path] ?? null));
  }
}

/** Resolves to false, with nothing written, where the row is gone, or needs the longer way. */
async function updateLone(
  write: Write,
  table: Table,
  { subject, key: [key], assignments: given }: Row,
  { reloaded, retreat }: { reloaded: readonly Column[]; retreat: string | undefined },
): Promise<boolean> {
  const assignments = [...given.values(), ...automaticAssignments(table, subject.metadata, given)];
  const update = { assignments, key, reloaded };
  const updated = await (retreat && mayHoldEvent(table)
    ? updateWithEvent(write, table, update, retreat)
    : lockAndUpdate(write, table, update));
  noteReloaded(reloaded, subject, updated?.after);
  return !!updated?.after || !!updated?.affected;
}

/**
 * Writes the updates of one `save()` in few statements, where they are all plain changes to one entity's rows.
 * Resolves to false, with nothing written, where TypeORM must issue a statement for each. `retreat` is that of the call's
 * atomic scope, if nothing has been done in it yet.
 */
export async function bulkUpdate(
  write: Write,
  subjects: readonly Subject[],
  { reload, retreat }: { reload?: boolean; retreat?: string },
): Promise<boolean> {
  const { metadata } = subjects[0] as Subject;
  const table = write.schema.table(metadata);
  const rows =
    subjects.length === 1 || subjects.length >= MIN_ROWS ? simpleRows(write, table, metadata, subjects) : undefined;
  if (!rows) return false;
  requireSubscriber(write.schema, table);
  if (table.usesTriggers) await TRIGGER_SUPPORT.get(write.schema)?.admit(table, false, write.runner);
  const reloaded = reload !== false ? table.classFor(metadata).columns.filter(isReloaded) : [];
  if (rows.length === 1 && (await updateLone(write, table, rows[0] as Row, { reloaded, retreat }))) return true;
  if (!(await update(write, table, rows))) return false;
  for (const part of chunks(rows, BATCH_ROWS)) {
    const locked = part.flatMap(({ before }) => before ?? []);
    const rows = await publish(write, table, {
      locked,
      returned: part.flatMap(({ after }) => after ?? []),
      returnedAll: write.dialect.traits.supportsUpdateReturning,
    });
    if (reloaded.length === 0) continue;
    const now = byRowId(rows);
    for (const { subject, before } of part) noteReloaded(reloaded, subject, before && now.get(before.rowId));
  }
  return true;
}
