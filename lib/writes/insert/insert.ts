// writes/insert/ runs inserts and upserts. Its rule: an upsert that meets a row which it has not read is undone and tried again.
import type { QueryResult } from 'typeorm';
import { mergeResults } from '../core/outcome';
import type { Write } from '../core/write';
import { SaveBatch } from '../save/save-batch';
import type { InsertStatement } from '../statements/insert-statement';
import { lockConflict } from './existing-rows';
import { insertFromSelect } from './insert-from-select';
import {
  evaluateColumns,
  insertedRows,
  keepStoredFiles,
  prepareRow,
  splitByKeyOrigin,
  stagedColumns,
} from './insert-rows';
import { upsert } from './upsert';

/** Stores no file for a row that `orIgnore` is going to skip. */
async function skipFilesOfDuplicates(write: Write, statement: InsertStatement): Promise<void> {
  for (const row of statement.rows) {
    if (stagedColumns(statement, row).length === 0) continue;
    const duplicate = await lockConflict(write, statement, row);
    if (duplicate) keepStoredFiles(statement, row, duplicate.storedRow);
  }
}

/** Runs an insert of any form. */
export async function insert(write: Write, statement: InsertStatement, ofSave?: SaveBatch): Promise<QueryResult> {
  const { table, conflict, rows } = statement;
  const readsFirst = !!conflict || !!statement.source || table.converted.length > 0;
  if (write.isIntercepted && readsFirst) await write.transaction.takeWriteLock(table.sql);
  if (write.isIntercepted && statement.source) return insertFromSelect(write, statement);
  if (write.isIntercepted && conflict?.action === 'update') return upsert(write, statement);
  if (write.isIntercepted && conflict) await skipFilesOfDuplicates(write, statement);
  for (const row of table.converted.length > 0 ? rows : []) await prepareRow(write, statement, row);

  if (!write.isIntercepted || !table.hasObservers) {
    const { result, storedRows = [] } = await statement.run(write, rows, {});
    statement.noteReturned(storedRows);
    return result;
  }

  if (statement.returns === 'nothing') for (const row of rows) await evaluateColumns(write, statement, row, table.keys);
  const batch = ofSave ?? new SaveBatch(write, []);
  const parts: QueryResult[] = [];
  for (const part of splitByKeyOrigin(statement, rows, conflict ? 'given keys alone' : 'in runs')) {
    const outcome = await statement.run(write, part, { want: 'row' });
    if (!outcome.isRecorded) batch.inserted(table, await insertedRows(write, statement, part, outcome));
    statement.noteReturned(outcome.storedRows ?? []);
    parts.push(outcome.result);
  }
  if (!ofSave) await batch.flush();
  return mergeResults(write, parts);
}
