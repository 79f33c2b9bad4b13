import type { DataSource, ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { Results, type Answer } from '../results';
import { PostgresText } from './sql-text';

export class PostgresResults extends Results {
  mergeRaw(_parts: readonly QueryResult[], merged: QueryResult): unknown {
    return merged.records;
  }

  isTransactionAlive(runner: QueryRunner): Promise<boolean> {
    return runner.query('SELECT 1').then(
      () => true,
      () => false,
    );
  }

  override showsRollback({ query = '', rawResults }: Answer): boolean {
    return rawResults?.command === 'ROLLBACK' && ['COMMIT', 'END'].includes(new PostgresText(query).keyword);
  }

  override hasTransactionEnded(runner: QueryRunner): Promise<boolean> {
    // A statement that is a transaction by itself starts when that does.
    return runner.query('SELECT CAST(now() = statement_timestamp() AS text) AS alone').then(
      ([row]: { alone: string }[]) => row?.alone === 'true',
      () => false,
    );
  }

  override isPoolExhausted({ driver }: DataSource): boolean {
    return !!(driver as { master?: { waitingCount?: number } }).master?.waitingCount;
  }

  isConstraintError(error: ObjectLiteral): boolean {
    return ['23001', '23503', '23505', '23P01'].includes(String(error.code));
  }
}
