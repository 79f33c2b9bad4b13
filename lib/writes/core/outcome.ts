import type { ObjectLiteral, QueryResult } from 'typeorm';
import type { Params } from '../../dialects/params';
import type { StoredRow, Table } from '../../schema/table';
import type { Write } from './write';

export interface Outcome {
  /** As TypeORM's own statement would have had it. */
  result: QueryResult;
  /** The written rows, where the statement returned them whole. */
  storedRows?: StoredRow[];
  /** At least their keys. */
  keys?: StoredRow[];
  /** Set where the statement has written its events too. */
  isRecorded?: boolean;
}

/** The result of a statement that was run in parts. */
export function mergeResults(write: Write, parts: readonly QueryResult[]): QueryResult {
  if (parts[0] && parts.length === 1) return parts[0];
  const merged: QueryResult = { raw: undefined, records: parts.flatMap((part): unknown[] => part.records) };
  if (parts.every((part) => part.affected !== undefined)) {
    merged.affected = parts.reduce((sum, part) => sum + (part.affected ?? 0), 0);
  }
  merged.raw = write.dialect.results.mergeRaw(parts, merged);
  return merged;
}

/** Whether an UPDATE can return both the old and the new rows. PostgreSQL returns at most 1,664 columns. */
export function canReturnOldRows(table: Table): boolean {
  return !!table.dialect.rows.updateReturningOld && table.selection('row').aliases.length <= 800;
}

/** Runs an UPDATE that locks its rows, and returns them as they were and are. `keys` are needed unless `where` gives one key. */
export async function updateReturningOld(
  write: Write,
  table: Table,
  parts: { head: string; where: string; keys?: string[] },
  params: Params,
): Promise<{ result: QueryResult; locked: StoredRow[]; returned: StoredRow[] }> {
  const [old, fresh] = [table.selection('row', 'rowkit_old'), table.selection('row')];
  const sql = write.dialect.rows.updateReturningOld?.({ ...parts, table: table.sql, old, fresh: fresh.sql });
  const result = await write.query(sql as string, params);
  const rows = result.records as ObjectLiteral[];
  result.records = [];
  return { result, locked: rows.map((row) => old.read(row)), returned: rows.map((row) => fresh.read(row)) };
}
