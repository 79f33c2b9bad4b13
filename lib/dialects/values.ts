import type { DataSource } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { Encoded } from '../values/encoded';
import { kindOf, type Kind } from '../values/kinds';
import type { Params } from './params';
import type { SqlColumn } from './rows';

/** Reading, writing and converting a column's values. */
export abstract class ValueSql {
  constructor(protected readonly dataSource: DataSource) {}

  kindOf(column: ColumnMetadata): Kind {
    return kindOf(column);
  }

  isSpatial(column: ColumnMetadata): boolean {
    return this.dataSource.driver.spatialTypes.includes(column.type);
  }

  abstract asText(expression: string): string;

  /** Reads `expression`, a value of `column`, in a form that does not depend on the driver's settings. */
  abstract select(column: ColumnMetadata, expression: string): string;

  /** The placeholder for a value that is to be stored. */
  param(value: unknown, params: Pick<Params, 'add'>): string {
    return params.add(value);
  }

  /** What TypeORM's own statement has in the place of a value. */
  asTypeorm(value: unknown, params: Pick<Params, 'add'>): string {
    return params.add(value);
  }

  /** Wraps the placeholder of a value for `column`. */
  abstract write(column: ColumnMetadata, placeholder: string): string;

  /** Converts `expression` as storing it in `column` would. */
  abstract coerce(column: ColumnMetadata, expression: string): string;

  /** Makes `expression` compare as the column does, in a UNION with it. */
  asColumn(column: ColumnMetadata, expression: string): string {
    return this.coerce(column, expression);
  }

  /** Whether only the database can tell how the column will store a given value. */
  normalizes(_column: ColumnMetadata): boolean {
    return false;
  }

  /** The rough size of a value in bytes. */
  abstract sizeOf(column: SqlColumn): string;

  /** Whether the driver hands back the column's JSON already parsed. */
  parsesJson(_column: ColumnMetadata): boolean {
    return false;
  }

  /** The deepest nesting that the column takes, and whether it takes NUL and lone surrogates. */
  jsonLimits(_column: ColumnMetadata): { depth: number; anyText: boolean } {
    return { depth: Infinity, anyText: true };
  }

  /** A bigint or decimal as the driver would have loaded it. */
  loadedNumber(_column: ColumnMetadata, text: string): unknown {
    return text;
  }

  scaleOf(column: ColumnMetadata): number | undefined {
    return column.scale ?? (column.precision ? 0 : undefined);
  }

  /** How many digits of a second a time column keeps. */
  timeDigitsOf(column: ColumnMetadata): number {
    return column.precision ?? 6;
  }

  /** Text for a column's default, which TypeORM puts between quotes as it is. */
  escapeDefault(text: string): string {
    return text.replaceAll("'", "''");
  }

  /** The default of a JSON column, for text that is ready to stand between quotes. */
  jsonDefault(_column: ColumnMetadata, text: string): ColumnMetadata['default'] {
    return text;
  }

  /** The length of a text column that declares none; `undefined` for no limit. */
  defaultLength(_column: ColumnMetadata): number | undefined {
    return undefined;
  }

  /** Text as the column will hand it back. */
  storedText(_column: ColumnMetadata, text: string): string {
    return text;
  }

  /** What the driver would have loaded, for a value that is encoded as plain JSON. */
  revive(_column: ColumnMetadata, json: unknown): unknown {
    return json;
  }

  /** The param for an encoded value of a type that TypeORM can load but not write back. */
  rebind(_column: ColumnMetadata, _encoded: Encoded): unknown {
    return undefined;
  }
}
