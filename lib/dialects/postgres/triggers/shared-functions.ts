// What the triggers of one schema share. None has rights of its own: each runs as the trigger that calls it, and under its
// `search_path`. Their arguments have exact types and no defaults, so that nobody's overload can be a better match.

import { PAUSED } from '../../triggers/context';
import { READ_COMMENT, USUAL_COMMENT, AUTHOR } from './comment';
import { POSTGIS_SCHEMA, rowIdSql } from './expressions';
import { MANIFEST, type Emission, shortHash, insertHead } from '../../triggers/program';
import { NOTES } from '../../../values/packing';

export interface SharedFunction {
  name: string;
  /** With the types of its arguments, and without its schema. */
  signature: string;
  create: string;
}

/** Triggers fire in the order of their names. Ours record before others can write again, and look ahead after all others. */
export const TRIGGER_NAMES = ['_rowkit_record', 'zz_rowkit_truncate', 'zz_rowkit_predelete'] as const;

/** The SQLSTATE with which a trigger refuses a table that it was not made for. */
export const WRONG_SCHEMA = 'RK001';

/** The name of the relation in a row of `pg_class`, with its schema. */
export const QUALIFIED = `concat(CAST(relnamespace AS regnamespace), '.', quote_ident(relname))`;

/** Marks the part of a function that needs the trigger before a delete. */
export const BEFORE_DELETE = `TG_WHEN = 'BEFORE'`;

/** Empties the old and the new members of an update. */
export const NO_CHANGE = `change = ARRAY['{}', '{}']::jsonb[];`;

export const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** Past this length, a statement's trigger context is kept in a setting, since finding it means copying and searching the statement for each row. */
const LONG_STATEMENT = 10_000;

const setting = (name: string): string => `NULLIF(current_setting('rowkit.${name}', true), '')`;
const encoded = (text: string): string => `encode(convert_to(${text}, 'UTF8'), 'base64')`;

const STAMP = `(encode(timestamptz_send(statement_timestamp()), 'hex') || '|')`;
const DIGEST = `left(encode(sha256(convert_to(concat(txid_current(), ' ', extract(epoch FROM now())), 'UTF8')), 'hex'), 32)`;
const OWN_ID = `CAST(CAST(overlay(overlay(${DIGEST} PLACING '4' FROM 13) PLACING '8' FROM 17) AS uuid) AS text)`;

const IS_OWN_WRITE = `${AUTHOR.context} IS NOT NULL AND starts_with(own, quote_ident(found_in) || '.')`;

const ROOT = `COALESCE(CAST(pg_partition_root(target) AS oid), (SELECT min(inhparent) FROM pg_inherits WHERE inhrelid = target), target)`;

/**
 * Reads the statement's comment, or else the settings of another client. A trigger names each event table with its schema,
 * so once that has been renamed or copied, it would record into another tenant's table. A partition may be in any schema.
 * The server prepares each expression anew in each transaction, so an app's short statement takes only three.
 */
