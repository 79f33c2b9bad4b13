import { parse as parseArray } from 'postgres-array';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { formatSqlTime, parseSqlTime } from '../../support/time';
import { dataSourceOf } from '../../typeorm/internals';
import type { Kind } from '../../values/kinds';
import { ExactSql, type Reading } from '../exact';
import { ExactParam } from '../params';

interface TypeParsers {
  getTypeParser(oid: number, format: 'text'): (text: string) => unknown;
}

/** The types that `pg` 8 loads as objects. An application may have given it other parsers for them. */
const OBJECT_OIDS: Record<string, number> = { point: 600, circle: 718, interval: 1186 };
/** The element types, beyond the common kinds, whose arrays `pg` 8 takes apart. Other arrays stay text. */
const LISTED = /^(point|interval|money|inet|cidr|macaddr|numrange|time(?!stamp).*)$/;
const ZONED_TIME = /\d{4,}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?[+-]\d\d(?::\d\d){0,2}(?: BC)?/g;

/** PostgreSQL writes instants in the session's zone, also inside arrays and ranges. */
function inUtc(text: string): string {
  return text.replace(ZONED_TIME, (found) => {
    const time = found.endsWith('+00') ? undefined : parseSqlTime(found);
    const instant = time ? time.wall - (time.offset ?? 0) : NaN;
    return time && !Number.isNaN(new Date(instant).getTime()) ? formatSqlTime(instant, time.fraction, '+00') : found;
  });
}

/** The shortest text for a float, as PostgreSQL 12 and later write it unless `extra_float_digits` is lowered. */
function floatText(value: number, { type, precision }: ColumnMetadata): string {
  const isSingle = type === 'real' || type === 'float4' || (precision ?? 53) <= 24;
  for (let digits = 1; isSingle && value !== 0 && digits <= 9; digits++) {
    const shorter = Number(value.toPrecision(digits));
    if (Math.fround(shorter) === value) return String(shorter);
  }
  return Object.is(value, -0) ? '-0' : String(value);
}

export class PostgresExactSql extends ExactSql {
  select(column: ColumnMetadata, expression: string): string {
    const kind = column.isArray ? undefined : this.values.kindOf(column);
    const text = this.values.asText(expression);
    if (kind && this.values.isSpatial(column)) return `ST_AsGeoJSON(${expression}) || '|' || ${text}`;
    // The text of a float is rounded where `extra_float_digits` is 0, so its bits are read.
    if (kind === 'float') return `'x' || encode(float8send(CAST(${expression} AS float8)), 'hex')`;
    if (kind === 'bytes') return `chr(92) || 'x' || encode(${expression}, 'hex')`;
    // A cast would drop the spaces that the column pads with, and give an address a mask.
    return kind && ['char', 'character', 'inet'].includes(String(column.type))
      ? `CASE WHEN ${expression} IS NOT NULL THEN concat(${expression}) END`
      : text;
  }

  read(column: ColumnMetadata, selected: string | number): Reading {
    const kind = this.values.kindOf(column);
    let text = String(selected);
    if (!column.isArray && this.values.isSpatial(column)) {
      const split = text.lastIndexOf('|');
      return { loaded: JSON.parse(text.slice(0, split)), text: text.slice(split + 1) };
    }
    if (kind === 'float' && !column.isArray) {
      text = floatText(text.startsWith('x') ? Buffer.from(text.slice(1), 'hex').readDoubleBE() : Number(text), column);
    }
    if (kind === 'instant' || (kind === 'other' && String(column.type).startsWith('tstz'))) text = inUtc(text);
    if (!column.isArray) return { loaded: this.load(column, kind, text), text };
    const isListed = kind === 'other' ? LISTED.test(String(column.type)) : column.type !== 'citext';
    const load = (element: string): unknown =>
      kind === 'json' && column.type !== 'simple-json' ? JSON.parse(element) : this.load(column, kind, element);
    return { loaded: isListed ? parseArray(text, load) : text, text };
  }

  override reread(column: ColumnMetadata, text: string): Reading | undefined {
    return this.values.isSpatial(column) ? undefined : this.read(column, text);
  }

  override param(column: ColumnMetadata, text: string): unknown {
    return this.values.isSpatial(column) ? new ExactParam(text, (params) => params.add(text)) : text;
  }

  override listText(list: readonly unknown[]): string {
    const element = (value: unknown): string => {
      if (Array.isArray(value)) return this.listText(value);
      if (typeof value === 'boolean') return value ? 't' : 'f';
      if (typeof value !== 'string') return JSON.stringify(value).replace(/^null$/, 'NULL');
      return /^(null)?$|[ \t\n\r\v\f"\\{},]/i.test(value) ? `"${value.replace(/["\\]/g, '\\$&')}"` : value;
    };
    return `{${list.map(element).join(',')}}`;
  }

  private load(column: ColumnMetadata, kind: Kind, text: string): unknown {
    if (kind === 'boolean') return !['f', 'false', '0'].includes(text);
    if (kind === 'bytes') return Buffer.from(text.slice(2), 'hex');
    const oid = kind === 'other' ? OBJECT_OIDS[String(column.type)] : undefined;
    if (oid === undefined) return text;
    const { driver, options } = dataSourceOf(column.entityMetadata);
    const own = (options.extra as { types?: TypeParsers } | undefined)?.types;
    return (own ?? (driver as unknown as { postgres: { types: TypeParsers } }).postgres.types).getTypeParser(
      oid,
      'text',
    )(text);
  }
}
