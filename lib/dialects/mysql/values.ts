import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { Kind } from '../../values/kinds';
import type { SqlColumn } from '../rows';
import { ValueSql } from '../values';
import type { MysqlServer } from './server';
import { canonicalUuid } from '../../values/uuid';

export class MysqlValueSql extends ValueSql {
  constructor(private readonly server: MysqlServer) {
    super(server.dataSource);
  }

  override kindOf(column: ColumnMetadata): Kind {
    return column.type === 'bit' ? 'bytes' : super.kindOf(column);
  }

  asText(expression: string): string {
    return `CAST(${expression} AS CHAR)`;
  }

  select(column: ColumnMetadata, expression: string): string {
    if (this.isSpatial(column)) return `${this.server.settings.legacySpatialSupport ? '' : 'ST_'}AsText(${expression})`;
    const asText = column.type === 'json' || ['date', 'bigint', 'decimal'].includes(this.kindOf(column));
    return asText ? this.asText(expression) : expression;
  }

  write(column: ColumnMetadata, placeholder: string): string {
    if (!this.isSpatial(column)) return placeholder;
    const srid = column.srid === undefined ? '' : `, ${column.srid}`;
    return `${this.server.settings.legacySpatialSupport ? '' : 'ST_'}GeomFromText(${placeholder}${srid})`;
  }

  coerce(column: ColumnMetadata, expression: string): string {
    switch (this.kindOf(column)) {
      case 'boolean':
        return `(${expression} <> 0)`;
      case 'integer':
      case 'bigint':
      case 'decimal':
        return `CAST(${expression} AS DECIMAL(65, ${this.scaleOf(column)}))`;
      case 'date':
        return `CAST(${expression} AS DATE)`;
      case 'instant':
        return `CAST(${expression} AS DATETIME(${this.timeDigitsOf(column)}))`;
      default:
        if (column.type === 'time') return `CAST(${expression} AS TIME(${column.precision ?? 0}))`;
        if (this.kindOf(column) !== 'float') return expression;
        return `CAST(${expression} AS ${column.type === 'float' ? 'FLOAT' : 'DOUBLE'})`;
    }
  }

  override timeDigitsOf(column: ColumnMetadata): number {
    return column.precision ?? 0;
  }

  override normalizes({ type }: ColumnMetadata): boolean {
    return type === 'time' || type === 'float';
  }

  sizeOf(column: SqlColumn): string {
    return `LENGTH(${column.sql})`;
  }

  override jsonLimits(column: ColumnMetadata): { depth: number; anyText: boolean } {
    if (column.type !== 'json') return super.jsonLimits(column);
    return { depth: this.server.isMariadb ? 31 : 99, anyText: true };
  }

  override loadedNumber(column: ColumnMetadata, text: string): unknown {
    const { bigNumberStrings = true, supportBigNumbers = true, decimalNumbers } = this.server.settings;
    if (this.kindOf(column) === 'decimal') return decimalNumbers ? Number(text) : text;
    return supportBigNumbers && (bigNumberStrings || !Number.isSafeInteger(Number(text))) ? text : Number(text);
  }

  override scaleOf(column: ColumnMetadata): number {
    return column.scale ?? 0;
  }

  override escapeDefault(text: string): string {
    return super.escapeDefault(text).replaceAll('\\', '\\\\');
  }

  /** MySQL takes no literal as the default of JSON or text (error 1101), but since 8.0.13 an expression. */
  override jsonDefault({ type }: ColumnMetadata, text: string): ColumnMetadata['default'] {
    return this.server.mayBeMysql && /^json$|text$/.test(String(type)) ? (): string => `('${text}')` : text;
  }

  override defaultLength(column: ColumnMetadata): number | undefined {
    return this.dataSource.driver.normalizeType(column) === 'varchar' ? 255 : undefined;
  }

  override storedText(column: ColumnMetadata, text: string): string {
    if (this.dataSource.driver.normalizeType(column) === 'uuid') return canonicalUuid(text) ?? text;
    return column.type === 'char' ? text.replace(/ +$/, '') : text;
  }
}