const AUTHOR_BODY = `
DECLARE
  parts text[] = CASE WHEN ${setting('statement')} IS NULL THEN ${USUAL_COMMENT.parts} END;
  author text[] = string_to_array(${USUAL_COMMENT.fields}, ' ', '-');
  fields text;
  statement text;
BEGIN
  IF ${USUAL_COMMENT.isSure} AND octet_length(parts[1] || parts[2]) < ${LONG_STATEMENT} AND ${IS_OWN_WRITE} THEN RETURN author; END IF;
  fields = ${setting('statement')};
  IF fields IS NOT NULL AND starts_with(fields, ${STAMP}) THEN fields = split_part(fields, '|', 2);
  ELSE
    statement = current_query();
    ${READ_COMMENT}
    IF octet_length(statement) > ${LONG_STATEMENT} THEN PERFORM set_config('rowkit.statement', ${STAMP} || fields, true); END IF;
  END IF;
  author = string_to_array(fields, ' ', '-');
  IF ${IS_OWN_WRITE} THEN RETURN author; END IF;
  IF ${AUTHOR.flags} = '${PAUSED}' OR (${AUTHOR.context} IS NULL AND ${setting('flags')} = '${PAUSED}') THEN RETURN NULL; END IF;
  IF NOT starts_with(own, quote_ident(found_in) || '.') THEN
    IF NOT starts_with(own, (SELECT concat(CAST(relnamespace AS regnamespace), '.') FROM pg_class WHERE oid = ${ROOT})) THEN
      RAISE EXCEPTION 'The typeorm-rowkit trigger on % was made for another schema', CAST(target AS regclass) USING ERRCODE = '${WRONG_SCHEMA}';
    END IF;
  END IF;
  IF ${AUTHOR.context} IS NOT NULL THEN RETURN author; END IF;
  RETURN ARRAY['', COALESCE(${AUTHOR.flags}, ''), COALESCE(${setting('transaction_id')}, ${OWN_ID}), NULL,
    ${encoded(setting('actor'))},
    ${encoded(`COALESCE(${setting('context')}, CAST(json_build_object('rowkit', 'sql', 'user', session_user) AS text))`)}];
END`;

const ROWS_BODY = `
DECLARE
  found_rows refcursor;
BEGIN
  IF row_security_active(target) OR current_setting('transaction_isolation') NOT LIKE 'read %' THEN
    RAISE EXCEPTION 'typeorm-rowkit cannot see every row that this TRUNCATE of % would remove. Use DELETE, or READ COMMITTED.', CAST(target AS regclass);
  END IF;
  OPEN found_rows NO SCROLL FOR EXECUTE concat('SELECT * FROM ', CAST(target AS regclass));
  RETURN found_rows;
END`;

/** A trigger has a fixed `search_path`, so it names each table and function with the schema in which installing finds it. */
const resolveBody = (prefix: string): string => `
DECLARE
  hex text;
BEGIN
  FOR hex IN SELECT (regexp_matches(code, '<rowkit table ([0-9a-f]+)>', 'g'))[1] LOOP
    code = replace(code, '<rowkit table ' || hex || '>', (SELECT ${QUALIFIED} FROM pg_catalog.pg_class WHERE oid = CAST(convert_from(decode(hex, 'hex'), 'UTF8') AS regclass)));
  END LOOP;
  IF strpos(code, '${POSTGIS_SCHEMA}') > 0 THEN
    code = replace(code, '${POSTGIS_SCHEMA}', (SELECT CAST(CAST(extnamespace AS regnamespace) AS text) FROM pg_catalog.pg_extension WHERE extname = 'postgis'));
  END IF;
  RETURN regexp_replace(code, '(?<=[ (])@(?=[a-z_0-9]+[(])', ${prefix ? `CAST(CAST(${quoted(prefix.slice(0, -1))} AS regnamespace) AS text)` : 'quote_ident(current_schema())'} || '.rowkit_', 'g');
END`;

/** Takes the right to execute from everyone but the owner, those with default privileges included. `signature` is SQL for its text. */
export const revokeAll = (
  signature: string,
): string => `EXECUTE concat('REVOKE ALL ON FUNCTION ', ${signature}, ' FROM PUBLIC');
  FOR holder IN SELECT CAST(CAST(grantee AS regrole) AS text) FROM pg_catalog.pg_proc, aclexplode(proacl) WHERE oid = CAST(${signature} AS regprocedure) AND grantee <> proowner LOOP
    EXECUTE concat('REVOKE ALL ON FUNCTION ', ${signature}, ' FROM ', holder);
  END LOOP;`;

/**
 * The function behind all of a table's triggers, given the table, and its code for an update and for whole rows. A
 * TRUNCATE goes round the loop for each row. Any other write goes round once, unless it is an update that returns before.
 */
