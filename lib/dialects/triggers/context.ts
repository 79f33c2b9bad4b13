import type { QueryRunner } from 'typeorm';
import { SqlText } from '../sql-text/sql-text';
import type { Attempt } from '../with-event';

/** What triggers are told about one statement. */
export interface TriggerContext {
  /** Hex tokens with commas between them, or `PAUSED`. */
  flags: string;
  /** Without it, triggers take the statement for an outside write. */
  author?: Author;
  /** Matches the statements to which a trigger context without an author makes a difference. */
  concerns?: RegExp;
}

export interface Author {
  actor: string | null;
  /** JSON text. */
  context: string;
  /** Without it, the database makes one up for the statement. */
  transactionId?: string;
  undoes?: string;
}

/** The flags that stop all recording. */
export const PAUSED = 'off';

/** Gets a trigger context to the triggers, below TypeORM, whose loggers, listeners and errors see the statement as it was given. */
export interface ContextTransport {
  /** Set where a trigger context that differs from the connection's last one takes a statement of its own. */
  readonly costsRoundTrip?: boolean;
  /** A stand-in for `runner` on which `sql` goes with the trigger context, and as that attempt if it is one. */
  carry(runner: QueryRunner, sql: SqlText, triggerContext: TriggerContext | undefined, attempt?: Attempt): QueryRunner;
  /** Learns which form of trigger context the triggers on the tables of these names read, where that differs between releases. */
  inspect?(runner: QueryRunner, tables: readonly string[]): Promise<void>;
  /** Sees every statement of the DataSource, since one may install such triggers. */
  see?(sql: string): void;
}

/** A stand-in for `object` with one member replaced. Deriving an object from it would slow all code that uses its class. */
export function overlay<T extends object>(object: T, name: string, method: unknown): T {
  return new Proxy(object, { get: (target, key): unknown => (key === name ? method : target[key as keyof T]) });
}
