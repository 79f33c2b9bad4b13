import { localWall, sqlTime } from '../support/time';
import type { ColumnMetadata } from '../typeorm/internals';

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

  /** The clock reading behind a Date that the driver made from a zoneless column. */
  wallOf(date: Date): number {
    return localWall(date);
  }
}
