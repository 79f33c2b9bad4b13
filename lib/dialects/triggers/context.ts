import type { QueryRunner } from 'typeorm';
import { keywordOf } from '../keywords';

/** What triggers are told about one statement. */
export interface TriggerContext {
  /** Hex tokens with commas between them, or `PAUSED`. */
  flags: string;
  /** Without it, triggers take the statement for an outside write. */
  author?: Author;
  /** Matches the statements to which a note without an author makes a difference. */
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

/** Gets a note to the triggers, below TypeORM, whose loggers, listeners and errors see the statement as it was given. */
export interface ContextTransport {
  /** A stand-in for `runner` on which `sql` goes with the note. */
  carry(runner: QueryRunner, sql: string, triggerContext: TriggerContext | undefined): QueryRunner;
  /** Learns which form of note the triggers on the tables of these names read, where that differs between releases. */
  inspect?(runner: QueryRunner, tables: readonly string[]): Promise<void>;
  /** Sees every statement of the DataSource, since one may install such triggers. */
  see?(sql: string): void;
}

/** A stand-in for `object` with one member replaced. Deriving an object from it would slow all code that uses its class. */
export function overlay<T extends object>(object: T, name: string, method: unknown): T {
  return new Proxy(object, { get: (target, key): unknown => (key === name ? method : target[key as keyof T]) });
}

const CALL = /((?<![\w$])[\w$]+|["`])\s*\(/g;
/** Keywords and built-in functions, which write nothing. */
const HARMLESS = new Set(
  `all and any array as avg between by case cast coalesce concat count decimal distinct else encode exists filter from
  having hex in index join like lower max min not nullif on or over row select st_asgeojson st_astext substr sum then
  union unix_timestamp upper using values version when where`.split(/\s+/),
);

/** Whether a statement could fire a trigger. A SELECT can, through a function. */
export function mayWrite(sql: string, keyword = keywordOf(sql)): boolean {
  if (/;\s*\S/.test(sql) || (keyword === 'SET' && /\bSET\s+STATEMENT\b/i.test(sql))) return true;
  if (/^(BEGIN|START|COMMIT|END|ROLLBACK|SAVEPOINT|RELEASE|SHOW|PRAGMA)$/.test(keyword)) return false;
  if (keyword !== 'SELECT' && keyword !== 'SET') return true;
  for (const [, name = ''] of sql.matchAll(CALL)) if (!HARMLESS.has(name.toLowerCase())) return true;
  return false;
}

/** Whether a statement says in so many words that it changes rows. */
export function changesRows(sql: string, keyword: string): boolean {
  if (keyword === 'WITH' || keyword === 'SET')
    return /\b(INSERT\s+INTO|UPDATE\s+\S+[^]*\bSET|DELETE\s+FROM)\b/i.test(sql);
  return /^(INSERT|UPDATE|DELETE|REPLACE|MERGE|TRUNCATE)$/.test(keyword);
}
