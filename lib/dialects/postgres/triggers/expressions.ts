import { dataSourceOf, type ColumnMetadata } from '../../../typeorm/internals';
import type { Kind } from '../../../values/kinds';
import { ROW_ID_LENGTH } from '../../../values/row-id';
import { TriggerExpressions, type ContextSql, type TriggerColumn } from '../../triggers/expressions';
import type { SqlTable } from '../../triggers/program';

const COMPARED_BY_VALUE: readonly Kind[] = ['integer', 'bigint', 'boolean', 'uuid', 'date', 'instant', 'bytes'];

/** Stands for the schema that has PostGIS, and for a table whose entity names no schema. Both are settled on installing. */
export const POSTGIS_SCHEMA = '<rowkit postgis>';
export const TABLE_PLACEHOLDER = /<rowkit table ([0-9a-f]+)>/g;

export function tablePlaceholder({ sql }: SqlTable): string {
  return `<rowkit table ${Buffer.from(sql).toString('hex')}>`;
}

export class PostgresExpressions extends TriggerExpressions {
  readonly triggerContext: ContextSql = {
    actor: 'rowkit_actor',
    context: 'rowkit_context',
    transactionId: 'rowkit_transaction',
    flags: 'rowkit_flags',
    undoes: 'rowkit_note[4]',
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

  value(column: TriggerColumn, sql: string): string {
    const text = this.text(column, sql);
    if (column.form === 'text') return `COALESCE(${this.quote(text)}, 'null')`;
    // The table may have a wider type than the entity declares.
    const ordinary = {
      integer: `length(${text}) < 16 AND ltrim(${text}, '-0123456789') = ''`,
      boolean: `${text} IN ('true', 'false')`,
      marked: '',
    }[column.form];
    return `CASE${ordinary && ` WHEN ${ordinary} THEN ${text}`} WHEN ${sql} IS NULL THEN 'null' ELSE ${this.marked(column, text)} END`;
  }

  differs({ kind, metadata }: TriggerColumn, before: string, after: string): string {
    if (kind === 'text' && !metadata.isArray)
      return `(CAST(${before} AS text) COLLATE "C" IS DISTINCT FROM CAST(${after} AS text))`;
    return COMPARED_BY_VALUE.includes(kind) && !metadata.isArray
      ? `(${before} IS DISTINCT FROM ${after})`
      : `record_image_ne(ROW(${before}), ROW(${after}))`;
  }

  quote(text: string): string {
    return `CAST(to_json(${text}) AS text)`;
  }

  rowId(given: string): string {
    const text = `(${given} COLLATE "C")`;
    const utf8 = `convert_to(${text}, 'UTF8')`;
    // The characters that take two UTF-16 units are those whose UTF-8 starts with a byte of 240 or more.
    const wide = `(SELECT count(*) FROM generate_series(0, length(${utf8}) - 1) AS place WHERE get_byte(${utf8}, place) >= 240)`;
    const digest = `'sha256:' || encode(sha256(${utf8}), 'hex')`;
    return `CASE WHEN ${text} ~ '^sha256:[0-9a-f]{64}$| $' THEN ${digest} WHEN length(${text}) <= ${ROW_ID_LENGTH >> 1} THEN ${text} WHEN length(${text}) + ${wide} > ${ROW_ID_LENGTH} THEN ${digest} ELSE ${text} END`;
  }

  protected text({ metadata }: TriggerColumn, sql: string): string {
    return this.dialect.exact.select(metadata, sql).replace(/^ST_/, `${POSTGIS_SCHEMA}.ST_`);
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
