import type { Tuple } from '../../dialects/rows';
import { filterBy, readAgain, readBatches, readByKeys, type Batch } from '../../rows/read';
import type { Column } from '../../schema/column';
import { reachesOf } from '../../schema/references';
import type { Image, Reference, Table } from '../../schema/table';
import { remember } from '../../support/collections';
import { changeOf, notify, observersOf, type RowChange } from './observer';
import { Spool } from './spool';
import type { Write } from './write';

/** A statement deletes rows, or changes some of their columns. */
export type Effect = 'delete' | readonly Column[];

interface Entry {
  table: Table;
  deleted: boolean;
  direct: boolean;
  images: () => Promise<Image[]>;
}

/** What the statement itself has told about the rows that it wrote directly. */
export interface Findings {
  /** Every one of them is gone. */
  allDeleted?: boolean;
  /** How they are now. */
  after?: readonly Image[];
  rewritten?: readonly Column[];
  soft?: RowChange['soft'];
}

function referencedValues(parent: Table, { referenced }: Reference, images: readonly Image[]): Tuple[] {
  return images.map((image) => parent.tuple(image, referenced)).filter((tuple) => !tuple.includes(null));
}

/** The locked old rows of one statement, and of all that its foreign keys cascade to. */
export class Capture {
  private readonly spool = new Spool();
  private readonly entries: Entry[] = [];
  /** By table and row: the effects that have been followed. Kept only where a cascade could come round again. */
  private readonly seen = new Map<Table, Map<string, Set<unknown>>>();

  constructor(
    private readonly write: Write,
    private readonly table: Table,
    private readonly effect: Effect,
  ) {}

  /** Takes rows that the statement writes directly, and locks and reads the rows that depend on them. */
  add(batch: Batch): Promise<void> {
    return this.take(this.table, batch, this.effect, true);
  }

  /** After the statement: reads the rows again, and publishes what changed. Children come before their parents. */
  async publish({ allDeleted, after, rewritten, soft }: Findings = {}): Promise<void> {
    const { write } = this;
    for (const { table, deleted, direct, images } of this.entries) {
      const befores = await images();
      const keys = (): Tuple[] => befores.map((image) => table.tuple(image));
      let afters = direct ? (allDeleted ? [] : after) : undefined;
      // A locking read of a row that is gone would lock the gap where it was.
      afters ??= await (deleted ? readByKeys(write, table, keys(), 'none') : readAgain(write, table, keys()));
      const byId = new Map(afters.map((image) => [image.rowId, image]));
      const changes = befores.flatMap(
        (before) => changeOf(table, before, byId.get(before.rowId), direct ? rewritten : []) ?? [],
      );
      if (soft || !direct) for (const change of changes) Object.assign(change, direct ? { soft } : { cascaded: true });
      await notify(write, table, changes);
    }
  }

  /** Publishes a row that now has another key, and the rows whose own keys the cascade changed with it. */
  async publishArrivals(table: Table, images: readonly Image[], moved: readonly Column[]): Promise<void> {
    const fresh = images.filter(({ rowId }) => !this.seen.get(table)?.has(rowId));
    for (const image of fresh) this.visit(table, image, 'arrived');
    await notify(
      this.write,
      table,
      fresh.map((after) => ({ after, columns: [], cascaded: table !== this.table })),
    );
    for (const reference of reachesOf(table, moved)) {
      const { child, columns } = reference;
      const tuples = referencedValues(
        table,
        reference,
        images.filter((image) => this.visit(table, image, columns)),
      );
      if (tuples.length === 0) continue;
      for await (const batch of readBatches(this.write, child, filterBy(child, columns, tuples), 'change')) {
        await this.publishArrivals(child, batch.images, columns);
      }
    }
  }

  close(): Promise<void> {
    return this.spool.close();
  }

  /** Whether this is the first time that `step` has come to the row. */
  private visit(table: Table, { rowId }: Image, step: unknown): boolean {
    const steps = remember(
      remember(this.seen, table, () => new Map()),
      rowId,
      () => new Set(),
    );
    return !steps.has(step) && !!steps.add(step);
  }

  private async take(table: Table, batch: Batch, effect: Effect, direct: boolean): Promise<void> {
    const deleted = effect === 'delete';
    const references = deleted ? table.deleteReaches : reachesOf(table, effect);
    const tracksVisits =
      !direct || references.length > 0 || (!deleted && effect.some((column) => column.metadata.isPrimary));
    const known = this.seen.get(table);
    const fresh = known ? batch.images.filter(({ rowId }) => !known.has(rowId)) : batch.images;
    const onward = tracksVisits
      ? batch.images.filter((image) =>
          this.visit(table, image, deleted ? effect : effect.map(({ path }) => path).join()),
        )
      : [];

    for (const reference of references) {
      const { child, columns } = reference;
      const tuples = referencedValues(table, reference, onward);
      if (tuples.length === 0) continue;
      const removes = deleted && reference.onDelete === 'delete';
      const rekeys = columns.some((column) => column.metadata.isPrimary) || reachesOf(child, columns).length > 0;
      for await (const children of readBatches(
        this.write,
        child,
        filterBy(child, columns, tuples),
        removes || rekeys ? 'remove' : 'change',
      )) {
        await this.take(child, children, removes ? 'delete' : columns, false);
      }
    }
    if (!table.observed || fresh.length === 0) return;
    for (const observer of observersOf(table)) await observer.locked?.(this.write, fresh);
    this.entries.push({ table, deleted, direct, images: await this.spool.put({ images: fresh, bytes: batch.bytes }) });
  }
}

/** Runs `work` with a capture, and lets go of it afterwards. */
export async function capturing<T>(
  write: Write,
  table: Table,
  effect: Effect,
  work: (capture: Capture) => Promise<T>,
): Promise<T> {
  const capture = new Capture(write, table, effect);
  try {
    return await work(capture);
  } finally {
    await capture.close();
  }
}
