import type { ObjectLiteral, QueryResult } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Tuple } from '../../dialects/rows';
import { RowkitError, unsupportedWrite } from '../../errors';
import { BATCH_ROWS, filterBy, readBatches, readRows } from '../../rows/read';
import type { Table } from '../../schema/table';
import { chunks } from '../../support/collections';
import { publish } from '../core/publish';
import type { Write } from '../core/write';
import type { InsertStatement } from '../statements/insert-statement';

const INSTEAD = 'Select the rows first, and pass them to values().';

async function existing(write: Write, table: Table, keys: readonly Tuple[]): Promise<Map<string, Tuple>> {
  const found = new Map<string, Tuple>();
  for (const part of chunks(keys, BATCH_ROWS)) {
    for (const row of await readRows(write, table, filterBy(table, table.keys, part), 'none', 'key'))
      found.set(row.rowId, table.tuple(row));
  }
  return found;
}

/** Works out the keys where the statement cannot return them: by what this transaction sees afterwards and not before. */
async function runWithoutReturning(
  write: Write,
  statement: InsertStatement,
): Promise<{ result: QueryResult; keys: Tuple[] }> {
  const { table, columns, source } = statement;
  const [first] = table.keys;
  if (first && source && table.keys.every((key) => columns.includes(key))) {
    const { records } = await write.query(
      await write.asInWrite(`${source.prefix}(${source.sql})`),
      new Params(source.params),
    );
    const proposed = records.map((row: ObjectLiteral) =>
      table.keys.map((key): unknown => Object.values(row)[columns.indexOf(key)]),
    );
    const before = await existing(write, table, proposed);
    const { result } = await statement.run(write, [], {});
    const after = [...(await existing(write, table, proposed))];
    return { result, keys: after.filter(([rowId]) => !before.has(rowId)).map(([, key]) => key) };
  }
  if (!first || table.keys.length > 1 || first.metadata.generationStrategy !== 'increment') {
    throw unsupportedWrite(
      { entity: table.name },
      'An insert from a SELECT that does not supply the primary key',
      INSTEAD,
    );
  }
  // This read fixes the snapshot, which then hides the rows that others insert meanwhile. Without it, they come last or are noticed.
  if (!write.needsLockingRead) await readRows(write, table, { where: '', limit: 1, params: {} }, 'none', 'key');
  const { result } = await statement.run(write, [], {});
  if (!result.affected) return { result, keys: [] };
  const params = new Params();
  const [lowest] = await write.dialect.inserts.generatedKeys(write.runner, result, 1);
  const [where, order] = [` WHERE ${first.sql} >= ${params.add(lowest)}`, ` ORDER BY ${first.sql}`];
  const limit = (await write.dialect.inserts.reservesKeys?.(write.runner)) ? result.affected : undefined;
  const rows = await readRows(write, table, { where, order, limit, params: params.values }, 'none', 'key');
  return { result, keys: table.keysOf(rows) };
}

export async function insertFromSelect(write: Write, statement: InsertStatement): Promise<QueryResult> {
  const { table, conflict } = statement;
  if (conflict?.action === 'update')
    throw unsupportedWrite({ entity: table.name }, 'An insert from a SELECT with orUpdate()', INSTEAD);
  const file = statement.columns.find((column) => column.isExternal);
  if (file)
    throw unsupportedWrite(
      file.place,
      'An insert from a SELECT into a file column',
      'Leave the column out, or use copyRow().',
    );

  let result: QueryResult;
  let keys: Tuple[];
  if (statement.returns === 'nothing') {
    ({ result, keys } = await runWithoutReturning(write, statement));
    if (keys.length !== result.affected) {
      throw new RowkitError(
        'WRITE_CONFLICT',
        { entity: table.name },
        `The rows of an insert from a SELECT could not be told from other writers' rows, so it was undone. Try it again. Or: ${INSTEAD}`,
      );
    }
  } else {
    const outcome = await statement.run(write, [], { want: 'key' });
    result = outcome.result;
    keys = table.keysOf(outcome.keys ?? []);
  }
  for (const part of chunks(keys, BATCH_ROWS)) {
    for await (const { storedRows } of readBatches(write, table, filterBy(table, table.keys, part), 'none')) {
      await publish(write, table, { returned: storedRows });
    }
  }
  return result;
}
