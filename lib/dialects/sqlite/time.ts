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
}
