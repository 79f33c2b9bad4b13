import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';

/** Understanding the driver's results and errors. */
export abstract class Results {
  /** One result for a statement that was run in parts. */
  abstract mergeRaw(parts: readonly QueryResult[], merged: QueryResult): unknown;

  /** Whether a transaction in which a statement failed can still commit. */
  abstract isTransactionAlive(runner: QueryRunner): Promise<boolean>;

  /** Whether the driver's error is a foreign-key or uniqueness violation. */
  abstract isConstraintError(error: ObjectLiteral): boolean;
}
