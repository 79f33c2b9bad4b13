import type { QueryRunner } from 'typeorm';
import { overlay, type TriggerContext, type ContextTransport } from '../../triggers/context';
import { CODE_OF_0_2, commentsFor } from './comment';
import { SqlText } from '../../sql-text/sql-text';
import type { Attempt } from '../../with-event';
import { failureOf } from '../with-event';

interface Client {
  query(statement: unknown, ...rest: unknown[]): unknown;
}

function send(
  client: Client,
  { before, after }: ReturnType<typeof commentsFor>,
  statement: unknown,
  rest: unknown[],
): unknown {
  if (typeof statement !== 'string') {
    // `stream()` sends a QueryStream.
    const { cursor } = statement as { cursor?: { text: string } };
    if (cursor) cursor.text = before + cursor.text + after;
    return client.query(statement, ...rest);
  }
  return (client.query(before + statement + after, ...rest) as Promise<unknown>).catch(
    (error: { position?: string }) => {
      if (error.position)
        error.position = String(Math.min(Number(error.position) - before.length, statement.length + 1));
      throw error;
    },
  );
}

/** Sends a statement that may give up. TypeORM then sees an empty result, and its loggers no error. */
function sendAttempt(client: Client, text: string, values: unknown, attempt: Attempt): Promise<unknown> {
  const { name, retreat } = attempt;
  const sent = (name ? client.query({ name, text, values }) : client.query(text, values)) as Promise<unknown>;
  return sent.catch(async (error: Error) => {
    const failure = failureOf(error);
    if (!failure) throw error;
    if (retreat) await client.query(retreat);
    attempt.failure = failure;
    return { rows: [], rowCount: 0 };
  });
}

/** Puts the trigger context in a comment beside the statement, which costs no round trip and leaves nothing in the session. */
export class PostgresTransport implements ContextTransport {
  /** Whether a table may have a trigger of release 0.2. That is assumed until the database has been asked. */
  private hasOldTriggers = true;

  carry(
    runner: QueryRunner,
    _sql: SqlText,
    triggerContext: TriggerContext | undefined,
    attempt?: Attempt,
  ): QueryRunner {
    if (!triggerContext) return runner;
    const comments = commentsFor(triggerContext, this.hasOldTriggers);
    // A name stands for one text, and an author would make each text another.
    if (attempt && (triggerContext.author || comments.before)) attempt.name = undefined;
    const wrap = (client: Client): Client => ({
      query: (statement, ...rest) =>
        attempt
          ? sendAttempt(client, comments.before + String(statement) + comments.after, rest[0], attempt)
          : send(client, comments, statement, rest),
    });
    return overlay(runner, 'connect', () => (runner.connect() as Promise<Client>).then(wrap));
  }

  see(sql: string): void {
    // A migration that 0.2 generated is about to install one.
    if (sql.startsWith('DO $install$') && sql.includes(CODE_OF_0_2)) this.hasOldTriggers = true;
  }

  /** Without `tables`, as before the entities are known, it looks at the whole database and gives no warning. */
  async inspect(
    runner: { query(sql: string, params: unknown[]): Promise<unknown> },
    tables?: readonly string[],
  ): Promise<void> {
    const [{ old, sent }] = (await runner.query(
      `SELECT current_query() AS sent, (SELECT CAST(min(relname) AS text) FROM pg_catalog.pg_trigger
         JOIN pg_catalog.pg_class c ON c.oid = tgrelid JOIN pg_catalog.pg_proc p ON p.oid = tgfoid
         WHERE COALESCE(relname = ANY(CAST($1 AS text[])), $1 IS NULL) AND starts_with(proname, 'rowkit_') AND strpos(prosrc, $2) > 0) AS old`,
      [tables ?? null, CODE_OF_0_2],
    )) as [{ old: string | null; sent: string }];
    this.hasOldTriggers = old !== null;
    if (!tables || old === null || sent.startsWith('SELECT') || sent.startsWith('/*rowkit ')) return;
    process.emitWarning(
      `The triggers on ${old} are from typeorm-rowkit 0.2, and a tracer puts a comment before each statement. Their events lack the actor, and withoutHistory has no effect on them. Generate and run a migration to replace them.`,
      'RowkitWarning',
    );
  }
}
