import type { ObjectLiteral } from 'typeorm';
import { Params } from '../dialects/params';
import type { Tuple } from '../dialects/rows';
import { cannotPage } from '../errors';
import type { StoredRow, Table } from '../schema/table';
import { readRows, type Filter } from './read';
import type { Read, Reader } from './reader';

function pageAfter(table: Table, last: Tuple | undefined, limit: number): Filter {
  const params = new Params();
  // MySQL sorts an enum by position and compares it by name; as text the two agree.
  const keys = table.keys.map(({ kind, sql }) => (kind === 'other' ? table.dialect.values.asText(sql) : sql));
  const beyond = (index: number): string => {
    const greater = `${keys[index]} > ${params.add(last?.[index])}`;
    return index === keys.length - 1
      ? greater
      : `(${greater} OR (${keys[index]} = ${params.add(last?.[index])} AND ${beyond(index + 1)}))`;
  };
  return {
    where: last ? ` WHERE ${beyond(0)}` : '',
    order: ` ORDER BY ${keys.join(', ')}`,
    limit,
    params: params.values,
  };
}

/** The keys of a whole table in batches, or a selection that has them, with no connection held between them. */
export async function* scanKeys(
  read: Read,
  table: Table,
  size: number,
  selection = table.selection('key'),
): AsyncGenerator<StoredRow[]> {
  for (let last: StoredRow | undefined; ;) {
    const filter = pageAfter(table, last && table.tuple(last), size);
    const keys = await read((reader) => readRows(reader, table, filter, 'none', selection));
    if (keys.some(({ rowId }) => rowId === last?.rowId))
      throw cannotPage({ entity: table.name }, `with ${table.describe(last?.values ?? {})}`);
    if (keys.length > 0) yield keys;
    if (keys.length < size) return;
    last = keys.at(-1);
  }
}

export async function countRows(reader: Reader, table: Table): Promise<number> {
  const { records } = await reader.query(`SELECT COUNT(*) AS total FROM ${table.sql}`, new Params());
  return Number((records[0] as ObjectLiteral).total);
}
