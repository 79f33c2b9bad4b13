import { isDate } from 'node:util/types';
import type { ColumnMetadata } from '../../typeorm/internals';
import { TimeSql, WALL_AND_OFFSET } from '../time';
import type { MysqlServer } from './server';

/** The param for a TIMESTAMP. `mysql2` 3 writes such an object as SQL. The server would read text in the session's zone. */
export function unixTime(seconds: string): unknown {
  return { toSqlString: () => `FROM_UNIXTIME(${seconds})` };
}

export class MysqlTimeSql extends TimeSql {
  constructor(private readonly server: MysqlServer) {
    super();
  }

  now(column: ColumnMetadata): string {
    return this.isZoned(column) ? 'NOW(3)' : 'UTC_TIMESTAMP(3)';
  }

  override nowDefault({ precision }: ColumnMetadata, sql: string): string {
    return precision ? `CURRENT_TIMESTAMP(${precision})` : sql;
  }

  timePrecision(column: ColumnMetadata): { digits: number; round: boolean } {
    return { digits: column.precision ?? 0, round: !this.server.isMariadb };
  }

  override isZoned(column: ColumnMetadata): boolean {
    return column.type === 'timestamp';
  }

  selectTime(column: ColumnMetadata, expression: string): string {
    return `CAST(${this.isZoned(column) ? `UNIX_TIMESTAMP(${expression})` : expression} AS CHAR)`;
  }

  override readZoned(raw: unknown): number {
    return isDate(raw) ? raw.getTime() : Math.floor(Math.round(Number(raw) * 1e6) / 1000) || NaN;
  }

  override zonedParam(milliseconds: number): unknown {
    return unixTime((milliseconds / 1000).toFixed(3));
  }

  override dateAt(wall: number): Date {
    const { timezone = 'local', dateStrings } = this.server.settings;
    return timezone === 'local' || dateStrings ? super.dateAt(wall) : new Date(wall - this.wallOf(new Date(0)));
  }

  override wallOf(date: Date): number {
    const { timezone = 'local' } = this.server.settings;
    if (timezone === 'local') return super.wallOf(date);
    return date.getTime() - Date.parse(`1970-01-01T00:00${timezone.replace(' ', '+')}`);
  }

  protected override concat(...parts: string[]): string {
    return `CONCAT(${parts.join(', ')})`;
  }

  protected shiftText(wall: string, sign: string, digits: string): string {
    const moved = `CAST(${wall} AS DATETIME(3)) + INTERVAL ${sign} * (SUBSTR(${digits}, 1, 2) * 60 + SUBSTR(${digits}, 3)) MINUTE`;
    // In an UPDATE or DELETE, a cast that fails is an error.
    return `CASE WHEN ${this.concat(wall, digits)} REGEXP ${WALL_AND_OFFSET} THEN CAST(${moved} AS CHAR) END`;
  }
}