export const FRAME = `#variable_conflict use_variable
DECLARE
  author text[] = @author($table$%s$table$, TG_TABLE_SCHEMA, TG_RELID);
  change jsonb[];
  gone refcursor;
  written boolean;
BEGIN
  IF author IS NULL THEN RETURN OLD;
  ELSIF TG_OP = 'UPDATE' THEN ${NO_CHANGE} %s
  ELSIF TG_OP = 'TRUNCATE' THEN gone = @rows(TG_RELID);
  END IF;
  LOOP
    IF gone IS NOT NULL THEN FETCH gone INTO OLD; EXIT WHEN NOT FOUND; END IF; %s
    IF gone IS NULL THEN RETURN OLD; END IF;
  END LOOP;
  CLOSE gone;
  RETURN NULL;
END`;

const trigger = (name: string, when: string, each: string): string =>
  `EXECUTE format('CREATE TRIGGER ${name} ${when} ON %s FOR EACH ${each} EXECUTE FUNCTION %s', target, signature);`;

/** Makes a table's function and its triggers in one statement, so that the table is never without them. */
const installBody = (prefix: string): string => `
DECLARE
  target text = (SELECT ${QUALIFIED} FROM pg_catalog.pg_class WHERE oid = CAST(given AS regclass));
  holder text;
BEGIN
  EXECUTE format('CREATE OR REPLACE FUNCTION %s RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp %s AS %L',
    signature, settings, ${prefix}rowkit_resolve(format($frame$${FRAME}$frame$, target, on_update, on_rows)));
  ${revokeAll('signature')}
  ${TRIGGER_NAMES.map((name) => `EXECUTE 'DROP TRIGGER IF EXISTS ${name} ON ' || target;`).join('\n  ')}
  ${trigger(TRIGGER_NAMES[0], 'AFTER INSERT OR UPDATE OR DELETE', 'ROW')}
  ${trigger(TRIGGER_NAMES[1], 'BEFORE TRUNCATE', 'STATEMENT')}
  IF strpos(on_rows, ${quoted(BEFORE_DELETE)}) > 0 THEN
    ${trigger(TRIGGER_NAMES[2], 'BEFORE DELETE', 'ROW')}
  END IF;
END`;

function define(prefix: string, name: string, args: string, returns: string, body: string): SharedFunction {
  const language = /^\s*(DECLARE|BEGIN)/.test(body) ? 'plpgsql' : 'sql STABLE';
  return {
    name,
    signature: `"${name}"(${args.replace(/\w+ (?=\w)/g, '')})`,
    create: `CREATE OR REPLACE FUNCTION ${prefix}"${name}"(${args}) RETURNS ${returns} LANGUAGE ${language} AS $body$ /* ${MANIFEST} */ ${body}\n$body$`,
  };
}

const ADD_BODY = 'SELECT ARRAY[change[1] || jsonb_build_object(name, was), change[2] || jsonb_build_object(name, now)]';

const mark = (type: string): string => `jsonb_build_object('$rowkit', 'sql', 'type', ${type}, 'text', value)`;

/** The server writes such a function into the expression that calls it. */
const form = (type: string, isOrdinary?: string): string =>
  `SELECT CASE ${isOrdinary ? `WHEN ${isOrdinary} THEN CAST(value AS jsonb) ` : ''}WHEN value IS NOT NULL THEN ${mark(type)} END`;

