import type { QueryRunner } from 'typeorm';
import type { Referrer } from '../../dialects/catalog';
import { Params } from '../../dialects/params';
import { unsupportedWrite } from '../../errors';
import { Reader } from '../../rows/reader';
import { assertSeesAll, SEE_ALL } from '../../rows/visibility';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { atomically } from '../../connection/atomic-scope';

/** The table and all that refer to it, children first. The database may have other foreign keys than the entities declare. */
async function withReferrers(
  reader: Reader,
  table: Referrer<Table>,
  seen = new Set<string>(),
): Promise<Referrer<Table>[]> {
  if (seen.has(table.sql)) return [];
  seen.add(table.sql);
  const all: Referrer<Table>[] = [];
  for (const child of await referrersOf(reader, table)) all.push(...(await withReferrers(reader, child, seen)));
  return [...all, table];
}

async function referrersOf({ schema, dialect, runner }: Reader, table: Referrer<Table>): Promise<Referrer<Table>[]> {
  const writers = schema.tables.filter((each) => each === writerOf(schema, each.metadata.tablePath));
  return (await dialect.catalog.referrersOf?.(runner, table, writers)) ?? [];
}

/** The entity through which a table is written. */
function writerOf(schema: Schema, path: string): Table | undefined {
  const mapped = schema.tablesAt(path);
  return mapped.find(({ hasFeatures }) => hasFeatures) ?? mapped.find(({ needsLibrary }) => needsLibrary) ?? mapped[0];
}

/** TRUNCATE never reaches other tables unasked, so neither may the DELETE that stands in for it. */
async function refuseReferringRows(reader: Reader, table: Referrer<Table>): Promise<void> {
  for (const { sql, mapped, columns } of await referrersOf(reader, table)) {
    const where = columns.map((column) => `${column} IS NOT NULL`).join(' AND ');
    const { records } = await reader.query(`SELECT 1 FROM ${sql} WHERE ${where} LIMIT 1`, new Params());
    if (records.length === 0) continue;
    const name = mapped?.name ?? sql;
    throw unsupportedWrite(
      { entity: table.mapped?.name },
      `clear() while rows of ${name} refer to the table`,
      `Clear ${name} first, or use delete().`,
    );
  }
}

async function deleteAll(runner: QueryRunner, tables: readonly Referrer<Table>[]): Promise<void> {
  for (const { sql, mapped } of tables) {
    if (mapped)
      await runner.manager.createQueryBuilder().delete().from(mapped.metadata.target).callListeners(false).execute();
    else await runner.query(`DELETE FROM ${sql}`);
  }
}

/**
 * Runs `clear()`. Where rows must be read it becomes a DELETE, because TRUNCATE commits by itself on MySQL and
 * removes rows that the transaction cannot see on PostgreSQL.
 */
export async function clear(
  schema: Schema,
  runner: QueryRunner,
  path: string,
  { cascade }: { cascade?: boolean },
  plain: () => Promise<void>,
): Promise<void> {
  const table = writerOf(schema, path);
  if (!table) return plain();
  const { clearsByTruncate, supportsClearCascade } = schema.dialect.traits;
  // TypeORM refuses that itself.
  if (cascade && !supportsClearCascade) return plain();
  const reader = new Reader(schema, runner);
  const own = { sql: table.sql, mapped: table, columns: [] };
  const tables = cascade ? await withReferrers(reader, own) : [own];
  const needsRows = ({ mapped }: Referrer<Table>): boolean =>
    !!mapped &&
    (mapped.needsSubscriber ||
      mapped.usesTriggers ||
      mapped.isGuarded ||
      (!clearsByTruncate && mapped.deleteCascades.length > 0));
  if (!tables.some(needsRows)) return plain();

  await atomically(runner, async () => {
    // TRUNCATE ignores policies, and a DELETE would leave the rows that they hide.
    for (const { mapped } of clearsByTruncate ? tables : []) {
      if (mapped)
        await assertSeesAll(
          reader,
          mapped,
          `so clear() was not run. Use delete() for the rows that are visible. Or: ${SEE_ALL}`,
        );
    }
    if (!cascade) await refuseReferringRows(reader, own);
    const { catalog } = schema.dialect;
    const holdsItself = table.references.some(({ child, onDelete }) => child === table && !onDelete);
    await (holdsItself && catalog.withoutForeignKeys
      ? catalog.withoutForeignKeys(runner, () => deleteAll(runner, tables))
      : deleteAll(runner, tables));
  });
}
