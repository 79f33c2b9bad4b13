// Such a statement writes the very members that JavaScript would. Where it could not, an UPDATE fails on purpose, and so
// writes nothing. An INSERT leaves out its events, since to fail would use up its keys.

import type { EventColumn, UpdateWithEventParts, Attempt, EventParts, InsertWithEventParts } from '../with-event';
import { NOTES } from '../../values/packing';
import { ExactSql } from '../exact';
import { rowIdSql } from './triggers/expressions';
import { anyOf, allOf } from '../triggers/program';
import { chunks } from '../../support/collections';

/** Text that fails as an integer, with this word in the error's message. */
const GIVING_UP = 'rowkit_unfit';

/** Well below what an event may hold. */
const LONGEST_TEXT = 10_000_000;

/** A function takes at most 100 arguments. */
const MAX_PAIRS = 50;

interface Form {
  /** The member. A function for one type only makes the statement fail on a table that has another. */
  json(value: string): string;
  /** What must hold of a value that is not NULL, for that to be right. */
  fits?(value: string): string;
  /** The database's own text, and the condition under which it is kept beside the member. */
  exact?(value: string): { text: string; when: string };
}

const asText = (value: string): string => `CAST(${value} AS text)`;
const iso = (wall: string): string => `to_char(${wall}, 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`;
const inUtc = (value: string): string => `(${value} AT TIME ZONE 'UTC')`;
const isTime = (value: string, type: string): string =>
  `pg_typeof(${value}) = CAST('${type}' AS regtype) AND ${value} BETWEEN '1900-01-01 00:00+00' AND '9999-01-01 00:00+00'`;

const FORMS: Record<EventColumn['form'], Form> = {
  text: { json: String, fits: (value) => `octet_length(${value}) < ${LONGEST_TEXT}` },
  integer: { json: (value) => `int4pl(${value}, 0)` },
  bigint: { json: (value) => asText(`int8pl(${value}, 0)`) },
  boolean: { json: (value) => `(${value} AND TRUE)` },
  decimal: { json: String, fits: (value) => `${value} ~ '^-?[0-9]+([.][0-9]+)?$'` },
  date: { json: String, fits: (value) => `${value} ~ '^[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}$'` },
  timestamp: {
    json: iso,
    fits: (value) => isTime(value, 'timestamp'),
    exact: (value) => ({ text: asText(value), when: `${value} IS NOT NULL` }),
  },
  timestamptz: {
    json: (value) => iso(inUtc(value)),
    fits: (value) => isTime(value, 'timestamptz'),
    exact: (value) => ({
      text: `${asText(inUtc(value))} || '+00'`,
      when: `date_trunc('milliseconds', ${inUtc(value)}) <> ${inUtc(value)}`,
    }),
  },
};

const READ_AS_TEXT: readonly EventColumn['form'][] = ['text', 'decimal', 'date'];

/** Text as a literal that no setting reads in another way. */
const literal = (text: string): string => `E'${text.replace(/['\\]/g, '$&$&')}'`;

const optional = (when: string, name: string, json: string): string =>
  `CASE WHEN ${when} THEN jsonb_build_object(${literal(name)}, ${json}) ELSE '{}' END`;

const differs = ({ form }: EventColumn, index: number): string =>
  `rowkit_old_${index}${READ_AS_TEXT.includes(form) ? ' COLLATE "C"' : ''} IS DISTINCT FROM rowkit_new_${index}`;

/** The columns' values on one side of the write, with their exact forms: those that differ, or all of a new row. */
function members(columns: readonly EventColumn[], side: 'old' | 'new', which: 'changed' | 'all'): string {
  const notes: string[] = [];
  const all = columns.map((column, index) => {
    const { form, property, shownAs } = column;
    const value = `rowkit_${side}_${index}`;
    const json = shownAs ? `CAST(${literal(shownAs)} AS jsonb)` : FORMS[form].json(value);
    const exact = shownAs ? undefined : FORMS[form].exact?.(value);
    const note = `jsonb_build_object('type', '${form}', 'text', ${exact?.text}, 'of', ${json})`;
    const when = which === 'changed' ? [differs(column, index)] : [];
    if (exact) notes.push(optional([...when, exact.when].join(' AND '), property, note));
    return when[0] ? optional(when[0], property, json) : `${literal(property)}, ${json}`;
  });
  const objects =
    which === 'all' ? chunks(all, MAX_PAIRS).map((pairs) => `jsonb_build_object(${pairs.join(', ')})`) : all;
  const noted = `jsonb_build_object('${NOTES}', jsonb_build_object('exact', ${notes.join(' || ')}))`;
  if (notes.length > 0) objects.push(`COALESCE(NULLIF(${noted}, '{"${NOTES}":{"exact":{}}}'), '{}')`);
  return objects.join(' || ');
}

function read({ form, metadata, sql }: EventColumn, exact: ExactSql): string {
  return READ_AS_TEXT.includes(form) ? exact.select(metadata, sql) : sql;
}

function sideOf({ expected }: EventParts, side: 'old' | 'new', exact: ExactSql): string[] {
  return expected.map((column, index) => `${read(column, exact)} AS rowkit_${side}_${index}`);
}

