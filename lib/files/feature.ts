import { misconfigured, unsupportedWrite } from '../errors';
import { BATCH_ROWS, filterBy, readRows } from '../rows/read';
import type { Reader } from '../rows/reader';
import type { Column } from '../schema/column';
import { specOf } from '../schema/column-spec';
import type { Feature } from '../schema/schema';
import type { Table } from '../schema/table';
import { chunks, isNil } from '../support/collections';
import { Assignment } from '../writes/core/assignment';
import { STAGER, type RowDraft } from '../writes/core/draft';
import { observe, type Observer, type RowChange } from '../writes/core/observer';
import type { Write } from '../writes/core/write';
import { FileColumn } from './file-converter';
import { Ledger } from './file-transaction';
import { store } from './store';
import { toStoredFile } from './stored-file';

export function fileColumnsOf(table: Table): [Column, FileColumn][] {
  return table.converted.flatMap((column): [Column, FileColumn][] => {
    const file = FileColumn.of(column);
    return file ? [[column, file]] : [];
  });
}

/** Those of `keys` that a row of the table refers to. */
export async function keysInUse(
  reader: Reader,
  table: Table,
  column: Column,
  keys: readonly string[],
): Promise<Set<unknown>> {
  const used = new Set<unknown>();
  for (const part of chunks(keys, BATCH_ROWS)) {
    for (const { values } of await readRows(
      reader,
      table,
      filterBy(
        table,
        [column],
        part.map((key) => [key]),
      ),
      'none',
    ))
      used.add(values[column.path]);
  }
  return used;
}

/** Keeps a table's files in step with its rows. */
class FileKeeper implements Observer {
  constructor(
    private readonly table: Table,
    private readonly columns: readonly [Column, FileColumn][],
  ) {}

  async stage(draft: RowDraft): Promise<void> {
    for (const [column, target] of this.columns) {
      const given = draft.assignments.get(column);
      if (!given?.needsRow) continue;
      if (given.sql !== undefined && given.sql !== 'DEFAULT') {
        throw unsupportedWrite(column.place, 'An SQL expression for a file column', 'Assign a StoredFile, or null.');
      }
      const file = isNil(given.value) ? undefined : toStoredFile(given.value, column.place);
      const current = draft.before?.values[column.path] ?? null;
      if (!file || target.holds(file, current)) {
        draft.assignments.set(column, Assignment.exact(column, file ? current : null));
        continue;
      }
      const assignment = await store(draft, column, target, file);
      draft.assignments.set(column, assignment);
      draft.replaceValue(column, given.value, assignment.value);
    }
  }

  changed({ transaction }: Write, changes: readonly RowChange[]): Promise<void> {
    for (const [column, target] of this.columns) {
      for (const { before, after } of changes) {
        const [old, now] = [before?.values[column.path], after?.values[column.path]];
        if (old === now) continue;
        if (typeof now === 'string') Ledger.of(transaction).retain(target.storage(), now);
        if (typeof old === 'string' && !target.keepsOldValues) Ledger.of(transaction).release(target.storage(), old);
      }
    }
    return Promise.resolve();
  }

  async release(write: Write, column: Column, keys: readonly string[]): Promise<void> {
    const storage = FileColumn.of(column)?.storage();
    const used = await keysInUse(write, this.table, column, keys);
    for (const key of keys) if (storage && !used.has(key)) Ledger.of(write.transaction).discard(storage, key);
  }
}

export const filesFeature: Feature = {
  uses: ({ columns }) =>
    columns.some(({ transformer }) => Array.isArray(transformer) && transformer.some(isFileTransformer)),

  attach({ tables }) {
    for (const table of tables) {
      const chained = table.columns.find(
        ({ metadata: { transformer } }) => Array.isArray(transformer) && transformer.some(isFileTransformer),
      );
      if (chained)
        throw misconfigured(chained.place, "A file transformer must be its column's only one. Remove the others.");
      const columns = fileColumnsOf(table);
      if (columns.length === 0) continue;
      const keeper = new FileKeeper(table, columns);
      observe(table, keeper);
      STAGER.set(table, (draft) => keeper.stage(draft));
      table.hasFeatures = true;
    }
  },
};

function isFileTransformer(transformer: unknown): boolean {
  const spec = specOf(transformer);
  return !!spec && !spec.standalone;
}
