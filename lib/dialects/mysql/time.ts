import { isDate } from 'node:util/types';
import type { ColumnMetadata } from '../../typeorm/internals';
import { TimeSql } from '../time';
import type { MysqlServer } from './server';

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
    // `mysql2` 3 writes such an object as SQL. No text would do: the server reads it in the session's zone.
    return { toSqlString: () => `FROM_UNIXTIME(${(milliseconds / 1000).toFixed(3)})` };
  }

  override wallOf(date: Date): number {
    const { timezone = 'local' } = this.server.settings;
    if (timezone === 'local') return super.wallOf(date);
    return date.getTime() - Date.parse(`1970-01-01T00:00${timezone.replace(' ', '+')}`);
  }
}
