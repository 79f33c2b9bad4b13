import type { WriteCounts } from '../../dialects/catalog';
import type { Tuple } from '../../dialects/rows';
import { rowsHidden } from '../../errors';
import { filterBy, readBatches, readRows, type Batch, type Filter } from '../../rows/read';
import type { Column } from '../../schema/column';
import { cascadeTargetsOf, updateCascadesOf } from '../../schema/references';
import type { StoredRow, Reference, Table } from '../../schema/table';
import { remember } from '../../support/collections';
import { observersOf } from './observer';
import { publish, type Written } from './publish';
import { Spool } from './spool';
import type { Write } from './write';

/** A statement deletes rows, or changes some of their columns. */
export type Effect = 'delete' | readonly Column[];

/** The rows that one foreign key led to. */
interface Cascade {
  filter: Filter;
  /** Whether it takes the rows away from under their keys, by deleting them or changing those. */
  removes: boolean;
  /** Whether no row is left under the filter, once that has been asked. */
  emptied?: boolean;
}

interface Entry {
  table: Table;
  /** `undefined` for rows that the statement writes itself. */
  cascade: Cascade | undefined;
  storedRows: () => Promise<StoredRow[]>;
}

function referencedValues(parent: Table, { referenced }: Reference, rows: readonly StoredRow[]): Tuple[] {
  return rows.map((row) => parent.tuple(row, referenced)).filter((tuple) => !tuple.includes(null));
}

/** The locked old rows of one statement, and of all that its foreign keys cascade to. */
export class OldRows {
  private readonly spool = new Spool();
  private readonly entries: Entry[] = [];
  /** How many rows the statement is run for. */
  private added = 0;
  /** For each table that a cascade can reach and whose policies apply: what had been written before the statement. */
  private counts: Map<Table, WriteCounts> | undefined;
  /** By table and row: the effects that have been followed. Kept only where a cascade could come round again. */
  private readonly seen = new Map<Table, Map<string, Set<unknown>>>();

  constructor(
    private readonly write: Write,
    private readonly table: Table,
    private readonly effect: Effect,
  ) {}

  /** Takes rows that the statement writes, and locks and reads the rows that depend on them. */
  add(batch: Batch): Promise<void> {
    this.added += batch.storedRows.length;
    return this.take(this.table, batch, this.effect);
  }

  /** Like `add`, for a row that the caller will publish itself. */
  async addDependants(row: StoredRow): Promise<void> {
    await this.follow(this.table, [row], this.effect);
  }

  /** After the statement: publishes the rows, children before their parents. `own` is about those given to `add`. */
  async publish(own: Written = {}): Promise<void> {
    await this.refuseHiddenCascades();
    const direct = this.entries.filter(({ cascade }) => !cascade);
    // What the statement says of all its rows tells little about one batch of them.
    const ofBatch = (locked: StoredRow[]): Written => ({
      soft: own.soft,
      deleted: own.deleted === this.added ? locked.length : own.deleted && undefined,
    });
    for (const { table, cascade, storedRows } of this.entries) {
      const locked = await storedRows();
      const known = cascade
        ? { cascaded: true, orphaned: await this.areOrphaned(table, cascade) }
        : direct.length === 1 && locked.length === this.added
          ? own
          : ofBatch(locked);
      await publish(this.write, table, { ...known, locked });
    }
  }

  /** Publishes the rows whose own keys a cascade changed along with the `moved` columns of `parents`. */
  async publishRekeyed(table: Table, parents: readonly StoredRow[], moved: readonly Column[]): Promise<void> {
    for (const parent of parents) this.visit(table, parent, 'published');
    for (const reference of updateCascadesOf(table, moved)) {
      const { child, columns } = reference;
      const tuples = referencedValues(
        table,
        reference,
        parents.filter((row) => this.visit(table, row, columns)),
      );
      if (tuples.length === 0) continue;
      for await (const { storedRows } of readBatches(this.write, child, filterBy(child, columns, tuples), 'change')) {
        await publish(this.write, child, { returned: this.unseen(child, storedRows), cascaded: true });
        await this.publishRekeyed(child, storedRows, columns);
      }
    }
  }

  close(): Promise<void> {
    return this.spool.close();
  }

