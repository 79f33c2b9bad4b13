import type { QueryRunner } from 'typeorm';
import { optionsOf } from '../../connection/options';
import { RowkitError } from '../../errors';
import { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { followedStatements } from '../../schema/trigger-support';

interface WriteOptions {
  followed?: boolean;
  hooks?: boolean;
  saving?: boolean;
}

/** The surroundings of one statement: its connection, its transaction, and how it was called. */
export class Write extends Reader {
  /** False where only values need converting, and no row is locked or read. */
  readonly followed: boolean;
  readonly hooks: boolean;
  /** Whether `save()` or one of its kin issued the statement. */
  readonly saving: boolean;
  /** Columns that the statement at hand changes although they keep their values. */
  rewritten: readonly Column[] = [];

  constructor(schema: Schema, runner: QueryRunner, options: WriteOptions = {}) {
    super(schema, runner);
    this.followed = options.followed ?? true;
    this.hooks = options.hooks ?? true;
    this.saving = options.saving ?? false;
  }

  protected override announce(params: object): void {
    if (this.followed) followedStatements.set(params, this);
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
