import type { ColumnMetadata } from '../../typeorm/internals';
import { TimeSql } from '../time';

export class SqliteTimeSql extends TimeSql {
  now(): string {
    return `strftime('%Y-%m-%d %H:%M:%f', 'now')`;
  }

  timePrecision(): { digits: number; round: boolean } {
    return { digits: 3, round: false };
  }

  selectTime(_column: ColumnMetadata, expression: string): string {
    return expression;
  }

  protected shiftText(wall: string, sign: string, digits: string): string {
    return `strftime('%Y-%m-%d %H:%M:%f', ${wall}, (${sign} * (SUBSTR(${digits}, 1, 2) * 60 + SUBSTR(${digits}, 3))) || ' minutes')`;
  }
}
