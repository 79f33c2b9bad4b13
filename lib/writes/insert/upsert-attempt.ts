import { atomically } from '../../connection/atomic-scope';
import type { Tuple } from '../../dialects/rows';
import type { Column } from '../../schema/column';
import type { StoredRow } from '../../schema/table';
import { Encoded, Values } from '../../values/encoded';
import type { Outcome } from '../core/outcome';
import type { Write } from '../core/write';
import type { InsertRow, InsertStatement } from '../statements/insert-statement';
import { proposedKey } from './existing-rows';

/** The statement ran into other rows than those that had been locked and read for it. */
export class UnexpectedConflict extends Error {
  constructor(readonly hits: readonly Tuple[]) {
    super('An upsert ran into an unexpected row.');
  }
}

/** Runs `work` under a savepoint, which an `UnexpectedConflict` rolls back. */
export async function attempt<T>(write: Write, work: () => Promise<T>): Promise<T | UnexpectedConflict> {
  try {
    return await atomically(write.runner, work);
  } catch (error) {
    if (error instanceof UnexpectedConflict) return error;
    throw error;
  }
}

/** Runs `work` only to see what it runs into, and takes it back. */
export function trial(write: Write, work: () => Promise<unknown>): Promise<UnexpectedConflict> {
  return attempt(write, () => work().then(() => Promise.reject(new UnexpectedConflict([]))));
}

export interface Expectation {
  /** The locked rows that the statement should update; none if it should only insert. */
  existing: readonly StoredRow[];
  overwrite?: readonly Column[];
  /** The statement gives the existing row another primary key. */
  rekeys?: boolean;
  /** An earlier `UnexpectedConflict` turned out to be a false alarm. */
  knownToBeNew?: boolean;
}

/** Runs the upsert for `rows`, and throws an `UnexpectedConflict` unless it did as expected. */
export async function runChecked(
  write: Write,
  statement: InsertStatement,
  rows: readonly InsertRow[],
  expected: Expectation,
): Promise<Outcome> {
  const { table, conflict } = statement;
  const { existing, overwrite } = expected;
  const probe = await write.dialect.inserts.probeConflicts({
    runner: write.runner,
    table: table.sql,
    keys: table.keys,
  });
  // Another writer may have inserted the row since, so the statement is kept from updating it.
  const onlyInserts = expected.knownToBeNew && write.dialect.inserts.probeMistakesLockedRows;
  const withoutUpdate = (sql: string): string =>
    write.dialect.read(sql).conflictUpdate?.before.concat('DO NOTHING') ?? sql;
  const outcome = await statement.run(write, rows, {
    want: 'row',
    overwrite,
    onlyUpdates: existing.length > 0 && table.hasObservers,
    rewrite: probe && (onlyInserts ? withoutUpdate : (sql): string => probe.rewrite(sql)),
  });
  probe?.restore?.(outcome.result);

  const known = new Set(existing.map(({ rowId }) => rowId));
  const unexpectedKeys = (outcome.keys ?? [])
    .filter(({ rowId }) => !known.has(rowId))
    .map((storedRow) => table.tuple(storedRow));

  if (existing.length === 0) {
    if (onlyInserts && unexpectedKeys.length < rows.length) throw new UnexpectedConflict([]);
    if (expected.knownToBeNew) return outcome;
    // Where the database cannot say, nobody else is writing. Only a key that it computes itself can have been missed.
    const computed = (column: Column): boolean => !!column.metadata.asExpression;
    const cannotTell =
      !!conflict?.rawSet ||
      !!conflict?.targets.some(
        (target) => target.some(computed) && rows.some((row) => !proposedKey(statement, row, target)),
      );
    const hits = probe ? await probe.hits(unexpectedKeys) : cannotTell ? unexpectedKeys : [];
    if (hits.length > 0) throw new UnexpectedConflict(hits);
  } else if (probe && !write.dialect.traits.supportsConflictTarget) {
    const hits = await probe.hits([]);
    const encode = (key: Column, part: unknown): Encoded =>
      (key.kind === 'bytes' ? undefined : key.exact.reread(String(part))) ?? key.codec.encode(part);
    const valuesOf = (hit: Tuple): Values =>
      Object.fromEntries(table.keys.map((key, index) => [key.path, encode(key, hit[index])]));
    const isKnown = (hit: Tuple): boolean =>
      table.keys.some(({ kind }) => kind === 'instant') || known.has(table.storedRowOf(valuesOf(hit)).rowId);
    if (hits.length !== existing.length || !hits.every(isKnown)) throw new UnexpectedConflict(hits);
  } else if (unexpectedKeys.length > 0 && !expected.rekeys) {
    throw new UnexpectedConflict([]);
  }
  return outcome;
}
