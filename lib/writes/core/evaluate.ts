import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Lock, Tuple } from '../../dialects/rows';
import { readRows, type Filter } from '../../rows/read';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { Assignment, type Assignments } from './assignment';
import type { Write } from './write';

/** What the caller's expressions may refer to. */
export interface ExpressionScope {
  prefix?: string;
  params: ObjectLiteral;
}

function mentions(sql: string, { metadata }: Column): boolean {
  return sql.toLowerCase().includes(metadata.databaseName.toLowerCase());
}

/** The assignments before this one that it may refer to, where each sees those before it. */
export function dependenciesOf({ column, sql = '' }: Assignment, assignments: Assignments): Assignment[] {
  if (!column.dialect.traits.assignsLeftToRight) return [];
  return [...assignments.values()]
    .slice(0, [...assignments.keys()].indexOf(column))
    .filter((each) => !each.needsRow && mentions(sql, each.column));
}

/** The lists that compute what assignments will store, and that read the result. */
async function listsFor(
  write: Write,
  assignments: readonly Assignment[],
  params: Params,
): Promise<[computed: string, read: string]> {
  const computed = assignments.map(
    (each, index) =>
      `${write.dialect.values.coerce(each.column.metadata, each.selectable(params))} AS rowkit_v${index}`,
  );
  const read = assignments.map(({ column }, index) => `${column.exact.select(`rowkit_v${index}`)} AS r${index}`);
  return [await write.asInWrite(computed.join(', ')), read.join(', ')];
}

function evaluatedIn(row: ObjectLiteral, assignments: readonly Assignment[]): Assignment[] {
  return assignments.map((origin, index) =>
    Object.assign(Assignment.exact(origin.column, origin.column.read(row[`r${index}`])), { origin }),
  );
}

/** Locks the rows that `filter` picks, and evaluates `assignments` for each in the same statement. */
export async function lockEvaluating(
  write: Write,
  table: Table,
  filter: Filter,
  lock: Lock,
  assignments: readonly Assignment[],
): Promise<{ key: Tuple; evaluated: Assignment[] }[]> {
  if (assignments.length === 0) {
    const rows = await readRows(write, table, filter, lock, 'key');
    if (filter.isCallers) await write.dialect.results.failOnWarning?.(write.runner);
    return rows.map((row) => ({ key: table.tuple(row), evaluated: [] }));
  }
  await write.transaction.takeWriteLock(table.sql);
  const params = new Params(filter.params);
  const [computed, read] = await listsFor(write, assignments, params);
  const { prefix = '', where, order = '', limit = Number.MAX_SAFE_INTEGER } = filter;
  const keys = table.selection('key');
  const locked = `SELECT ${table.keys.map(({ sql }) => sql).join(', ')}, ${computed} FROM ${table.sql}${where}${order} LIMIT ${limit} OFFSET 0${write.dialect.rows.lock(lock)}`;
  const { records } = await write.query(`${prefix}SELECT ${keys.sql}, ${read} FROM (${locked}) rowkit_values`, params);
  await write.dialect.results.failOnWarning?.(write.runner);
  return records.map((row: ObjectLiteral) => ({
    key: table.tuple(keys.read(row)),
    evaluated: evaluatedIn(row, assignments),
  }));
}

/** The row at `key` as a table, with `earlier` assignments already made. */
function rowSource(
  table: Table,
  key: Tuple,
  earlier: readonly Assignment[],
  expressions: string,
  params: Params,
): string {
  const { dialect } = table;
  const fields = table.columns
    .filter((column) => mentions(expressions, column))
    .map(
      (column) => `${earlier.find((each) => each.column === column)?.render(params) ?? column.sql} AS ${column.sql}`,
    );
  const row = `${table.sql} WHERE ${dialect.rows.matches(table.keys, [key], params)} LIMIT 1 OFFSET 0${dialect.traits.readsLagBehindWrites ? dialect.rows.lock('change') : ''}`;
  return earlier.length > 0
    ? `(SELECT ${fields.join(', ')} FROM ${row}) ${dialect.names.escape(table.metadata.tableName)} LIMIT 1`
    : row;
}

/**
 * Has the database work out what assignments will store, against the locked row at `key` if there is one. The value
 * that hooks and keys are told of is then the very value that is written.
 */
export async function evaluate(
  write: Write,
  table: Table,
  assignments: readonly Assignment[],
  scope: ExpressionScope,
  row?: { key: Tuple; earlier?: readonly Assignment[] },
): Promise<Assignment[]> {
  const params = new Params(scope.params);
  const [computed, read] = await listsFor(write, assignments, params);
  // The limit keeps the inner query from being merged into the outer, which would evaluate a volatile expression twice.
  const source = row ? `FROM ${rowSource(table, row.key, row.earlier ?? [], computed, params)}` : 'LIMIT 1 OFFSET 0';
  const sql = `${scope.prefix ?? ''}SELECT ${read} FROM (SELECT ${computed} ${source}) rowkit_values`;
  const { records } = await write.query(sql, params);
  await write.dialect.results.failOnWarning?.(write.runner);
  return evaluatedIn((records[0] ?? {}) as ObjectLiteral, assignments);
}

/** Evaluates those of a row's assignments that `wanted` picks. On MySQL each sees the assignments before it. */
export async function evaluateRow(
  write: Write,
  table: Table,
  assignments: Assignments,
  wanted: (assignment: Assignment) => boolean,
  scope: ExpressionScope,
  key: Tuple,
): Promise<Column[]> {
  const pending = [...assignments.values()].filter(wanted);
  const earlierThan = (each: Assignment): Assignment[] => dependenciesOf(each, assignments);
  const inOrder = pending.some((each) => earlierThan(each).length > 0);
  for (const group of inOrder ? pending.map((each) => [each]) : pending.length > 0 ? [pending] : []) {
    const earlier = inOrder ? group.flatMap(earlierThan) : [];
    for (const evaluated of await evaluate(write, table, group, scope, { key, earlier }))
      assignments.set(evaluated.column, evaluated);
  }
  return pending.map(({ column }) => column);
}
