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
  type TriggerObject,
  type Emission,
} from '../../triggers/program';
import type { TriggerCatalog } from '../../triggers/trigger-dialect';
import { type PostgresExpressions } from './expressions';
import { functionParts } from './function-body';
import {
  revokeAll,
  quoted,
  TRIGGER_NAMES,
  type SharedFunction,
  QUALIFIED,
  writerName,
  writerOf,
  commonFunctions,
  BEFORE_DELETE,
  WRONG_SCHEMA,
  FRAME,
} from './shared-functions';

/** The writer's settings change the text of some types. Each costs time for every row, so a function has only those that it needs. */
function stylesFor({ kinds, emissions }: TableProgram): string {
  if (kinds.includes('other'))
    return 'SET DateStyle = ISO SET IntervalStyle = postgres SET extra_float_digits = 1 SET bytea_output = hex';
  const hasTimes = kinds.includes('instant') || kinds.includes('date') || emissions.beforeDelete.length > 0;
  return hasTimes ? 'SET DateStyle = ISO' : '';
}

/** Puts back a function and its triggers as they were found, in one statement, so that the table is never without them. */
function restoration(table: SqlTable, signature: string, definition: string, triggers: readonly string[]): string {
  return `DO $install$ DECLARE holder text; BEGIN
${definition};
${revokeAll(quoted(signature))}
${TRIGGER_NAMES.map((name) => `DROP TRIGGER IF EXISTS ${name} ON ${table.sql};`).join('\n')}
${triggers.map((trigger) => `${trigger};`).join('\n')}
END $install$`;
}

function sharedObject(prefix: string, { name, signature, create }: SharedFunction): TriggerObject {
  return {
    name: prefix + name,
    table: undefined,
    isShared: true,
    create: [create],
    drop: [`DROP FUNCTION IF EXISTS ${prefix}${signature}`],
  };
}

