import type { QueryRunner } from 'typeorm';
import { optionsOf } from '../../connection/options';
import { hasSubquery } from '../../dialects/keywords';
import { RowkitError } from '../../errors';
import { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { interceptedStatements } from '../../schema/trigger-support';

interface WriteOptions {
  intercepted?: boolean;
  hooks?: boolean;
  saving?: boolean;
  /** Set for a write that plain TypeORM would have run. */
  forCaller?: boolean;
}

/** The surroundings of one statement: its connection, its transaction, and how it was called. */
export class Write extends Reader {
  /** False where only values need converting, and no row is locked or read. */
  readonly intercepted: boolean;
  readonly hooks: boolean;
  /** Whether `save()` or one of its kin issued the statement. */
  readonly saving: boolean;
  /** Columns that the statement at hand changes although they keep their values. */
  rewritten: readonly Column[] = [];
  private readonly forCaller: boolean;

  constructor(schema: Schema, runner: QueryRunner, options: WriteOptions = {}) {
    super(schema, runner);
    this.intercepted = options.intercepted ?? true;
    this.hooks = options.hooks ?? true;
    this.saving = options.saving ?? false;
    this.forCaller = options.forCaller ?? false;
  }

  override get needsLockingRead(): boolean {
    if (!this.forCaller || !this.dialect.traits.readsLagBehindWrites) return false;
    const { isOurs, hasSnapshot, isolation = '' } = this.transaction;
    return !isOurs && !hasSnapshot && !isolation.startsWith('READ');
  }

  /** A part of the caller's write, for use in a SELECT, with subqueries that see what they would there. */
  async asInWrite(sql: string, kind: 'delete' | 'other' = 'other'): Promise<string> {
    const { rows } = this.dialect;
    return rows.lockSubqueries && hasSubquery(sql) && (kind === 'delete' || (await this.locksSubqueries()))
      ? rows.lockSubqueries(sql)
      : sql;
  }

  /** At the lower levels, only a DELETE locks what its subqueries read. */
  async locksSubqueries(): Promise<boolean> {
    return !(this.transaction.isolation ??= await this.dialect.catalog.defaultIsolation?.(this.runner))?.startsWith(
      'READ',
    );
  }

  protected override announce(params: object): void {
    if (this.intercepted) interceptedStatements.set(params, this);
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
