import { SqlText } from '../../sql-text/sql-text';
import type { TriggerContext } from '../../triggers/context';
import { CONTEXT_TABLE, REPLACED_TABLE } from './shared-tables';

// The trigger context is in the context table only while its statement runs, inside a savepoint, so no other connection ever sees it.

const FILL = `REPLACE INTO ${CONTEXT_TABLE} (id, flags, actor, context, transaction_id, undoes) VALUES (1, ?, ?, ?, ?, ?)`;
const EMPTY = [`DELETE FROM ${CONTEXT_TABLE}`, `DELETE FROM ${REPLACED_TABLE} WHERE 1`];
const [OPEN, CLOSE] = ['SAVEPOINT rowkit_note', 'RELEASE rowkit_note'];

type Params = (string | null)[];

/** A statement that fills or empties the context table, or `'own'` for the app's statement between them. */
export type Step = 'own' | { sql: string; params?: Params };

function paramsOf({ flags, author }: TriggerContext): Params {
  return [flags, author?.actor ?? null, author?.context ?? null, author?.transactionId ?? null, author?.undoes ?? null];
}

const lacks = (error: unknown, what: string): boolean => String(error).includes(`no such ${what}`);

/** The steps for one statement. Each is answered with its result, or its error is thrown in. */
export function* stepsAround(
  triggerContext: TriggerContext,
  needsSavepoint: boolean,
): Generator<Step, unknown, unknown> {
  let filled = false;
  if (needsSavepoint) yield { sql: OPEN };
  let outcome: { result: unknown } | { error: unknown };
  try {
    try {
      yield { sql: FILL, params: paramsOf(triggerContext) };
      filled = true;
    } catch (error) {
      if (!lacks(error, 'table')) throw error;
    }
    outcome = { result: yield 'own' };
  } catch (error) {
    outcome = { error };
  }
  try {
    for (const sql of filled ? EMPTY : []) yield { sql };
    if (needsSavepoint) yield { sql: CLOSE };
  } catch (error) {
    // Unless the statement's own failure has ended the transaction, this was its commit.
    if (!('error' in outcome)) outcome = { error };
    if (needsSavepoint && !lacks(error, 'savepoint')) {
      try {
        yield { sql: 'ROLLBACK' };
      } catch {
        // SQLite has rolled back by itself.
      }
    }
  }
  if ('error' in outcome) throw outcome.error;
  return outcome.result;
}

export function firesTriggers({ keyword }: SqlText): boolean {
  return /^(INSERT|UPDATE|DELETE|REPLACE|WITH)$/.test(keyword);
}

/** Takes the steps for a driver that answers at once. */
export function takeStepsNow(steps: ReturnType<typeof stepsAround>, take: (step: Step) => unknown): unknown {
  let next = steps.next();
  while (!next.done) {
    let result: unknown;
    try {
      result = take(next.value);
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next(result);
  }
  return next.value;
}
