import type { QueryRunner } from 'typeorm';
import {
  Catalog,
  TableCopies,
  type HiddenBy,
  type Referrer,
  type Settings,
  type TableName,
  type WriteCounts,
} from '../catalog';
import { groupBy } from '../../support/collections';
import { PostgresText } from './sql-text';

export class PostgresCatalog extends Catalog {
  async hiddenBy(runner: QueryRunner, { sql }: TableName): Promise<HiddenBy> {
    const cause = `CASE WHEN row_security_active(oid) THEN 'row-level security' WHEN relkind = 'v' THEN 'a view' END`;
    const [row] = (await runner.query(
      `SELECT ${cause} AS cause FROM pg_catalog.pg_class WHERE oid = CAST($1 AS regclass)`,
      [sql],
    )) as { cause: HiddenBy | null }[];
    return row?.cause ?? undefined;
  }

  async usesSnapshot(runner: QueryRunner): Promise<boolean> {
    const [row] = (await runner.query(`SELECT current_setting('transaction_isolation') AS level`)) as {
      level: string;
    }[];
    return !row?.level.startsWith('read');
  }

  override async countWritesUnderPolicies<T extends TableName>(
    runner: QueryRunner,
    tables: readonly T[],
  ): Promise<Map<T, WriteCounts>> {
    // A foreign key's action ignores the policies, and the statistics count what it does.
    const parts = 'SELECT CAST(name AS oid) AS part UNION SELECT CAST(relid AS oid) FROM pg_partition_tree(name)';
    const sum = (what: string): string =>
      `(SELECT CAST(sum(pg_stat_get_xact_tuples_${what}(part)) AS text) FROM (${parts}) parts) AS ${what}`;
    const list = `CAST(place AS text) AS place, current_setting('track_counts') AS counts, ${sum('deleted')}, ${sum('updated')}`;
    const from = 'unnest(CAST($1 AS regclass[])) WITH ORDINALITY AS given (name, place)';
    const rows = (await runner.query(`SELECT ${list} FROM ${from} WHERE row_security_active(name)`, [
      tables.map(({ sql }) => sql),
    ])) as Record<string, string>[];
    return new Map(
      rows.map(({ place, counts, deleted, updated }) => [
        tables[Number(place) - 1] as T,
        counts === 'on' ? { deleted: Number(deleted), updated: Number(updated) } : undefined,
      ]),
    );
  }

  override async saveSettings(runner: QueryRunner): Promise<Settings> {
    const [row] = (await runner.query(
      `SELECT current_setting('search_path') AS path, current_setting('role') AS role`,
    )) as Record<'path' | 'role', string>[];
    return {
      restore: async () =>
        void (await runner.query(`SELECT set_config($1, $2, true), set_config($3, $4, true)`, [
          'search_path',
          row?.path,
          'role',
          row?.role,
        ])),
    };
  }

  override async identify(runner: QueryRunner, { sql }: TableName): Promise<string> {
    const [row] = (await runner.query('SELECT CAST(CAST(to_regclass($1) AS oid) AS text) AS id', [sql])) as {
      id: string | null;
    }[];
    return String(row?.id);
  }

  override async copiesOf<T extends TableName>(
    runner: QueryRunner,
    tables: readonly T[],
  ): Promise<Map<T, TableCopies>> {
    const given = tables.map(({ sql, metadata }, place) => ({
      place,
      sql,
      name: metadata.tableName,
      columns: metadata.nonVirtualColumns
        .filter(({ isVirtualProperty }) => !isVirtualProperty)
        .map(({ databaseName }) => databaseName),
    }));
    const rows = (await runner.query(
      `SELECT CAST(place AS text) AS place, CAST(CAST(relnamespace AS regnamespace) AS text) AS schema, CAST(c.oid = to_regclass(sql) AS text) AS own
       FROM json_to_recordset($1) AS given (place int, sql text, name name, columns name[])
       JOIN pg_catalog.pg_class c ON relname = given.name AND relkind IN ('r', 'p') AND relpersistence <> 't'
       WHERE columns <@ ARRAY(SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = c.oid)`,
      [JSON.stringify(given)],
    )) as Record<'place' | 'schema' | 'own', string>[];
    const byPlace = groupBy(rows, ({ place }) => Number(place));
    return new Map(
      tables.map((table, place) => {
        const copies = byPlace.get(place) ?? [];
        return [
          table,
          { own: copies.find(({ own }) => own === 'true')?.schema, all: copies.map(({ schema }) => schema) },
        ];
      }),
    );
  }

  override async findRoutedRows(runner: QueryRunner, { sql }: TableName): Promise<string | undefined> {
    // The three lowest bits of a trigger's type say FOR EACH ROW, BEFORE and INSERT.
    const rows = (await runner.query(
      `SELECT 1 FROM pg_catalog.pg_class c JOIN pg_catalog.pg_inherits ON inhparent = c.oid JOIN pg_catalog.pg_trigger ON tgrelid = c.oid
       WHERE c.oid = CAST($1 AS regclass) AND relkind = 'r' AND tgtype & 7 = 7 AND tgenabled <> 'D' LIMIT 1`,
      [sql],
    )) as unknown[];
    return rows.length > 0 ? 'age(xmin) <= 0' : undefined;
  }

  override async callsStableFunction(runner: QueryRunner, expression: string): Promise<boolean> {
    const names = new PostgresText(expression).calledFunctions;
    const sql = `SELECT 1 FROM pg_catalog.pg_proc WHERE proname = ANY($1) AND provolatile = 's' AND pronamespace <> CAST('pg_catalog' AS regnamespace)`;
    return names.length > 0 && ((await runner.query(sql, [names])) as unknown[]).length > 0;
  }

  override async referrersOf<T extends TableName>(
    runner: QueryRunner,
    table: Referrer<T>,
    known: readonly T[],
  ): Promise<Referrer<T>[]> {
    const rows = (await runner.query(
      `SELECT CAST(CAST(conrelid AS regclass) AS text) AS name,
         (SELECT CAST(json_agg(quote_ident(attname)) AS text) FROM pg_catalog.pg_attribute WHERE attrelid = conrelid AND attnum = ANY(conkey)) AS columns,
         (SELECT CAST(min(place) AS text) FROM unnest(CAST($2 AS text[])) WITH ORDINALITY AS given (name, place) WHERE to_regclass(name) = conrelid) AS place
       FROM pg_catalog.pg_constraint WHERE confrelid = CAST($1 AS regclass) AND conrelid <> confrelid AND conparentid = 0`,
      [table.sql, known.map(({ sql }) => sql)],
    )) as Record<'name' | 'columns' | 'place', string>[];
    return rows.map(({ name, columns, place }) => {
      const mapped = known[Number(place) - 1];
      return { sql: mapped?.sql ?? name, mapped, columns: JSON.parse(columns) as string[] };
    });
  }

  override async checkDeferred(runner: QueryRunner): Promise<void> {
    await runner.query('SET CONSTRAINTS ALL IMMEDIATE');
  }
}
