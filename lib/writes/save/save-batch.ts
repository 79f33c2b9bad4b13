import type { QueryResult } from 'typeorm';
import type { Lock, Tuple } from '../../dialects/rows';
import { RowkitError } from '../../errors';
import { BATCH_ROWS, lockInOrder, readAgain, readRows } from '../../rows/read';
import type { Column } from '../../schema/column';
import type { Image, Table } from '../../schema/table';
import { runsOf } from '../../support/collections';
import type { Values } from '../../values/encoded';
import type { Assignments } from '../core/assignment';
import { changeOf, notify } from '../core/observer';
import type { Write } from '../core/write';
import type { ChangeStatement } from '../statements/change-statement';
import type { Subject } from '../statements/save-subject';

interface Written {
  table: Table;
  key: Tuple;
  before?: Image;
  after?: Image;
}

/** The stored key of an entity that TypeORM has identified. */
export function keyImage(table: Table, { identifier = {} }: Subject): Image {
  const values: Values = {};
  const encode = (column: Column): Values[string] =>
    column.predict(column.deflate(column.metadata.getEntityValue(identifier)));
  for (const column of table.keys) values[column.path] = encode(column);
  return table.imageOf(values);
}

/** Publishes inserted rows, reading those that their statement did not return. */
export async function publishInserted(
  write: Write,
  table: Table,
  keys: readonly Tuple[],
  images?: readonly Image[],
): Promise<void> {
  const rows = images ?? (await readAgain(write, table, keys));
  if (rows.length !== keys.length) {
    throw new RowkitError(
      'UNSUPPORTED_WRITE',
      { entity: table.name },
      'An inserted row is not under the key that it was given, so the insert was undone. Give the key as it will be stored, and let no trigger change it.',
    );
  }
  await notify(
    write,
    table,
    rows.map((after) => ({ after, columns: [] })),
  );
}

/**
 * Gathers the statements of one phase of a `save()`, between which no user code runs. Their rows are locked in one
 * read, read back in one, and published together.
 */
export class SaveBatch {
  private written: Written[] = [];
  private readonly pending = new Set<string>();
  private readonly locked = new Map<Subject, Image>();
  private positions: Map<Subject, number> | undefined;

  constructor(
    private readonly write: Write,
    private readonly order: readonly Subject[],
  ) {}

  inserted(table: Table, keys: readonly Tuple[], images?: readonly Image[]): void {
    keys.forEach((key, index) => this.written.push({ table, key, after: images?.[index] }));
  }

  async update(write: Write, statement: ChangeStatement, assignments: Assignments, lock: Lock): Promise<QueryResult> {
    const { table } = statement;
    let before = await this.lockRow(statement, lock, 'with the next');
    if (before && this.pending.has(`${table.name} ${before.rowId}`)) {
      // Two objects for one row: the second write starts from what the first left.
      await this.flush();
      before = await this.lockRow(statement, lock, 'alone');
    }
    if (!before) return (await statement.run(write, assignments, [])).result;
    const key = table.tuple(before);
    const { result, images } = await statement.run(write, assignments, [key], this.order.length === 1);
    this.written.push({ table, key, before, after: images?.[0] });
    this.pending.add(`${table.name} ${before.rowId}`);
    return result;
  }

  /** Locks and reads the statement's row, and perhaps those of the subjects that come straight after it. */
  async lockRow(
    statement: ChangeStatement,
    lock: Lock,
    company: 'alone' | 'with the next',
  ): Promise<Image | undefined> {
    const { table, subject } = statement;
    if (subject?.databaseEntity && !this.locked.has(subject) && !table.keys.some(({ kind }) => kind === 'instant')) {
      const run = company === 'alone' || lock === 'remove' ? [subject] : this.runFrom(subject, table);
      const keys = run.map((each) => keyImage(table, each));
      const images = await lockInOrder(
        this.write,
        table,
        keys.map((key) => table.tuple(key)),
        lock,
      );
      const byId = new Map(images.map((image) => [image.rowId, image]));
      run.forEach((each, index) => {
        const image = byId.get(keys[index]?.rowId ?? '');
        if (image) this.locked.set(each, image);
      });
    }
    const found = subject && this.locked.get(subject);
    if (subject) this.locked.delete(subject);
    return found ?? (await readRows(this.write, table, statement.filter, lock))[0];
  }

  async flush(): Promise<void> {
    const { write, written } = this;
    this.written = [];
    this.pending.clear();
    this.locked.clear();
    for (const run of runsOf(written, ({ table }) => table)) {
      const { table, before } = run[0] as Written;
      const keys = run.map(({ key }) => key);
      const returned = run.every(({ after }) => after) ? run.map(({ after }) => after as Image) : undefined;
      if (!before) {
        await publishInserted(write, table, keys, returned);
        continue;
      }
      const afters = new Map((returned ?? (await readAgain(write, table, keys))).map((image) => [image.rowId, image]));
      await notify(
        write,
        table,
        run.flatMap((row) => changeOf(table, row.before, afters.get(row.before?.rowId ?? '')) ?? []),
      );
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
