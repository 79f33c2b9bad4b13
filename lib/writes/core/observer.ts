import type { Column } from '../../schema/column';
import type { Image, Table } from '../../schema/table';
import { same } from '../../values/encoded';
import type { RowDraft } from './draft';
import type { Write } from './write';

/** What happened to one row. An insert has no `before`, a delete no `after`. */
export interface RowChange {
  before?: Image;
  after?: Image;
  /** The columns that an update changed. */
  columns: readonly Column[];
  /** Set where a foreign key made the change. */
  cascaded?: boolean;
  /** Set where the statement was a soft delete or a restore. */
  soft?: 'soft_delete' | 'restore';
}

/** Consumes a table's changes, inside the transaction that made them. */
export interface Observer {
  changed(write: Write, changes: readonly RowChange[]): Promise<void>;
  /** Sees rows before the statement, while all that they refer to still exists. */
  locked?(write: Write, images: readonly Image[]): Promise<void>;
  /** Turns a row's assignments into storable ones. */
  stage?(draft: RowDraft): Promise<void>;
  /** Lets go of values that history no longer holds. */
  release?(write: Write, column: Column, values: readonly string[]): Promise<void>;
  /** The values of `column` that this observer still holds, in batches. */
  held?(reader: Write, column: Column): AsyncIterable<string[]>;
}

/** Runs user code around the UPDATE of one row. */
export interface Interceptor {
  /** Whether it acts on a write of these columns; with `beforehand`, whether it does before the UPDATE. */
  watches(columns: readonly Column[], beforehand?: 'beforehand'): boolean;
  /** `apply` writes the draft, and resolves to the row as it then is. */
  run(draft: RowDraft, apply: () => Promise<Image | undefined>): Promise<void>;
}

/** `undefined` if nothing changed. `rewritten` columns count as changed whatever they hold. */
export function changeOf(
  table: Table,
  before: Image | undefined,
  after: Image | undefined,
  rewritten: readonly Column[] = [],
): RowChange | undefined {
  if (!before || !after) return (before ?? after) && { before, after, columns: [] };
  const columns = table.columns.filter(
    (column) => !same(before.values[column.path], after.values[column.path]) || rewritten.includes(column),
  );
  return columns.length > 0 ? { before, after, columns } : undefined;
}
