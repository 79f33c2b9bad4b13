import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { isObject } from '../../support/collections';
import type { Encoded } from '../../values/encoded';
import type { SqlColumn } from '../rows';
import { ValueSql } from '../values';
import { canonicalUuid } from '../../values/uuid';

const INTERVAL_OID = 1186;

// Casts are spelt CAST(… AS …) throughout: TypeORM (0.3.20 to 1.1) takes the end of `::text` for a param named `text`.
export class PostgresValueSql extends ValueSql {
  asText(expression: string): string {
    return `CAST(${expression} AS text)`;
  }

  select(column: ColumnMetadata, expression: string): string {
    if (this.isSpatial(column)) return `CAST(ST_AsGeoJSON(${expression}) AS json)`;
    return column.type === 'date' && !column.isArray ? this.asText(expression) : expression;
  }

  write(column: ColumnMetadata, placeholder: string): string {
    if (!this.isSpatial(column)) return placeholder;
    const geometry = `ST_GeomFromGeoJSON(${placeholder})`;
    const placed = column.srid === undefined ? geometry : `ST_SetSRID(${geometry}, ${column.srid})`;
    return `CAST(${placed} AS ${String(column.type)})`;
  }

  coerce(column: ColumnMetadata, expression: string): string {
    const kind = this.kindOf(column);
    const array = column.isArray ? '[]' : '';
    // A cast to varchar(n) would cut text that the UPDATE must refuse.
    if (kind === 'text' || column.type === 'simple-json') return `CAST(${expression} AS text${array})`;
    if (kind === 'other' && !this.normalizes(column)) return expression;
    const size = [column.precision, column.scale].filter((part) => typeof part === 'number').join(', ');
    const type = this.dataSource.driver
      .normalizeType(column)
      .replace(/^\w+/, (word) => (size ? `${word}(${size})` : word));
    return `CAST(${expression} AS ${type}${array})`;
  }

  /** A param takes the type of the SELECT before it. */
  override asColumn(_column: ColumnMetadata, expression: string): string {
    return expression;
  }

  override normalizes({ type }: ColumnMetadata): boolean {
    return (
      typeof type === 'string' &&
      /^(time(?!stamp).*|interval|money|point|real|float4|inet|cidr|macaddr8?|\w+range)$/.test(type)
    );
  }

  sizeOf(column: SqlColumn): string {
    return `octet_length(${this.asText(column.sql)})`;
  }

  override parsesJson(column: ColumnMetadata): boolean {
    return column.type === 'json' || column.type === 'jsonb';
  }

  override jsonLimits(column: ColumnMetadata): { depth: number; anyText: boolean } {
    return { depth: Infinity, anyText: column.type !== 'jsonb' };
  }

  override loadedNumber(column: ColumnMetadata, text: string): unknown {
    const { parseInt8 } = this.dataSource.options as { parseInt8?: boolean };
    return (this.kindOf(column) === 'bigint' ? parseInt8 : column.isArray) ? Number(text) : text;
  }

  override storedText(column: ColumnMetadata, text: string): string {
    if (column.type === 'uuid') return canonicalUuid(text) ?? text;
    return column.type === 'char' || column.type === 'character' ? text.padEnd(Number(column.length || 1)) : text;
  }

  override revive(column: ColumnMetadata, json: unknown): unknown {
    if (column.type !== 'interval' || column.isArray || !isObject(json)) return json;
    const { postgres } = this.dataSource.driver as unknown as {
      postgres: { types: { getTypeParser(oid: number): (text: string) => unknown } };
    };
    const empty = postgres.types.getTypeParser(INTERVAL_OID)('00:00:00');
    return isObject(empty) ? Object.assign(empty, json) : json;
  }

  override rebind(column: ColumnMetadata, encoded: Encoded): unknown {
    if (!isObject(encoded) || column.isArray) return undefined;
    const parts = encoded as Record<string, number>;
    if (column.type === 'point') return `(${parts.x},${parts.y})`;
    if (column.type === 'circle') return `<(${parts.x},${parts.y}),${parts.radius}>`;
    if (column.type !== 'interval') return undefined;
    return (
      Object.entries(parts)
        .reduce((text, [unit, amount]) => `${text} ${amount} ${unit}`, '')
        .trim() || '0'
    );
  }
}
