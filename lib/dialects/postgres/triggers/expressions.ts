import { dataSourceOf, type ColumnMetadata } from '../../../typeorm/internals';
import type { Kind } from '../../../values/kinds';
import { ROW_ID_LENGTH } from '../../../values/row-id';
import { TriggerExpressions, type ContextSql, type TriggerColumn, type Gathered } from '../../triggers/expressions';
import type { SqlTable, ColumnChange, JsonMember } from '../../triggers/program';
import { decoded, AUTHOR } from './comment';
import { chunks } from '../../../support/collections';

const COMPARED_BY_VALUE: readonly Kind[] = ['integer', 'bigint', 'boolean', 'uuid', 'date', 'instant', 'bytes'];

/** Stands for the schema that has PostGIS, and for a table whose entity names no schema. Both are settled on installing. */
export const POSTGIS_SCHEMA = '<rowkit postgis>';

export function tablePlaceholder({ sql }: SqlTable): string {
  return `<rowkit table ${Buffer.from(sql).toString('hex')}>`;
}

/** `jsonb_build_object` takes at most 100 arguments. */
const MEMBERS_AT_ONCE = 50;

/** A function's body gets no params, so it may have the short casts that TypeORM would take for some. */
const withShortCast = (sql: string): string => sql.replace(/^CAST\(([\w.]+"[^"]*") AS text\)$/, '$1::text');

/** JSON is `jsonb` here, and not text. `@name` is the function `rowkit_name` of `shared-functions.ts`. */
export class PostgresExpressions extends TriggerExpressions {
  readonly triggerContext: ContextSql = {
    actor: decoded(AUTHOR.actor),
    context: `NULLIF(${decoded(AUTHOR.context)}, 'null')`,
    transactionId: AUTHOR.transactionId,
    flags: AUTHOR.flags,
  };

  override table(table: SqlTable): string {
    return table.prefix ? table.sql : tablePlaceholder(table);
  }

  override has(text: string, part: string): string {
    return `strpos(${text}, '${part}') > 0`;
  }

  override typeOf(column: ColumnMetadata): string {
    // A cast to varchar(n) would cut what must be refused.
    return ['text', 'other'].includes(this.dialect.values.kindOf(column))
      ? 'text'
      : dataSourceOf(column.entityMetadata).driver.normalizeType(column);
  }

  override json(text: string): string {
    return /^([\w.:"]+|'[^']*')$/.test(text) ? `${text}::jsonb` : `CAST(${text} AS jsonb)`;
  }

  override constant(value: unknown): string {
    return typeof value === 'string' ? this.literal(value) : super.constant(value);
  }

  override object(members: readonly JsonMember[], gathered?: string): string {
    const build = (part: readonly JsonMember[]): string =>
      `jsonb_build_object(${part.map(({ name, sql }) => `${this.literal(name)}, ${sql}`).join(', ')})`;
    const always = members.filter(({ when }) => when === undefined);
    const others = members.filter(({ when }) => when !== undefined);
    return [
      ...(gathered ? [gathered] : []),
      ...chunks(always, MEMBERS_AT_ONCE).map(build),
      ...others.map((member) => `CASE WHEN ${member.when} THEN ${build([member])} ELSE '{}' END`),
    ].join(' || ');
  }

  gather(changes: readonly ColumnChange[]): Gathered {
    const automatic = changes.flatMap(({ counts, details }) => (counts ? [] : ` - ${this.literal(details.name)}`));
    return { details: 'change[2]', previous: 'change[1]', any: `change[2]${automatic.join('')} <> '{}'`, changes };
  }

  value(column: TriggerColumn, sql: string): string {
    const text = this.text(column, sql);
    if (column.form === 'integer' && column.isCounted) return `to_jsonb(${sql})`;
    // The table may have a wider type than the entity declares.
    if (column.form !== 'marked') return `@${column.form}(${text})`;
    const { type = '', ...rest } = { ...column.mark, $rowkit: undefined };
    const more = JSON.stringify(rest);
    return `@mark(${this.literal(type)}, ${text})${more === '{}' ? '' : ` || ${this.json(this.literal(more))}`}`;
  }

  differs({ kind, metadata }: TriggerColumn, before: string, after: string): string {
    if (kind === 'text' && !metadata.isArray) return `(${before}::text COLLATE "C" IS DISTINCT FROM ${after}::text)`;
    return COMPARED_BY_VALUE.includes(kind) && !metadata.isArray
      ? `(${before} IS DISTINCT FROM ${after})`
      : `record_image_ne(ROW(${before}), ROW(${after}))`;
  }

  quote(text: string): string {
    return `CAST(to_json(${text}) AS text)`;
  }

  rowId(text: string): string {
    return `@row_id(${text})`;
  }

  protected text({ metadata }: TriggerColumn, sql: string): string {
    return withShortCast(this.dialect.exact.select(metadata, sql)).replace(/^ST_/, `${POSTGIS_SCHEMA}.ST_`);
  }

  protected fromHex(hex: string): string {
    return `convert_from(decode('${hex}', 'hex'), 'UTF8')`;
  }

  protected base64(bytes: string): string {
    return `replace(encode(${bytes}, 'base64'), chr(10), '')`;
  }

  protected isoTime({ metadata }: TriggerColumn, sql: string): string {
    const wall = this.dialect.time.isZoned(metadata) ? `${sql} AT TIME ZONE 'UTC'` : sql;
    return `to_char(${wall}, 'YYYY-MM-DD"T"HH24:MI:SS.US')`;
  }
}

/** The SQL counterpart of `rowIdOf`, for a key's text that may need a digest. */
export function rowIdSql(given: string): string {
  const text = `(${given} COLLATE "C")`;
  const utf8 = `convert_to(${text}, 'UTF8')`;
  // The characters that take two UTF-16 units are those whose UTF-8 starts with a byte of 240 or more.
  const wide = `(SELECT count(*) FROM generate_series(0, length(${utf8}) - 1) AS place WHERE get_byte(${utf8}, place) >= 240)`;
  const digest = `'sha256:' || encode(sha256(${utf8}), 'hex')`;
  return `CASE WHEN ${text} ~ '^sha256:[0-9a-f]{64}$| $' THEN ${digest} WHEN length(${text}) <= ${ROW_ID_LENGTH >> 1} THEN ${text} WHEN length(${text}) + ${wide} > ${ROW_ID_LENGTH} THEN ${digest} ELSE ${text} END`;
}
