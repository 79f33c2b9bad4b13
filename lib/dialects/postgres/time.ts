import { parseTime } from '../../support/time';
import type { ColumnMetadata } from '../../typeorm/internals';
import { TimeSql } from '../time';

export class PostgresTimeSql extends TimeSql {
  now(column: ColumnMetadata): string {
    const now = `date_trunc('milliseconds', clock_timestamp())`;
    return this.isZoned(column) ? now : `(${now} AT TIME ZONE 'UTC')`;
  }

  timePrecision(column: ColumnMetadata): { digits: number; round: boolean } {
    return { digits: column.precision ?? 6, round: true };
  }

  override isZoned(column: ColumnMetadata): boolean {
    return column.type === 'timestamptz' || column.type === 'timestamp with time zone';
  }

  selectTime(column: ColumnMetadata, expression: string): string {
    return this.isZoned(column) ? expression : `CAST(${expression} AS text)`;
  }

  override readZoned(raw: unknown): number {
    // Text arrives from TypeORM's result cache, or from an application's own type parser.
    const parsed = typeof raw === 'string' ? parseTime(raw) : undefined;
    return parsed ? parsed.wall - (parsed.offset ?? 0) : Number(raw);
  }
}
