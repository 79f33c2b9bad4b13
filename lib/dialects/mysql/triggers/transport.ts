import { isNil, remember } from '../../../support/collections';
import { shared } from '../../../support/process-state';
import { overlay, type TriggerContext, type ContextTransport } from '../../triggers/context';
import { MysqlText } from '../sql-text';

type Send = (...args: unknown[]) => unknown;

/** All that `mysql2` 3 sends goes through `addCommand`. */
interface Connection extends Partial<Record<'reset' | 'changeUser', Send>> {
  query: Send;
  addCommand(command: { sql?: string; statement?: { query?: string } }): unknown;
  destroy(): void;
}

const VARIABLES = /@rowkit_(flags|actor|context|transaction_id|undoes)/;

function assignmentsFor(triggerContext: TriggerContext | undefined): string {
  const { actor, context, transactionId, undoes } = triggerContext?.author ?? {};
  // In hex, text means the same under any SQL mode and character set.
  const text = (value: string | null | undefined): string =>
    isNil(value) ? 'NULL' : `_utf8mb4 X'${Buffer.from(value).toString('hex')}'`;
  return `SET @rowkit_flags = ${text(triggerContext?.flags)}, @rowkit_actor = ${text(actor)}, @rowkit_context = ${text(context)}, @rowkit_transaction_id = ${text(transactionId)}, @rowkit_undoes = ${text(undoes)}`;
}

/**
 * The user variables of one connection. They are set only when they must change, and cleared only when a statement that
 * could write comes without a trigger context, as from code that uses the pool directly.
 */
class Variables {
  private triggerContext: TriggerContext | undefined;
  /** What set them; `undefined` if they may have changed since. */
  private assignments: string | undefined;
  private isSending = false;

  constructor(private readonly connection: Connection) {
    const addCommand = connection.addCommand.bind(connection);
    connection.addCommand = (command): unknown => {
      const sql = this.isSending ? undefined : (command.sql ?? command.statement?.query);
      if (sql !== undefined) this.beforeOther(sql);
      return addCommand(command);
    };
    for (const name of ['reset', 'changeUser'] as const) {
      const original = connection[name]?.bind(connection);
      if (original) connection[name] = (...args): unknown => ((this.assignments = undefined), original(...args));
    }
  }

  /** Queues both statements at once, so that no other can come between them. */
  send(triggerContext: TriggerContext, args: unknown[]): unknown {
    this.set(triggerContext);
    if (VARIABLES.test(sqlOf(args[0]))) this.assignments = undefined;
    return this.query(...args);
  }

  private query(...args: unknown[]): unknown {
    this.isSending = true;
    try {
      return this.connection.query(...args);
    } finally {
      this.isSending = false;
    }
  }

  private beforeOther(sql: string): void {
    const { triggerContext } = this;
    const names = VARIABLES.test(sql);
    const statement = new MysqlText(sql);
    const mayConcern = (): boolean =>
      statement.mayWrite && (triggerContext?.concerns?.test(statement.withoutValues) ?? true);
    if (triggerContext && (names || mayConcern())) this.set(undefined);
    if (names) this.assignments = undefined;
  }

  private set(triggerContext: TriggerContext | undefined): void {
    const isKept = triggerContext === this.triggerContext && this.assignments !== undefined;
    const assignments = isKept ? this.assignments : assignmentsFor(triggerContext);
    this.triggerContext = triggerContext;
    if (assignments === this.assignments) return;
    this.assignments = assignments;
    // The next statement must not run under the trigger context of an earlier one.
    this.query(assignments, (error: unknown) => error && this.connection.destroy());
  }
}

function sqlOf(statement: unknown): string {
  return typeof statement === 'string' ? statement : ((statement as { sql?: string } | undefined)?.sql ?? '');
}

const variables = shared('mysql-variables', () => new WeakMap<Connection, Variables>());

export const mysqlTransport: ContextTransport = {
  costsRoundTrip: true,
  carry(runner, _sql, triggerContext) {
    if (!triggerContext) return runner;
    return overlay(runner, 'connect', async (): Promise<Connection> => {
      const connection = (await runner.connect()) as Connection;
      const own = remember(variables, connection, () => new Variables(connection));
      return overlay(connection, 'query', (...args: unknown[]) => own.send(triggerContext, args));
    });
  },
};
