import type { QueryRunner } from 'typeorm';
import { unlessStarved } from '../../connection/activity';
import { isInRawTransaction, transactionOf, type Transaction } from '../../connection/transaction';
import { keywordOf } from '../../dialects/keywords';
import {
  changesRows,
  mayWrite,
  PAUSED,
  type Author,
  type Note,
  type NoteChannel,
} from '../../dialects/triggers/context';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import type { Followed } from '../../schema/trigger-support';
import { Slot } from '../../support/process-state';
import { askSubscriber, storedAuthor } from '../recording/author';
import { currentContext, mergeContexts, type EventContext } from '../tracking/context';
import { junctionsOf } from '../tracking/junctions';
import { trackersOf } from '../tracking/tracker';
import { reachedFrom } from './cascades';
import type { TriggerPlan } from './plan';
import { rewriteToken, unitToken } from './tokens';

const AUTHOR_FIELDS = ['transactionId', 'actor', 'context', 'undoes'] as const;

/** A transaction's last note, for the triggers that are deferred until its commit. */
const LAST_NOTE = new Slot<Transaction, Note>('last-note');

function currentTransaction(runner: QueryRunner): Transaction | undefined {
  return runner.isTransactionActive || isInRawTransaction(runner) ? transactionOf(runner) : undefined;
}

function mentioning(tables: readonly Table[]): RegExp {
  const names = new Set(tables.map(({ metadata }) => metadata.tableName.replace(/[^\w]/g, '\\$&')));
  return new RegExp(`(?<!\\w)(${[...names].join('|')})(?!\\w)`, 'i');
}

/** Tells triggers about each statement of a DataSource: who is writing, and what has been recorded already. */
export class NoteTaker {
  /** For a statement that the pipeline follows. Triggers may be there even if no entity asks for them, as in a rolling deploy. */
  private readonly ownNote: Note;
  /** What the pipeline records in the place of triggers, where its statement can reach it. */
  private readonly unfollowed: { token: string; reachedBy: RegExp }[];
  private readonly namesCaptured: RegExp | undefined;
  private latest: Note | undefined;

  constructor(
    private readonly schema: Schema,
    private readonly channel: NoteChannel,
    { recorded, unfollowed }: TriggerPlan,
  ) {
    const units = [
      ...schema.tables
        .flatMap(trackersOf)
        .map((tracker) => ({ tracker, table: tracker.table, token: unitToken(tracker) })),
      ...junctionsOf(schema).flatMap(({ table, sides }) =>
        sides.flatMap((side) =>
          trackersOf(side.table).map((tracker) => ({ tracker, table, token: unitToken(tracker, side.relation) })),
        ),
      ),
    ];
    const reaching = (isTarget: (sql: string) => boolean): RegExp =>
      mentioning(schema.tables.filter(({ sql }) => [...reachedFrom(schema, sql)].some(isTarget)));
    const own = units.filter(({ tracker }) => !tracker.byTriggers);
    this.ownNote = { flags: own.map(({ token }) => token).join(), concerns: mentioning(own.map(({ table }) => table)) };
    this.unfollowed = units
      .filter(({ tracker, table }) => tracker.byTriggers && unfollowed.has(table.sql))
      .map(({ table, token }) => ({ token, reachedBy: reaching((sql) => sql === table.sql) }));
    if (recorded.size > 0) this.namesCaptured = reaching((sql) => recorded.has(sql));
  }

  /** The runner on which to send the statement. */
  runnerFor(runner: QueryRunner, sql: string, followed: Followed | undefined): QueryRunner | Promise<QueryRunner> {
    const isPaused = currentContext()?.paused;
    if (!this.namesCaptured && !followed && !isPaused) return runner;
    const keyword = keywordOf(sql);
    if ((followed && keyword === 'SELECT') || !mayWrite(sql, keyword)) {
      const committed = keyword === 'COMMIT' ? currentTransaction(runner) : undefined;
      return keyword === 'SELECT' ? runner : this.channel.carry(runner, sql, committed && LAST_NOTE.get(committed));
    }
    if (isPaused) return this.send(runner, sql, { flags: PAUSED });
    if (!this.namesCaptured) return this.channel.carry(runner, sql, this.ownNote);

    const flags = followed ? this.flagsFor(sql, followed) : '';
    const transactionId = currentTransaction(runner)?.id;
    const send = (global: EventContext): QueryRunner => {
      const ambient = currentContext();
      const { actor, context } = storedAuthor(mergeContexts(global, ambient), {});
      return this.send(
        runner,
        sql,
        this.reuse(flags, { actor, context: context ?? 'null', transactionId, undoes: ambient?.undoes }),
      );
    };
    // The subscriber's functions may count on a request, which a read or a statement for other tables need not have.
    const excuse = (error: unknown): QueryRunner => {
      if (changesRows(sql, keyword) && this.namesCaptured?.test(sql)) throw error;
      return this.send(runner, sql, { flags, author: { actor: null, context: 'null', transactionId } });
    };
    try {
      const global = askSubscriber(this.schema.dataSource);
      return global instanceof Promise
        ? Promise.resolve(unlessStarved(runner, global)).then(send).catch(excuse)
        : send(global);
    } catch (error) {
      return excuse(error);
    }
  }

  private flagsFor(sql: string, { rewritten }: Followed): string {
    const reached = this.unfollowed.filter(({ reachedBy }) => reachedBy.test(sql));
    return [this.ownNote.flags, ...reached.map(({ token }) => token), ...rewritten.map(rewriteToken)].join();
  }

  /** A channel need not encode a note again that it has just seen. */
  private reuse(flags: string, author: Author): Note {
    const { latest } = this;
    const isSame = latest?.flags === flags && AUTHOR_FIELDS.every((field) => latest.author?.[field] === author[field]);
    return isSame ? latest : (this.latest = { flags, author });
  }

  private send(runner: QueryRunner, sql: string, note: Note): QueryRunner {
    const transaction = currentTransaction(runner);
    if (transaction) LAST_NOTE.set(transaction, note);
    return this.channel.carry(runner, sql, note);
  }
}
