import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { Params } from '../params';
import type { SqlColumn } from '../rows';
import { ValueSql } from '../values';
import { DateUtils } from 'typeorm/util/DateUtils.js';

export class SqliteValueSql extends ValueSql {
  asText(expression: string): string {
    return `CAST(${expression} AS TEXT)`;
  }

  select(column: ColumnMetadata, expression: string): string {
    if (column.type === 'jsonb') return `json(${expression})`;
    return this.kindOf(column) === 'bigint' ? this.asText(expression) : expression;
  }

  override param(value: unknown, params: Pick<Params, 'add'>): string {
    // TypeORM (0.3.20 to 1.1) writes numbers into the SQL, which defeats the statement cache.
    return Number.isSafeInteger(value) ? `CAST(${params.add(String(value))} AS INTEGER)` : params.add(value);
  }

  override asTypeorm(value: unknown, params: Pick<Params, 'add'>): string {
    if (typeof value === 'number') return String(value);
    if (value instanceof Date) return params.add(DateUtils.mixedDateToUtcDatetimeString(value));
    return params.add(typeof value === 'boolean' ? Number(value) : value);
  }

  write(column: ColumnMetadata, placeholder: string): string {
    return column.type === 'jsonb' ? `jsonb(${placeholder})` : placeholder;
  }

  coerce(column: ColumnMetadata, expression: string): string {
    return this.kindOf(column) === 'text' ? this.asText(expression) : expression;
  }

  /** A UNION keeps a column's affinity only if every SELECT has it (sqlite.org/datatype3.html). */
  override asColumn(column: ColumnMetadata, expression: string): string {
    const isNumber = ['integer', 'bigint', 'decimal', 'float', 'boolean'].includes(this.kindOf(column));
    if (column.type === 'simple-enum') return this.asText(expression);
    return isNumber ? `CAST(${expression} AS NUMERIC)` : this.coerce(column, expression);
  }

  sizeOf(column: SqlColumn): string {
    return `length(${column.sql})`;
  }

  override loadedNumber(_column: ColumnMetadata, text: string): unknown {
    return Number.isNaN(Number(text)) ? text : Number(text);
  }
}
