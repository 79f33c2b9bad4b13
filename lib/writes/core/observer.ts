import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { StoredRow, Table } from '../../schema/table';
import { Slot } from '../../support/process-state';
import type { Write } from './write';
import type { EventParts } from '../../dialects/with-event';

/** What happened to one row. An insert has no `before`, a delete no `after`. */
export interface RowChange {
  before?: StoredRow;
  after?: StoredRow;
  /** The columns that an update changed. */
  columns: readonly Column[];
  /** Set where a foreign key made the change. */
  cascaded?: boolean;
  /** Set for a new row that is an old one under another key. */
  rekeyed?: boolean;
  /** Set where the statement was a soft delete or a restore. */
  soft?: 'soft_delete' | 'restore';
}

/** An observer's work for an INSERT or an UPDATE by key, in a form that the statement itself can do. */
export interface EmbeddedEvent {
  /** Its placeholders follow those of the statement. */
  parts: EventParts;
  /** The values for those placeholders; `undefined` if this write must go the general way. */
  values(write: Write): unknown[] | undefined | Promise<unknown[] | undefined>;
  written(write: Write, rowId: string): void;
}

/** Consumes a table's changes, inside the transaction that made them. */
export interface Observer {
  /** Set where only the values of these columns matter to it. */
  readonly watched?: readonly Column[];
  /** Whether it may await the app's code. */
  readonly runsAppCode: boolean;
  changed(write: Write, changes: readonly RowChange[]): Promise<void>;
  /** For an INSERT, or an UPDATE that sets `columns`, with `params` of its own; `undefined` where SQL cannot do the work. */
  embed?(columns: 'new rows' | readonly Column[], params: number): EmbeddedEvent | undefined;
  /** Sees rows before the statement, while all that they refer to still exists. */
  locked?(write: Write, rows: readonly StoredRow[]): Promise<void>;

  /** The values of `column` that this observer still holds, in batches. */
  held?(reader: Reader, column: Column): AsyncIterable<string[]>;
}

const OBSERVERS = new Slot<Table, Observer[]>('observers');

export function observe(table: Table, observer: Observer): void {
  OBSERVERS.set(table, [...observersOf(table), observer]);
  table.hasObservers = true;
}

export function observersOf(table: Table): readonly Observer[] {
  return OBSERVERS.get(table) ?? [];
}
