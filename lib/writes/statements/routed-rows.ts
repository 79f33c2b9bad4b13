import { Params } from '../../dialects/params';
import type { Tuple } from '../../dialects/rows';
import { unsupportedWrite } from '../../errors';
import { readRows } from '../../rows/read';
import type { StoredRow, Selection, Table } from '../../schema/table';
import { observersOf } from '../core/observer';
import type { Write } from '../core/write';

/**
 * The rows of an INSERT that it did not return, because a BEFORE trigger put them into a table that inherits from this
 * one. `keys` are those of all its rows, where it gave them. Refuses the insert where its rows cannot all be found.
 */
export async function routedRows(
  write: Write,
  table: Table,
  selection: Selection,
  keys: readonly Tuple[] | undefined,
): Promise<StoredRow[] | undefined> {
  const needsEveryRow = observersOf(table).some(({ watched }) => !watched);
  const isNew = needsEveryRow ? await write.dialect.catalog.findRoutedRows?.(write.runner, table) : undefined;
  if (!isNew) return undefined;
  const params = new Params();
  const where = ` WHERE ${write.dialect.rows.matches(table.keys, keys ?? [], params)} AND ${isNew}`;
  const rows = await readRows(write, table, { where, params: params.values }, 'none', selection);
  if (rows.length === keys?.length) return rows;
  throw unsupportedWrite(
    { entity: table.name },
    'An insert whose rows a trigger may put into an inheriting table',
    'Give each row its primary key in a plain insert, or use declarative partitioning.',
  );
}
