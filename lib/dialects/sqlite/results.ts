import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { Results } from '../results';

export class SqliteResults extends Results {
  mergeRaw(parts: readonly QueryResult[]): unknown {
    return parts.at(-1)?.raw;
  }

  async isTransactionAlive(runner: QueryRunner): Promise<boolean> {
    const { inTransaction } = (await runner.connect()) as { inTransaction?: boolean };
    if (inTransaction !== undefined) return inTransaction;
    try {
      await runner.query('BEGIN TRANSACTION rowkit_0');
    } catch {
      return true;
    }
    await runner.query('ROLLBACK TRANSACTION rowkit_0');
    return false;
  }

  isConstraintError(error: ObjectLiteral): boolean {
    return /(FOREIGN KEY|UNIQUE) constraint failed/.test(String(error.message));
  }
}
