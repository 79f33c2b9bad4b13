// dialects/postgres/triggers/ makes a PL/pgSQL function for each table, and the triggers that call it.
import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { groupBy } from '../../../support/collections';
import {
  missingColumn,
  MOMENTS,
  objectName,
  type InstalledObject,
  type SqlTable,
  type TableProgram,
  type WantedObject,
} from '../../triggers/program';
import type { TriggerCatalog } from '../../triggers/trigger-dialect';
import { POSTGIS_SCHEMA, TABLE_PLACEHOLDER, type PostgresExpressions } from './expressions';
import { BEFORE_DELETE, beforeDelete, functionBody, OWN_TABLE, WRONG_SCHEMA } from './function-body';

/** Triggers fire in the order of their names. Ours record before others can write again, and look ahead after all others. */
const [RECORD, TRUNCATE, PREDELETE] = ['_rowkit_record', 'zz_rowkit_truncate', 'zz_rowkit_predelete'];

/** The writer's settings change the text of some types. */
const STYLES = `SET DateStyle = 'ISO' SET IntervalStyle = 'postgres' SET extra_float_digits = 1 SET bytea_output = 'hex'`;

const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** Takes the right to execute from everyone but the owner, those with default privileges included. */
function revokeAll(signature: string): string {
  const own = `FROM pg_catalog.pg_proc, aclexplode(proacl) WHERE oid = CAST(${quoted(signature)} AS regprocedure) AND grantee <> proowner`;
  return `REVOKE ALL ON FUNCTION ${signature} FROM PUBLIC;
FOR holder IN SELECT CAST(CAST(grantee AS regrole) AS text) ${own} LOOP
  EXECUTE concat(${quoted(`REVOKE ALL ON FUNCTION ${signature} FROM `)}, holder);
END LOOP;`;
}

/** One statement, so that the table is never without its triggers. */
function installation(table: SqlTable, signature: string, definition: string, triggers: readonly string[]): string {
  return `DO $install$ DECLARE holder text; BEGIN
${definition};
${revokeAll(signature)}
${[RECORD, TRUNCATE, PREDELETE].map((name) => `DROP TRIGGER IF EXISTS ${name} ON ${table.sql};`).join('\n')}
${triggers.map((trigger) => `${trigger};`).join('\n')}
END $install$`;
}

/** The function has a fixed `search_path`, so it names each table with the schema in which installing finds it. */
function withSchemas(definition: string): string {
  const replacements = new Map<string, string>();
  for (const [placeholder, hex = ''] of definition.matchAll(TABLE_PLACEHOLDER)) {
    const name = quoted(Buffer.from(hex, 'hex').toString());
    replacements.set(placeholder, `SELECT ${QUALIFIED} FROM pg_catalog.pg_class WHERE oid = CAST(${name} AS regclass)`);
  }
  if (definition.includes(POSTGIS_SCHEMA)) {
    replacements.set(
      POSTGIS_SCHEMA,
      `SELECT CAST(CAST(extnamespace AS regnamespace) AS text) FROM pg_catalog.pg_extension WHERE extname = 'postgis'`,
    );
  }
  return `EXECUTE ${[...replacements].reduce((text, [from, to]) => `replace(${text}, '${from}', (${to}))`, `$function$${definition}$function$`)}`;
}

interface Found {
  place: string;
  name: string;
  signature: string;
  definition: string;
  trigger: string;
  enabled: string;
  /** The table's columns, as JSON. */
  columns: string;
}

/** The name of the relation in a row of `pg_class`, with its schema. */
const QUALIFIED = `concat(CAST(relnamespace AS regnamespace), '.', quote_ident(relname))`;

