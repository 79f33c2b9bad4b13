import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Tuple } from '../../dialects/rows';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { Assignment, type Assignments } from './assignment';
import type { Write } from './write';

/** What the caller's expressions may refer to. */
export interface ExpressionScope {
  prefix?: string;
  params: ObjectLiteral;
}

/** The row at `key` as a table, with `earlier` assignments already made. */
function rowSource(table: Table, key: Tuple, earlier: readonly Assignment[], params: Params): string {
  const { dialect } = table;
  const fields = table.columns.map(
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
  const { dialect } = write;
  const params = new Params(scope.params);
  const computed = assignments.map(
    (each, index) => `${dialect.values.coerce(each.column.metadata, each.selectable(params))} AS v${index}`,
  );
  const list = assignments.map(({ column }, index) => `${column.exact.select(`v${index}`)} AS r${index}`);
  // The limit keeps the inner query from being merged into the outer, which would evaluate a volatile expression twice.
  const source = row ? `FROM ${rowSource(table, row.key, row.earlier ?? [], params)}` : 'LIMIT 1 OFFSET 0';
  const sql = `${scope.prefix ?? ''}SELECT ${list.join(', ')} FROM (SELECT ${computed.join(', ')} ${source}) rowkit_values`;
  const values = ((await write.query(sql, params)).records[0] ?? {}) as ObjectLiteral;
  return assignments.map((origin, index) =>
    Object.assign(Assignment.exact(origin.column, origin.column.read(values[`r${index}`])), { origin }),
  );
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
  const earlierThan = ({ column, sql = '' }: Assignment): Assignment[] =>
    [...assignments.values()]
      .slice(0, [...assignments.keys()].indexOf(column))
      .filter((each) => !each.needsRow && sql.toLowerCase().includes(each.column.metadata.databaseName.toLowerCase()));
  const inTurn = write.dialect.traits.assignsLeftToRight && pending.some((each) => earlierThan(each).length > 0);
  for (const group of inTurn ? pending.map((each) => [each]) : pending.length > 0 ? [pending] : []) {
    const earlier = inTurn ? group.flatMap(earlierThan) : [];
    for (const evaluated of await evaluate(write, table, group, scope, { key, earlier }))
      assignments.set(evaluated.column, evaluated);
  }
  return pending.map(({ column }) => column);
}
