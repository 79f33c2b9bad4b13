import type { QueryRunner } from 'typeorm';
import { optionsOf } from '../../connection/options';
import { RowkitError } from '../../errors';
import { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { interceptedStatements } from '../../schema/trigger-support';

/** How one of the app's statements is run. */
export interface WritePlan {
  strategy:
    | 'plain' // TypeORM sends its own statement
    | 'convert' // we send it, with rich values in their stored form
    | 'intercept' // we also lock, read and publish its rows, in an atomic scope
    | 'direct' // the same for a simple `save()`, with no builder and no state for its connection
    | 'by key' // the same for an UPDATE of one row, in the fewest statements; it may give way to 'intercept'
    | 'with its events'; // an INSERT also inserts its events, and may give way too
  hooks: boolean;
  /** Whether `save()` or one of its kin issued the statement. */
  saving: boolean;
}

/** The surroundings of one statement: its connection, its transaction, and how it was called. */
export class Write extends Reader {
  readonly hooks: boolean;
  readonly saving: boolean;
  /** Columns that the statement at hand changes although they keep their values. */
  rewritten: readonly Column[] = [];
  /** The retreat of its atomic scope, where the statement may be tried with its events. */
  retreat: string | undefined;
  /** `undefined` for the library's own work, which plain TypeORM would not have run. */
  private readonly strategy: WritePlan['strategy'] | undefined;

  constructor(
    schema: Schema,
    runner: QueryRunner,
    { strategy, hooks = true, saving = false }: Partial<WritePlan> = {},
  ) {
    super(schema, runner);
    [this.strategy, this.hooks, this.saving] = [strategy, hooks, saving];
  }

  get isIntercepted(): boolean {
    return this.strategy !== 'convert';
  }

  override get needsLockingRead(): boolean {
    return !!this.strategy && this.dialect.traits.readsLagBehindWrites && this.transaction.awaitsSnapshot;
  }

  /** A part of the caller's write, for use in a SELECT, with subqueries that see what they would there. */
  async asInWrite(sql: string, kind: 'delete' | 'other' = 'other'): Promise<string> {
    const { rows } = this.dialect;
    return rows.lockSubqueries &&
      this.dialect.read(sql).hasSubquery &&
      (kind === 'delete' || (await this.locksSubqueries()))
      ? rows.lockSubqueries(sql)
      : sql;
  }

  /** At the lower levels, only a DELETE locks what its subqueries read. */
  async locksSubqueries(): Promise<boolean> {
    return !(await this.transaction.isolationLevel())?.startsWith('READ');
  }

  protected override announce(params: object): void {
    if (this.isIntercepted) interceptedStatements.set(params, this);
  }
}

export function requireSubscriber(schema: Schema, table: Table): void {
  if (optionsOf(schema.dataSource)) return;
  throw new RowkitError(
    'SUBSCRIBER_MISSING',
    { entity: table.name },
    'This write involves history, hooks or files, but its DataSource has no RowkitSubscriber. Add it to `subscribers`.',
  );
}