const ROW_COLUMN = /\b(?:OLD|NEW)\."((?:[^"]|"")+)"/g;
const EVENT_TABLE = /\bINSERT INTO (.+?) \(/g;

/** The SQLSTATEs for a column or a table that is gone, and for a type that has changed under a prepared plan. */
const NO_LONGER_FITS = ['42703', '42P01', '42804'];

const unquoted = (name: string): string => name.replaceAll('"', '');
const schemaIn = (name: string): string | undefined => unquoted(name).split('.', 1)[0];

/** `meant` has, for each table of the DataSource, the schema and name that the connection finds it under. */
function defectOf(found: readonly Found[], table: SqlTable, meant: ReadonlyMap<SqlTable, string>): string | undefined {
  const { definition, columns } = found[0] as Found;
  const named = (pattern: RegExp): string[] => Array.from(definition.matchAll(pattern), ([, name = '']) => name);
  const working = found.filter(({ enabled }) => enabled === 'O' || enabled === 'A');
  if (working.length < (definition.includes(BEFORE_DELETE) ? 3 : 2))
    return 'is switched off, or a part of it is missing';

  const isStray = (target: string): boolean => {
    const namesakes = [...meant].filter(([{ name }]) => target.endsWith(`.${name}`));
    return namesakes.length > 0 && namesakes.every(([, own]) => own !== target);
  };
  const stray = named(EVENT_TABLE).map(unquoted).find(isStray);
  if (stray) return `records into ${stray}, which is not the event table of this DataSource`;
  const [, own] = OWN_TABLE.exec(definition) ?? [];
  if (own && schemaIn(own) !== schemaIn(meant.get(table) ?? '')) return `was made for ${own}`;
  return missingColumn(
    named(ROW_COLUMN).map((name) => name.replaceAll('""', '"')),
    JSON.parse(columns) as string[],
  );
}

async function qualifiedNames(runner: QueryRunner, tables: readonly SqlTable[]): Promise<Map<SqlTable, string>> {
  const rows = (await runner.query(
    `SELECT (SELECT ${QUALIFIED} FROM pg_catalog.pg_class WHERE oid = to_regclass(given.name)) AS name
     FROM unnest(CAST($1 AS text[])) WITH ORDINALITY AS given (name, place) ORDER BY place`,
    [tables.map(({ sql }) => sql)],
  )) as { name: string | null }[];
  return new Map(tables.map((table, index) => [table, unquoted(rows[index]?.name ?? '')]));
}

export class PostgresTriggers implements TriggerCatalog {
  readonly firesOnCascade = true;
  readonly blocksSchemaChanges = false;

  constructor(private readonly expressions: PostgresExpressions) {}

  objectsFor(programs: readonly TableProgram[]): WantedObject[] {
    return programs.map((program) => {
      const { table } = program;
      const name = objectName(table);
      const signature = `${table.prefix}"${name}"()`;
      const body = functionBody(program, (other) => this.expressions.table(other));
      const settings = `SET search_path = pg_catalog, pg_temp${body.includes('"sql"') ? ` ${STYLES}` : ''}`;
      const definition = `CREATE OR REPLACE FUNCTION ${signature} RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER ${settings} AS $body$${body}$body$`;
      const trigger = (own: string, when: string, each: string): string =>
        `CREATE TRIGGER ${own} ${when} ON ${table.sql} FOR EACH ${each} EXECUTE FUNCTION ${signature}`;
      const triggers = [
        trigger(RECORD, 'AFTER INSERT OR UPDATE OR DELETE', 'ROW'),
        trigger(TRUNCATE, 'BEFORE TRUNCATE', 'STATEMENT'),
        ...(beforeDelete(program).length > 0 ? [trigger(PREDELETE, 'BEFORE DELETE', 'ROW')] : []),
      ];
      return {
        name,
        table,
        moments: [...MOMENTS],
        create: [installation(table, signature, withSchemas(definition), triggers)],
        drop: [`DROP FUNCTION IF EXISTS ${signature} CASCADE`],
      };
    });
  }

  async installed(runner: QueryRunner, tables: readonly SqlTable[]): Promise<InstalledObject[]> {
    const rows = (await runner.query(
      `SELECT CAST(place AS text) AS place, CAST(proname AS text) AS name, CAST(CAST(p.oid AS regprocedure) AS text) AS signature,
         pg_get_functiondef(p.oid) AS definition, pg_get_triggerdef(t.oid) AS trigger, CAST(tgenabled AS text) AS enabled,
         (SELECT CAST(json_agg(attname) AS text) FROM pg_catalog.pg_attribute WHERE attrelid = tgrelid AND NOT attisdropped) AS columns
       FROM unnest(CAST($1 AS text[])) WITH ORDINALITY AS given (name, place)
       JOIN pg_catalog.pg_trigger t ON tgrelid = to_regclass(given.name) JOIN pg_catalog.pg_proc p ON p.oid = tgfoid
       WHERE starts_with(proname, 'rowkit_') AND COALESCE(to_jsonb(t) ->> 'tgparentid', '0') = '0' ORDER BY place, tgname`,
      [tables.map(({ sql }) => sql)],
    )) as Found[];
    const meant = await qualifiedNames(runner, rows.length > 0 ? tables : []);
    return [...groupBy(rows, ({ place, name }) => `${place} ${name}`).values()].map((found) => {
      const { place, name, signature, definition } = found[0] as Found;
      const table = tables[Number(place) - 1] as SqlTable;
      return {
        name,
        table,
        defect: defectOf(found, table, meant),
        create: [
          installation(
            table,
            signature,
            definition.trim(),
            found.map(({ trigger }) => trigger),
          ),
        ],
        drop: [`DROP FUNCTION IF EXISTS ${signature} CASCADE`],
      };
    });
  }

  isOutdatedError(_runner: QueryRunner, { code, where }: ObjectLiteral): Promise<boolean> {
    // The innermost function comes first. It may be a trigger of the app's on the event table.
    const failed = String(where)
      .split('\n')
      .find((line) => line.includes('PL/pgSQL'));
    return Promise.resolve(
      code === WRONG_SCHEMA || (NO_LONGER_FITS.includes(String(code)) && !!failed?.includes('rowkit_')),
    );
  }
}
