import { parseTime } from '../../support/time';
import type { ColumnMetadata } from '../../typeorm/internals';
import { TimeSql, WALL_AND_OFFSET } from '../time';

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

  protected override position(text: string, part: string): string {
    return `strpos(${text}, ${part})`;
  }

  protected shiftText(wall: string, sign: string, digits: string): string {
    // Counted from the first of the month, since a cast fails on a day that does not exist.
    const month = `CAST(SUBSTR(${wall}, 1, 8) || '01' || SUBSTR(${wall}, 11) AS timestamp)`;
    const minutes = `${sign} * (CAST(SUBSTR(${digits}, 1, 2) AS int) * 60 + CAST(SUBSTR(${digits}, 3) AS int))`;
    const moved = `${month} + make_interval(days => CAST(SUBSTR(${wall}, 9, 2) AS int) - 1, mins => ${minutes})`;
    return `CASE WHEN ${this.concat(wall, digits)} ~ ${WALL_AND_OFFSET} THEN to_char(${moved}, 'YYYY-MM-DD HH24:MI:SS.MS') END`;
  }
}
