import type { ColumnMetadata } from '../typeorm/internals';
import type { Kind } from '../values/kinds';
import type { TimeSql } from './time';
import type { ValueSql } from './values';

/** One value as the database gave it. */
export interface Reading {
  /** What the driver would have handed TypeORM, for the column's codec. A time may be left as text. */
  loaded: unknown;
  /** Stores the value again. It is the same for every session. */
  text: string;
}

const TYPES: Partial<Record<Kind, string>> = {
  integer: 'number',
  bigint: 'number',
  decimal: 'number',
  float: 'number',
  uuid: 'text',
};

/** Reading values as text that no setting of the driver can change, and storing that text again. */
export abstract class ExactSql {
  constructor(
    protected readonly values: ValueSql,
    protected readonly time: TimeSql,
  ) {}

  /** The family of column types that take the same text. */
  typeOf(column: ColumnMetadata): string {
    const kind = this.values.kindOf(column);
    const instant = this.time.isZoned(column) ? 'timestamptz' : 'timestamp';
    const other = /^simple-(array|enum)$|^(enum|set)$/.test(String(column.type)) ? 'text' : String(column.type);
    return (
      (kind === 'instant' ? instant : kind === 'other' ? other : (TYPES[kind] ?? kind)) + (column.isArray ? '[]' : '')
    );
  }

  abstract select(column: ColumnMetadata, expression: string): string;

  /** Makes sense of what `select` gave, unless that is null or bytes. */
  abstract read(column: ColumnMetadata, selected: string | number): Reading;

  /** Reads a `text` again; `undefined` where only the database can say what the driver would have got. */
  reread(column: ColumnMetadata, text: string): Reading | undefined {
    return this.read(column, text);
  }

  /** The param that stores `text`. */
  param(_column: ColumnMetadata, text: string): unknown {
    return text;
  }

  /** The param that stores a fraction to its last bit. */
  number(value: number): unknown {
    return value;
  }

  /** The database's text for a list that a column's codec has encoded. */
  listText(list: readonly unknown[]): string {
    return list.join(',');
  }

  /** Whether the column hands back JSON text just as it was given. */
  keepsJsonText(column: ColumnMetadata): boolean {
    return column.type !== 'jsonb';
  }
}