  /** A plain read may lack a row that is newer than the snapshot. This locking read takes no lock that the first did not. */
  private async areOrphaned(table: Table, cascade: Cascade): Promise<boolean> {
    if (!cascade.removes) return false;
    return (cascade.emptied ??=
      !this.write.dialect.traits.readsLagBehindWrites ||
      (await readRows(this.write, table, { ...cascade.filter, limit: 1 }, 'remove', 'key')).length === 0);
  }

  private countWrites(tables: readonly Table[]): Promise<Map<Table, WriteCounts>> | undefined {
    return this.write.dialect.catalog.countWritesUnderPolicies?.(this.write.runner, tables);
  }

  /** A foreign key's action also reaches the rows that policies hide, and those cannot be recorded. */
  private async refuseHiddenCascades(): Promise<void> {
    if (!this.counts?.size) return;
    for (const [table, after] of (await this.countWrites([...this.counts.keys()])) ?? []) {
      const before = this.counts.get(table);
      const steps = [...(this.seen.get(table)?.values() ?? [])].flatMap((each) => [...each]);
      const deleted = steps.filter((step) => step === 'delete').length;
      if (
        before &&
        after &&
        after.deleted - before.deleted <= deleted &&
        after.updated - before.updated <= steps.length - deleted
      )
        continue;
      throw rowsHidden(
        { entity: table.name },
        'row-level security',
        `and a cascade from ${this.table.name} ${before ? 'reached' : 'may have reached'} one, so the write was undone. Write as a role that sees every row, or track ${table.name} with capture: 'triggers'.`,
      );
    }
  }

  private unseen(table: Table, rows: StoredRow[]): StoredRow[] {
    const known = this.seen.get(table);
    return known ? rows.filter(({ rowId }) => !known.has(rowId)) : rows;
  }

  /** Whether this is the first time that `step` has come to the row. */
  private visit(table: Table, { rowId }: StoredRow, step: unknown): boolean {
    const steps = remember(
      remember(this.seen, table, () => new Map()),
      rowId,
      () => new Set(),
    );
    return !steps.has(step) && !!steps.add(step);
  }

  private async take(table: Table, batch: Batch, effect: Effect, cascade?: Cascade): Promise<void> {
    const fresh = this.unseen(table, batch.storedRows);
    await this.follow(table, batch.storedRows, effect, cascade);
    if (!table.hasObservers || fresh.length === 0) return;
    for (const observer of observersOf(table)) await observer.locked?.(this.write, fresh);
    this.entries.push({ table, cascade, storedRows: await this.spool.put({ storedRows: fresh, bytes: batch.bytes }) });
  }

  /** Locks and takes the rows that `effect` on `storedRows` cascades to. */
  private async follow(table: Table, rows: readonly StoredRow[], effect: Effect, cascade?: Cascade): Promise<void> {
    const deleted = effect === 'delete';
    const references = deleted ? table.deleteCascades : updateCascadesOf(table, effect);
    if (!cascade && references.length === 0) return;
    const step = deleted ? effect : effect.map(({ path }) => path).join();
    const onward = rows.filter((row) => this.visit(table, row, step));

    for (const reference of references) {
      const { child, columns } = reference;
      const tuples = referencedValues(table, reference, onward);
      if (tuples.length === 0) continue;
      this.counts ??= await this.countWrites(cascadeTargetsOf(this.table));
      const deletes = deleted && reference.onDelete === 'delete';
      const next = {
        filter: filterBy(child, columns, tuples),
        removes: deletes || columns.some(({ metadata }) => metadata.isPrimary),
      };
      const lock = next.removes || updateCascadesOf(child, columns).length > 0 ? 'remove' : 'change';
      for await (const children of readBatches(this.write, child, next.filter, lock)) {
        await this.take(child, children, deletes ? 'delete' : columns, next);
      }
    }
  }
}

/** Runs `work` with a place for a statement's old rows, and lets go of them afterwards. */
export async function withOldRows<T>(
  write: Write,
  table: Table,
  effect: Effect,
  work: (oldRows: OldRows) => Promise<T>,
): Promise<T> {
  const oldRows = new OldRows(write, table, effect);
  try {
    return await work(oldRows);
  } finally {
    await oldRows.close();
  }
}
