import type { ObjectLiteral } from 'typeorm';
import type { Tuple } from '../dialects/dialect';
import { Params } from '../dialects/params';
import type { Table } from '../schema/table';
import { Assignment } from './assignment';
import type { Write } from './write';

/** What the caller's expressions may refer to. */
export interface ExpressionScope {
  prefix?: string;
  params: ObjectLiteral;
}

/**
 * Evaluates SQL expressions, against the locked row at `key` if there is one, so that the value which hooks and
 * keys are told of is the very value that is then stored.
 */
export async function pin(
  write: Write,
  table: Table,
  expressions: readonly Assignment[],
  scope: ExpressionScope,
  key?: Tuple,
): Promise<Assignment[]> {
  const { dialect } = write;
  const params = new Params(scope.params);
  const computed = expressions.map(
    ({ column, selectable }, index) => `${dialect.coerce(column.metadata, selectable)} AS v${index}`,
  );
  const from = key ? ` FROM ${table.sql} WHERE ${dialect.matches(table.keys, [key], params)}` : '';
  const lock = key && dialect.locksGaps ? dialect.lock('change') : '';
  const list = expressions.map(({ column }, index) => {
    const exact =
      column.kind === 'instant' && !column.converter && !column.metadata.isArray
        ? `, ${dialect.asText(`v${index}`)} AS e${index}`
        : '';
    return `${column.codec.select(`v${index}`)} AS r${index}${exact}`;
  });
  // The limit keeps the inner query from being merged into the outer, which would evaluate a volatile expression twice.
  const inner = `SELECT ${computed.join(', ')}${from} LIMIT 1 OFFSET 0${lock}`;
  const { records } = await write.query(
    `${scope.prefix ?? ''}SELECT ${list.join(', ')} FROM (${inner}) rowkit_values`,
    params,
  );
  const row = (records[0] ?? {}) as ObjectLiteral;
  return expressions.map(({ column }, index) => {
    const encoded = column.encode(row[`r${index}`]);
    return Assignment.exact(column, encoded, (row[`e${index}`] as unknown) ?? column.bind(encoded));
  });
}