/** What the write must return for `eventInsert`. */
function eventSource(event: EventParts, exact: ExactSql): string[] {
  const { key, links } = event;
  const id = key.form === 'text' ? rowIdSql(read(key, exact)) : asText(FORMS[key.form].json(key.sql));
  const linked = links.map(([, own], index) => `${own} AS rowkit_link_${index}`);
  return [...sideOf(event, 'new', exact), `${id} AS rowkit_id`, ...linked];
}

function eventInsert({ into, fields, links }: EventParts, details: string, previous: string, when: string): string {
  const values = [
    [fields.rowId, 'rowkit_id'],
    [fields.details, details],
    [fields.previous, previous],
    ...links.map(([column], index) => [column, `rowkit_link_${index}`]),
    ...fields.given,
  ];
  const [columns, list] = [0, 1].map((part) => values.map((value) => value[part]).join(', '));
  return `rowkit_event AS (INSERT INTO ${into} (${columns}) SELECT ${list} FROM rowkit_change WHERE ${when})`;
}

/** A prepared statement keeps its params' types. With these in its result, the server refuses it once a column has another. */
function typeGuards(columns: readonly string[]): { list: string[]; aliases: string[] } {
  const aliases = columns.map((_sql, index) => `rowkit_type_${index}`);
  return { list: columns.map((sql, index) => `CASE WHEN FALSE THEN ${sql} END AS ${aliases[index]}`), aliases };
}

export function updateWithEvent(
  { table, set, key: param, bound, returned, event }: UpdateWithEventParts,
  exact: ExactSql,
): string {
  const { key, expected, others } = event;
  const kept = [key.sql, ...others];
  const where = `WHERE ${key.sql} = ${param}`;
  const old = [...sideOf(event, 'old', exact), ...kept.map((sql, index) => `${sql} AS rowkit_kept_${index}`)];
  const guards = typeGuards([key.sql, ...bound]);
  const returning = [
    ...expected.map((_column, index) => `rowkit_old_${index}`),
    ...eventSource(event, exact),
    `record_image_eq(ROW(${kept.join(', ')}), ROW(${kept.map((_sql, index) => `rowkit_kept_${index}`).join(', ')})) AS rowkit_kept`,
    ...guards.list,
    ...(returned ? [returned.sql] : []),
  ];
  const changed = anyOf(expected.flatMap((column, index) => (column.counts ? differs(column, index) : [])));
  const fits = expected.flatMap((column, index) =>
    ['old', 'new'].flatMap((side) => {
      const test = FORMS[column.form].fits?.(`rowkit_${side}_${index}`);
      return test ? `(${differs(column, index)} AND NOT (${test})) IS NOT TRUE` : [];
    }),
  );
  const isFit = allOf(['rowkit_kept', 'count(*) OVER () = 1', ...fits]);
  const result = [
    `CAST(CASE WHEN ${isFit} THEN '0' ELSE '${GIVING_UP}' END AS integer) AS rowkit_fit`,
    `CASE WHEN ${changed} THEN rowkit_id END AS rowkit_row_id`,
    ...guards.aliases,
    ...(returned?.aliases ?? []),
  ];
  return [
    `WITH rowkit_change AS (UPDATE ${table} SET ${set}`,
    `FROM (SELECT ${old.join(', ')} FROM ${table} ${where} FOR NO KEY UPDATE) rowkit_old ${where} RETURNING ${returning.join(', ')}),`,
    eventInsert(event, members(expected, 'new', 'changed'), members(expected, 'old', 'changed'), changed),
    `SELECT ${result.join(', ')} FROM rowkit_change`,
  ].join(' ');
}

export function insertWithEvents(
  { insert, count, bound, returned, event }: InsertWithEventParts,
  exact: ExactSql,
): string {
  const guards = typeGuards(bound);
  const fits = event.expected.flatMap(({ form }, index) => {
    const test = FORMS[form].fits?.(`rowkit_new_${index}`);
    return test ? `(${test}) IS NOT FALSE` : [];
  });
  return [
    `WITH rowkit_change AS (${insert} RETURNING ${[returned.sql, ...eventSource(event, exact), ...guards.list].join(', ')}),`,
    `rowkit_all AS (SELECT count(*) = ${count} AS rowkit_fit FROM rowkit_change WHERE ${allOf(['TRUE', ...fits])}),`,
    eventInsert(event, members(event.expected, 'new', 'all'), 'NULL', '(SELECT rowkit_fit FROM rowkit_all)'),
    `SELECT ${[...returned.aliases, ...guards.aliases].join(', ')}, (SELECT rowkit_fit FROM rowkit_all) FROM rowkit_change`,
  ].join(' ');
}

/** Why an attempt failed, unless the same would have happened to the app's own statement. */
export function failureOf({ code, message }: { code?: unknown; message?: unknown }): Attempt['failure'] {
  // `pg` itself refuses a name whose text a tracer has changed.
  if (code === '26000' || code === '42P05' || String(message).startsWith('Prepared statements must be unique'))
    return 'pooler';
  if (/^(0A|42|54)/.test(String(code)) || (code === '22P02' && String(message).includes(GIVING_UP))) return 'unfit';
  return /^22/.test(String(code)) ? 'value' : undefined;
}