/** Those that do not depend on the entities. */
export function commonFunctions(prefix: string): SharedFunction[] {
  const isShortInteger = `octet_length(value) < 16 AND ltrim(value, '-0123456789') = ''`;
  return [
    define(prefix, 'rowkit_resolve', 'code text', 'text', resolveBody(prefix)),
    define(
      prefix,
      'rowkit_install',
      'given text, signature text, settings text, on_update text, on_rows text',
      'void',
      installBody(prefix),
    ),
    define(prefix, 'rowkit_author', 'own text, found_in name, target oid', 'text[]', AUTHOR_BODY),
    define(prefix, 'rowkit_rows', 'target oid', 'refcursor', ROWS_BODY),
    define(prefix, 'rowkit_row_id', 'key text', 'text', `BEGIN RETURN ${rowIdSql('key')}; END`),
    define(prefix, 'rowkit_add', 'change jsonb[], name text, was jsonb, now jsonb', 'jsonb[]', ADD_BODY),
    define(prefix, 'rowkit_text', 'value text', 'jsonb', 'SELECT to_jsonb(value)'),
    define(prefix, 'rowkit_mark', 'type text, value text', 'jsonb', form('type')),
    define(prefix, 'rowkit_integer', 'value text', 'jsonb', form(`'integer'`, isShortInteger)),
    define(prefix, 'rowkit_boolean', 'value text', 'jsonb', form(`'boolean'`, `value IN ('true', 'false')`)),
  ];
}

const ARGUMENTS: Record<string, string> = {
  entity: 'entity',
  rowId: 'row_id',
  event: 'event',
  details: 'details',
  previous: 'previous',
};

/** Emissions that fill in the same columns of one event table share a function that inserts their events. */
export function writerName({ into, values }: Emission): string {
  const extras = values.filter(({ field }) => !(field in ARGUMENTS));
  const shape = extras.map(({ field, column, sql }) => (field === 'link' ? column : column + sql));
  const isPlain = shape.length === 0 && !into.prefix && /^[a-z_0-9]{1,40}$/.test(into.name);
  return `rowkit_into_${isPlain ? into.name : shortHash([into.sql, ...shape].join())}`;
}

/** The call of an emission's writer. */
export function writerCall(emission: Emission): string {
  const { token, values } = emission;
  const given = Object.keys(ARGUMENTS).map((name) => values.find(({ field }) => field === name)?.sql ?? 'NULL::jsonb');
  const links = values.filter(({ field }) => field === 'link').map(({ sql }) => `${sql}::text`);
  return `@${writerName(emission).slice('rowkit_'.length)}(author, ${token}, ${given.join(', ')}${links.length > 0 ? `, ARRAY[${links.join(', ')}]` : ''})`;
}

/** The writer for `emissions`, which have the same `writerName`. `table` names their event table. */
export function writerOf(prefix: string, emissions: readonly Emission[], table: string): SharedFunction {
  const hasPrevious = ({ values }: Emission): boolean => values.some(({ field }) => field === 'previous');
  const emission = emissions.reduce((best, each) => (!hasPrevious(best) && hasPrevious(each) ? each : best));
  const links = emission.values.filter(({ field }) => field === 'link');
  const values = [...emission.values, ...emission.stamp];
  const list = values.map((value) => {
    const sql = value.field === 'link' ? `link_${links.indexOf(value)}` : (ARGUMENTS[value.field] ?? value.sql);
    return value.type ? `CAST(${sql} AS ${value.type})` : sql;
  });
  const body = `
DECLARE${links.map(({ column }, index) => `\n  link_${index} ${table}.${column}%TYPE = links[${index + 1}];`).join('')}
BEGIN
  IF strpos(${AUTHOR.flags}, token) > 0 THEN RETURN false; END IF;
  IF ${AUTHOR.undoes} IS NOT NULL THEN
    details = jsonb_set(details, ARRAY['${NOTES}'], COALESCE(details -> '${NOTES}', '{}') || jsonb_build_object('undoes', ${AUTHOR.undoes}));
  END IF;
  ${insertHead(values, table)}
    VALUES (${list.join(', ')});
  RETURN true;
END`;
  const args = `author text[], token text, entity text, row_id text, event text, details jsonb, previous jsonb${links.length > 0 ? ', links text[]' : ''}`;
  const writer = define(prefix, writerName(emission), args, 'boolean', body);
  return {
    ...writer,
    create: `DO $install$ BEGIN EXECUTE ${prefix}rowkit_resolve($function$${writer.create}$function$); END $install$`,
  };
}
