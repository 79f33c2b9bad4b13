import { fromLocalWall, localWall, sqlTime } from '../support/time';
import type { ColumnMetadata } from '../typeorm/internals';

/** Matches what `TimeSql.shiftText` gets, if it is a time. */
export const WALL_AND_OFFSET = `'^([1-9][0-9]{3}|0[1-9][0-9]{2}|00[1-9][0-9]|000[1-9])-(0[1-9]|1[0-2])-[0-3][0-9] ([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9][.][0-9]{7}$'`;

/** Dates, times and the clock. */
export abstract class TimeSql {
  /** The present moment to the millisecond, as UTC where the column has no zone. */
  abstract now(column: ColumnMetadata): string;

  /** A default that means the present moment, in the form in which the database reports it back. */
  nowDefault(_column: ColumnMetadata, sql: string): string {
    return sql;
  }

  abstract timePrecision(column: ColumnMetadata): { digits: number; round: boolean };

  /** Whether the column holds an instant by itself, and not a reading of some clock. */
  isZoned(_column: ColumnMetadata): boolean {
    return false;
  }

  /** Reads a date or time column without the driver's time zone getting involved. */
  abstract selectTime(column: ColumnMetadata, expression: string): string;

  /** The instant in what `selectTime` gave for a zoned column; NaN if there is none. */
  readZoned(raw: unknown): number {
    return Number(raw);
  }

  /** The param that stores an instant in a zoned column. */
  zonedParam(milliseconds: number): unknown {
    return `${sqlTime(milliseconds).replace(/\.000$/, '')}+00`;
  }

  /**
   * SQL that reads a time from text, in the spellings that `parseTime` takes. `normalized` is text as `sqlTime` gives it,
   * in UTC where there is an offset, and null for what is no time.
   */
  parseText(column: string): { normalized: string; hasOffset: string } {
    const rest = `REPLACE(REPLACE(REPLACE(REPLACE(UPPER(SUBSTR(${column}, 12)), ' ', ''), 'UTC', 'Z'), 'GMT', 'Z'), ',', '.')`;
    const signAt = this.position(`REPLACE(REPLACE(${this.concat(rest, "'+'")}, '-', '+'), 'Z', '+')`, "'+'");
    const [written, offset] = [`SUBSTR(${rest}, 1, ${signAt} - 1)`, `REPLACE(SUBSTR(${rest}, ${signAt}), ':', '')`];
    const clock = this.concat(`CASE WHEN SUBSTR(${rest}, 2, 1) = ':' THEN '0' ELSE '' END`, written);
    const padded = `SUBSTR(${this.concat(clock, `SUBSTR('00:00:00.000', LENGTH(${clock}) + 1)`)}, 1, 12)`;
    const digits = `SUBSTR(${this.concat(`SUBSTR(${offset}, 2)`, "'0000'")}, 1, 4)`;
    const sign = `CASE WHEN SUBSTR(${offset}, 1, 1) = '-' THEN 1 ELSE -1 END`;
    const wall = this.concat(`SUBSTR(${column}, 1, 10)`, "' '", padded);
    return { normalized: this.shiftText(wall, sign, digits), hasOffset: `${offset} <> ''` };
  }

  protected concat(...parts: string[]): string {
    return `(${parts.join(' || ')})`;
  }

  protected position(text: string, part: string): string {
    return `INSTR(${text}, ${part})`;
  }

  /** `wall`, which is text, moved by `sign` times the hours and minutes in four `digits`; null if it is no time. */
  protected abstract shiftText(wall: string, sign: string, digits: string): string;

  /** The Date that the driver makes from a zoneless column's clock reading. */
  dateAt(wall: number): Date {
    return fromLocalWall(wall);
  }

  /** The clock reading behind a Date that the driver made from a zoneless column. */
  wallOf(date: Date): number {
    return localWall(date);
  }
}