/** One of our functions that is no trigger's own. */
interface FoundFunction {
  /** Quoted where it must be, as a function's body has it. */
  schema: string;
  name: string;
  args: string;
  definition: string;
  /** The place, from 1, of the prefix that means its schema. */
  place: string | null;
  used: string;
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

const ROW_COLUMN = /\b(?:OLD|NEW)\."((?:[^"]|"")+)"/g;
const OWN_TABLE = /\$table\$(.*?)\$table\$/;
const CALL = /("(?:[^"]|"")+"|[\w$]+)\.(rowkit_\w+)\(/g;
const EVENT_TABLE = /\bINSERT INTO (.+?) \(/g;

/** The SQLSTATEs for a column, a table, a function or a schema that is gone, and for a type that has changed under a prepared plan. */
const NO_LONGER_FITS = ['42703', '42P01', '42883', '3F000', '42804'];

const unquoted = (name: string): string => name.replaceAll('"', '');
const schemaIn = (name: string): string | undefined => unquoted(name).split('.', 1)[0];

/** For each table of the DataSource, the schema and name that the connection finds it under. */
type Meant = ReadonlyMap<SqlTable, string>;

function strayRecording(definition: string, meant: Meant): string | undefined {
  const isStray = (target: string): boolean => {
    const namesakes = [...meant].filter(([{ name }]) => target.endsWith(`.${name}`));
    return namesakes.length > 0 && namesakes.every(([, own]) => own !== target);
  };
  const stray = Array.from(definition.matchAll(EVENT_TABLE), ([, name = '']) => unquoted(name)).find(isStray);
  return stray && `records into ${stray}, which is not the event table of this DataSource`;
}

/** The functions that a definition calls, each as its schema and name. */
function callsIn(definition: string): string[] {
  return Array.from(definition.slice(definition.indexOf('\nAS ')).matchAll(CALL), ([call]) => call.slice(0, -1));
}

function defectOf(
  found: readonly Found[],
  table: SqlTable,
  meant: Meant,
  functions: readonly FoundFunction[],
): string | undefined {
  const { definition, columns } = found[0] as Found;
  const named = (pattern: RegExp): string[] => Array.from(definition.matchAll(pattern), ([, name = '']) => name);
  const working = found.filter(({ enabled }) => enabled === 'O' || enabled === 'A');
  if (working.length < (definition.includes(BEFORE_DELETE) ? 3 : 2))
    return 'is switched off, or a part of it is missing';
  const calls = [...new Set(callsIn(definition))];
  const called = calls.map((call) => functions.find(({ schema, name }) => `${schema}.${name}` === call)?.definition);
  if (called.includes(undefined)) return `calls ${calls[called.indexOf(undefined)]}, which is missing`;
  const stray = strayRecording([definition, ...called].join(), meant);
  if (stray) return stray;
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

/** Those in the schemas that `prefixes` mean, and in the schemas that are `called`. */
async function findFunctions(
  runner: QueryRunner,
  tables: readonly SqlTable[],
  prefixes: readonly string[],
  called: readonly string[],
): Promise<FoundFunction[]> {
  return (await runner.query(
    `SELECT quote_ident(nspname) AS schema, CAST(proname AS text) AS name, oidvectortypes(proargtypes) AS args, pg_get_functiondef(p.oid) AS definition,
       CAST(place AS text) AS place, CAST(EXISTS (
         SELECT FROM pg_catalog.pg_trigger t JOIN pg_catalog.pg_proc other ON other.oid = tgfoid
         WHERE other.pronamespace = p.pronamespace AND starts_with(other.proname, 'rowkit_') AND tgparentid = 0
           AND NOT tgrelid = ANY(ARRAY(SELECT to_regclass(name) FROM unnest(CAST($1 AS text[])) AS name WHERE to_regclass(name) IS NOT NULL))
       ) AS text) AS used
     FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace n ON n.oid = pronamespace
     LEFT JOIN unnest(CAST($2 AS text[])) WITH ORDINALITY AS given (prefix, place)
       ON n.oid = to_regnamespace(COALESCE(NULLIF(rtrim(prefix, '.'), ''), quote_ident(current_schema())))
     WHERE starts_with(proname, 'rowkit_') AND prokind = 'f' AND prorettype <> CAST('trigger' AS regtype)
       AND (place IS NOT NULL OR quote_ident(nspname) = ANY(CAST($3 AS text[]))) ORDER BY place, proname`,
    [tables.map(({ sql }) => sql), prefixes, called],
  )) as FoundFunction[];
}

export class PostgresTriggers implements TriggerCatalog {
  readonly firesOnCascade = true;
  readonly blocksSchemaChanges = false;

  constructor(private readonly expressions: PostgresExpressions) {}

  objectsFor(programs: readonly TableProgram[]): WantedObject[] {
    const shared = [...groupBy(programs, ({ table }) => table.prefix)].flatMap(([prefix, own]) => {
      const emissions = own.flatMap((program) => Object.values(program.emissions).flat());
      const writers = Array.from(groupBy(emissions, writerName).values(), (alike) =>
        writerOf(prefix, alike, this.expressions.table((alike[0] as Emission).into)),
      );
      return [...commonFunctions(prefix), ...writers].map((each) => ({ ...sharedObject(prefix, each), moments: [] }));
    });
    const triggers = programs.map((program) => {
      const { table } = program;
      const name = objectName(table);
      const signature = `${table.prefix}"${name}"()`;
      const parts = functionParts(program, (text) => this.expressions.literal(text));
      const given = [table.sql, signature, stylesFor(program)].map(quoted).join(', ');
      return {
        name,
        table,
        moments: [...MOMENTS],
        create: [
          `SELECT ${table.prefix}rowkit_install(${given}, ${parts.map((part) => `$body$${part}$body$`).join(', ')})`,
        ],
        madeBy: [FRAME],
        drop: [`DROP FUNCTION IF EXISTS ${signature} CASCADE`],
      };
    });
    return [...shared, ...triggers];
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
    const prefixes = [...new Set(tables.map(({ prefix }) => prefix))];
    const called = new Set(
      rows.flatMap(({ definition }) => callsIn(definition)).map((call) => call.replace(/\.\w+$/, '')),
    );
    const functions = await findFunctions(runner, tables, prefixes, [...called]);
    const meant = await qualifiedNames(runner, rows.length + functions.length > 0 ? tables : []);
    const shared = functions.flatMap(({ name, args, definition, place, used }) =>
      place === null
        ? []
        : {
            ...sharedObject(prefixes[Number(place) - 1] ?? '', {
              name,
              signature: `"${name}"(${args})`,
              create: definition.trim(),
            }),
            defect: strayRecording(definition, meant),
            isUsedElsewhere: used === 'true',
          },
    );
    const triggers = [...groupBy(rows, ({ place, name }) => `${place} ${name}`).values()].map((found) => {
      const { place, name, signature, definition } = found[0] as Found;
      const table = tables[Number(place) - 1] as SqlTable;
      return {
        name,
        table,
        defect: defectOf(found, table, meant, functions),
        create: [
          restoration(
            table,
            signature,
            definition.trim(),
            found.map(({ trigger }) => trigger),
          ),
        ],
        drop: [`DROP FUNCTION IF EXISTS ${signature} CASCADE`],
      };
    });
    return [...shared, ...triggers];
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
