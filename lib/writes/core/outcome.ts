import type { QueryResult } from 'typeorm';
import type { StoredRow } from '../../schema/table';
import type { Write } from './write';

export interface Outcome {
  /** As TypeORM's own statement would have had it. */
  result: QueryResult;
  /** The written rows, where the statement returned them whole. */
  storedRows?: StoredRow[];
  /** At least their keys. */
  keys?: StoredRow[];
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
