import type { QueryRunner } from 'typeorm';
import { PAUSED, type Author, type TriggerContext, type ContextTransport } from '../../dialects/triggers/context';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import type { Identified, InterceptedWrite } from '../../schema/trigger-support';
import { Slot } from '../../support/process-state';
import { askSubscriber, storedAuthor } from '../recording/author';
import { currentContext, mergeContexts, type EventContext } from '../tracking/context';
import { junctionsOf } from '../tracking/junctions';
import { trackersOf } from '../tracking/tracker';
import { reachedFrom } from './cascades';
import type { TriggerPlan } from './plan';
import { rewriteToken, historyToken } from './tokens';
import { ConnectionState } from '../../connection/state';
import { namingAny, SqlText } from '../../dialects/sql-text/sql-text';

const AUTHOR_FIELDS = ['transactionId', 'actor', 'context', 'undoes'] as const;

/** A transaction's last trigger context, for the triggers that are deferred until its commit. */
const LAST_CONTEXT = new Slot<Identified, TriggerContext>('last-note');

function mentioning(tables: readonly Table[]): RegExp {
  return namingAny(tables.map(({ metadata }) => metadata.tableName));
}

/** Tells triggers about each statement of a DataSource: who is writing, and what has been recorded already. */
export class TriggerContextBuilder {
  /** For a statement that the library intercepts. Triggers may be there even if no entity asks for them, as in a rolling deploy. */
  private readonly ownContext: TriggerContext;
  /** What the library records in the place of triggers, where its statement can reach it. */
  private readonly leftToLibrary: { token: string; reachedBy: RegExp }[];
  private readonly namesRecordedTable: RegExp | undefined;
  private latest: TriggerContext | undefined;

  constructor(
    private readonly schema: Schema,
    private readonly transport: ContextTransport,
    { recorded, leftToLibrary }: TriggerPlan,
  ) {
    const histories = [
      ...schema.tables
        .flatMap(trackersOf)
        .map((tracker) => ({ tracker, table: tracker.table, token: historyToken(tracker) })),
      ...junctionsOf(schema).flatMap(({ table, sides }) =>
        sides.flatMap((side) =>
          trackersOf(side.table).map((tracker) => ({ tracker, table, token: historyToken(tracker, side.relation) })),
        ),
      ),
    ];
    const reaching = (isTarget: (sql: string) => boolean): RegExp =>
      mentioning(schema.tables.filter(({ sql }) => [...reachedFrom(schema, sql)].some(isTarget)));
    const own = histories.filter(({ tracker }) => !tracker.byTriggers);
    this.ownContext = {
      flags: own.map(({ token }) => token).join(),
      concerns: mentioning(own.map(({ table }) => table)),
    };
    this.leftToLibrary = histories
      .filter(({ tracker, table }) => tracker.byTriggers && leftToLibrary.has(table.sql))
      .map(({ table, token }) => ({ token, reachedBy: reaching((sql) => sql === table.sql) }));
    if (recorded.size > 0) this.namesRecordedTable = reaching((sql) => recorded.has(sql));
  }

  /** The runner on which to send the statement. */
  runnerFor(
    runner: QueryRunner,
    sql: SqlText,
    intercepted: InterceptedWrite | undefined,
    transaction: Identified | undefined,
  ): QueryRunner | Promise<QueryRunner> {
    const { transport, namesRecordedTable } = this;
    const ambient = currentContext();
    if (!namesRecordedTable && !intercepted && !ambient?.paused) return runner;
    const { keyword } = sql;
    if (keyword === 'SELECT' && (intercepted ?? !sql.mayWrite)) return runner;
    if (!sql.mayWrite)
      return transport.carry(
        runner,
        sql,
        keyword === 'COMMIT' ? transaction && LAST_CONTEXT.get(transaction) : undefined,
      );

    const send = (triggerContext: TriggerContext): QueryRunner => {
      if (transaction) LAST_CONTEXT.set(transaction, triggerContext);
      return transport.carry(runner, sql, triggerContext, intercepted?.attempt);
    };
    if (ambient?.paused) return send({ flags: PAUSED });
    if (!namesRecordedTable) return transport.carry(runner, sql, this.ownContext, intercepted?.attempt);

    const flags = intercepted ? this.flagsFor(sql, intercepted) : '';
    const transactionId = transaction?.id;
    const sendAs = (global: EventContext): QueryRunner => {
      const { actor, context } = storedAuthor(mergeContexts(global, ambient), {});
      return send(this.reuse(flags, { actor, context: context ?? 'null', transactionId, undoes: ambient?.undoes }));
    };
    // The subscriber's functions may count on a request, which a read or a statement for other tables need not have.
    const excuse = (error: unknown): QueryRunner => {
      if (sql.changesRows && namesRecordedTable.test(sql.text)) throw error;
      return send({ flags, author: { actor: null, context: 'null', transactionId } });
    };
    try {
      const global = askSubscriber(this.schema.dataSource);
      return global instanceof Promise
        ? Promise.resolve(ConnectionState.of(runner).unlessStarved(global)).then(sendAs).catch(excuse)
        : sendAs(global);
    } catch (error) {
      return excuse(error);
    }
  }

  private flagsFor(sql: SqlText, { rewritten }: InterceptedWrite): string {
    const reached = this.leftToLibrary.filter(({ reachedBy }) => reachedBy.test(sql.text));
    return [this.ownContext.flags, ...reached.map(({ token }) => token), ...rewritten.map(rewriteToken)].join();
  }

  /** A transport need not encode a trigger context again that it has just seen. */
  private reuse(flags: string, author: Author): TriggerContext {
    const { latest } = this;
    const isSame = latest?.flags === flags && AUTHOR_FIELDS.every((field) => latest.author?.[field] === author[field]);
    return isSame ? latest : (this.latest = { flags, author });
  }
}
