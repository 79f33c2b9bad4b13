import type { DataSource, ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';

/** What TypeORM tells a subscriber of a statement that has ended. */
export interface Answer {
  query?: string;
  success?: boolean;
  error?: ObjectLiteral;
  rawResults?: ObjectLiteral;
}

/** Understanding the driver's results and errors. */
export abstract class Results {
  /** One result for a statement that was run in parts. */
  abstract mergeRaw(parts: readonly QueryResult[], merged: QueryResult): unknown;

  /** Whether a transaction in which a statement failed can still commit. */
  abstract isTransactionAlive(runner: QueryRunner): Promise<boolean>;

  /** Whether the answer says that the transaction is rolled back, where its COMMIT does not fail for that. */
  showsRollback(_answer: Answer): boolean {
    return false;
  }

  /** Whether the connection answers, and is in no transaction. */
  async hasTransactionEnded(runner: QueryRunner): Promise<boolean> {
    const answers = (): Promise<boolean> =>
      runner.query('SELECT 1').then(
        () => true,
        () => false,
      );
    return !(await this.isTransactionAlive(runner)) && answers();
  }

  /** Fails as a write would have, where the read just before only warned of the same fault. */
  failOnWarning?(runner: QueryRunner): Promise<void>;

  /** Whether anyone is waiting for a connection from the pool. */
  isPoolExhausted(_dataSource: DataSource): boolean {
    return false;
  }

  /** Whether a trigger raised the driver's error. */
  isRaisedError(error: ObjectLiteral): boolean {
    return error.code === 'P0001' || error.sqlState === '45000' || error.code === 'SQLITE_CONSTRAINT_TRIGGER';
  }

  /** Whether the driver's error says that the role lacks a right. */
  isPermissionError(error: ObjectLiteral): boolean {
    return error.code === '42501' || [1142, 1143].includes(Number(error.errno));
  }

  /** Whether the driver's error is a foreign-key or uniqueness violation. */
  abstract isConstraintError(error: ObjectLiteral): boolean;

  /** Whether it says that a column's type cannot hold a value. */
  isValueError(error: ObjectLiteral): boolean {
    return String(error.sqlState ?? error.code).startsWith('22') || error.code === 'WARN_DATA_TRUNCATED';
  }
}
