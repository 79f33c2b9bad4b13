import type { QueryRunner } from 'typeorm';
import { atomically } from '../../connection/unit';
import { unsupportedWrite } from '../../errors';
import { readRows } from '../../rows/read';
import { Reader } from '../../rows/reader';
import { assertSeesAll, SEE_ALL } from '../../rows/visibility';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';

/** The table and all that refer to it, children first. */
function withReferrers(table: Table, seen = new Set<Table>()): Table[] {
  if (seen.has(table)) return [];
  seen.add(table);
  return [...table.references.flatMap(({ child }) => withReferrers(child, seen)), table];
}

/**
 * Runs `clear()`. Where rows must be followed it becomes a DELETE, because TRUNCATE commits by itself on MySQL and
 * removes rows that the transaction cannot see on PostgreSQL.
 */
export async function clear(
  schema: Schema,
  runner: QueryRunner,
  path: string,
  { cascade }: { cascade?: boolean },
  plain: () => Promise<void>,
): Promise<void> {
  const mapped = schema.tablesAt(path);
  const table = mapped.find(({ hasFeatures }) => hasFeatures) ?? mapped.find(({ involved }) => involved) ?? mapped[0];
  if (!table) return plain();
  const { clearsByTruncate } = schema.dialect.traits;
  // TypeORM refuses that itself.
  if (cascade && !schema.dialect.traits.supportsClearCascade) return plain();
  const tables = cascade ? withReferrers(table) : [table];
  if (
    !tables.some(
      (each) => each.needsSubscriber || each.captured || (!clearsByTruncate && each.deleteCascades.length > 0),
    )
  )
    return plain();

  await atomically(runner, async () => {
    // TRUNCATE ignores policies, and a DELETE would leave the rows that they hide.
    for (const each of clearsByTruncate ? tables : []) {
      await assertSeesAll(
        new Reader(schema, runner),
        each,
        `so clear() was not run. Use delete() for the rows that are visible. Or: ${SEE_ALL}`,
      );
    }
    // TRUNCATE never reaches other tables unasked, so neither may the DELETE that stands in for it.
    for (const { child, columns } of clearsByTruncate && !cascade ? table.references : []) {
      if (child === table) continue;
      const where = ` WHERE ${columns.map((column) => `${column.sql} IS NOT NULL`).join(' AND ')}`;
      if (
        (await readRows(new Reader(schema, runner), child, { where, limit: 1, params: {} }, 'none', 'key')).length === 0
      )
        continue;
      throw unsupportedWrite(
        { entity: table.name },
        `clear() while rows of ${child.name} refer to the table`,
        `Clear ${child.name} first, or use delete().`,
      );
    }
    for (const { metadata } of tables) {
      await runner.manager.createQueryBuilder().delete().from(metadata.target).callListeners(false).execute();
    }
  });
}
