import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';

/** Understanding the driver's results and errors. */
export abstract class Results {
  /** One result for a statement that was run in parts. */
  abstract mergeRaw(parts: readonly QueryResult[], merged: QueryResult): unknown;

  /** Whether a transaction in which a statement failed can still commit. */
  abstract isTransactionAlive(runner: QueryRunner): Promise<boolean>;

  /** Whether the connection answers, and is in no transaction. */
  async hasTransactionEnded(runner: QueryRunner): Promise<boolean> {
    const answers = (): Promise<boolean> =>
      runner.query('SELECT 1').then(
        () => true,
        () => false,
      );
    return !(await this.isTransactionAlive(runner)) && answers();
  }

  /** Whether the driver's error is a foreign-key or uniqueness violation. */
  abstract isConstraintError(error: ObjectLiteral): boolean;

  /** Whether it says that a column's type cannot hold a value. */
  isValueError(error: ObjectLiteral): boolean {
    return String(error.sqlState ?? error.code).startsWith('22') || error.code === 'WARN_DATA_TRUNCATED';
  }
}
