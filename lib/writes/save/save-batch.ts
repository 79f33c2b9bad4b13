// writes/save/ makes the many statements of a `save()` cheap. Its rule: rows are locked in the order in which TypeORM writes them.
import type { QueryResult } from 'typeorm';
import type { Lock } from '../../dialects/rows';
import { BATCH_ROWS, lockInOrder, readRows } from '../../rows/read';
import type { Column } from '../../schema/column';
import { byRowId, type StoredRow, type Table } from '../../schema/table';
import { runsOf } from '../../support/collections';
import type { Values } from '../../values/encoded';
import type { Assignments } from '../core/assignment';
import { publish, type Written } from '../core/publish';
import type { Write } from '../core/write';
import type { ChangeStatement } from '../statements/change-statement';
import type { Subject } from '../statements/save-subject';

/** The rows of one statement, which wait to be published with their neighbours. */
interface Pending extends Pick<Written, 'locked' | 'returned' | 'newKeys'> {
  table: Table;
}

/** The stored key of an entity that TypeORM has identified. */
export function keyOfSubject(table: Table, { identifier = {} }: Subject): StoredRow {
  const values: Values = {};
  const encode = (column: Column): Values[string] =>
    column.predict(column.deflate(column.metadata.getEntityValue(identifier)));
  for (const column of table.keys) values[column.path] = encode(column);
  return table.storedRowOf(values);
}

/**
 * Gathers the statements of one phase of a `save()`, between which no user code runs. Their rows are locked in one
 * read, read back in one, and published together.
 */
export class SaveBatch {
  private pending: Pending[] = [];
  /** The rows that the pending statements updated. */
  private readonly updated = new Set<string>();
  private readonly locked = new Map<Subject, StoredRow>();
  private positions: Map<Subject, number> | undefined;

  constructor(
    private readonly write: Write,
    private readonly order: readonly Subject[],
  ) {}

  inserted(table: Table, rows: Written): void {
    this.pending.push({ table, ...rows });
  }

  async update(write: Write, statement: ChangeStatement, assignments: Assignments, lock: Lock): Promise<QueryResult> {
    const { table } = statement;
    let before = await this.lockRow(this.write, statement, lock, { withNeighbours: true });
    if (before && this.updated.has(`${table.name} ${before.rowId}`)) {
      // Two objects for one row: the second write starts from what the first left.
      await this.flush();
      before = await this.lockRow(write, statement, lock);
    }
    if (!before) return (await statement.run(write, assignments, [])).result;
    const key = table.tuple(before);
    const { result, storedRows } = await statement.run(write, assignments, [key], { wantRows: true });
    this.pending.push({ table, locked: [before], returned: storedRows });
    this.updated.add(`${table.name} ${before.rowId}`);
    return result;
  }

  /** Locks and reads the statement's row. With `withNeighbours`, that read also takes the rows of the next subjects. */
  async lockRow(
    write: Write,
    statement: ChangeStatement,
    lock: Lock,
    { withNeighbours = false } = {},
  ): Promise<StoredRow | undefined> {
    const { table, subject } = statement;
    if (!withNeighbours && subject) this.locked.delete(subject);
    if (subject?.databaseEntity && !this.locked.has(subject) && !table.keys.some(({ kind }) => kind === 'instant')) {
      const run = withNeighbours && lock !== 'remove' ? this.runFrom(subject, table) : [subject];
      const keys = run.map((each) => keyOfSubject(table, each));
      const byId = byRowId(await lockInOrder(write, table, table.keysOf(keys), lock));
      run.forEach((each, index) => {
        const row = byId.get(keys[index]?.rowId ?? '');
        if (row) this.locked.set(each, row);
      });
    }
    const found = subject && this.locked.get(subject);
    if (subject) this.locked.delete(subject);
    return found ?? (await readRows(write, table, statement.filter, lock))[0];
  }

  async flush(): Promise<void> {
    const statements = this.pending;
    this.pending = [];
    this.updated.clear();
    this.locked.clear();
    for (const run of runsOf(statements, ({ table }) => table)) {
      await publish(this.write, (run[0] as Pending).table, {
        locked: run.flatMap(({ locked }) => locked ?? []),
        returned: run.flatMap(({ returned }) => returned ?? []),
        newKeys: run.flatMap(({ newKeys }) => newKeys ?? []),
        returnedAll: this.write.dialect.traits.supportsUpdateReturning,
      });
    }
  }

  private runFrom(first: Subject, table: Table): Subject[] {
    if (this.order.length === 1 || table.metadata.treeType) return [first];
    this.positions ??= new Map(this.order.map((subject, index) => [subject, index]));
    const start = this.positions.get(first) ?? this.order.length;
    const run = [first];
    for (const subject of this.order.slice(start + 1, start + BATCH_ROWS)) {
      if (!subject.databaseEntity || this.write.schema.find(subject.metadata) !== table) break;
      run.push(subject);
    }
    return run;
  }
}
