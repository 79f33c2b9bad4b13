import { RowkitError, show, unsupportedWrite } from '../errors';
import { BATCH_ROWS, filterBy, readRows } from '../rows/read';
import type { Reader } from '../rows/reader';
import type { Column } from '../schema/column';
import type { Table } from '../schema/table';
import { chunks, isNil } from '../support/collections';
import { Assignment } from '../writes/core/assignment';
import type { ExternalStore, RowDraft } from '../writes/core/draft';
import type { Observer, RowChange } from '../writes/core/observer';
import type { Write } from '../writes/core/write';
import { FileConverter } from './file-converter';
import { FileTransaction } from './file-transaction';
import { store } from './store';
import { openFile, toStoredFile, type StoredFile } from './stored-file';

export function fileColumnsOf(table: Table): [Column, FileConverter][] {
  return table.converted.flatMap((column): [Column, FileConverter][] => {
    const file = FileConverter.of(column);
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

/** Keeps one column's files in step with its rows. */
export class FileKeeper implements Observer, ExternalStore {
  readonly keepsOldValues: boolean;

  constructor(
    private readonly table: Table,
    private readonly column: Column,
    private readonly target: FileConverter,
  ) {
    this.keepsOldValues = target.keepsOldValues;
  }

  async stage(draft: RowDraft): Promise<void> {
    const { column, target } = this;
    const given = draft.assignments.get(column);
    if (!given?.needsRow) return;
    if (given.sql !== undefined && given.sql !== 'DEFAULT') {
      throw unsupportedWrite(column.place, 'An SQL expression for a file column', 'Assign a StoredFile, or null.');
    }
    const file = isNil(given.value) ? undefined : toStoredFile(given.value, column.place);
    const current = draft.before?.values[column.path] ?? null;
    if (!file || target.holds(file, current)) {
      draft.assignments.set(column, Assignment.exact(column, file ? current : null));
      return;
    }
    const assignment = await store(draft, column, target, file);
    draft.assignments.set(column, assignment);
    draft.replaceValue(column, given.value, assignment.value);
  }

  changed({ transaction }: Write, changes: readonly RowChange[]): Promise<void> {
    const { column, target } = this;
    for (const { before, after } of changes) {
      const [old, now] = [before?.values[column.path], after?.values[column.path]];
      if (old === now) continue;
      if (typeof now === 'string') FileTransaction.of(transaction).retain(target.storage(), now);
      if (typeof old === 'string' && !this.keepsOldValues)
        FileTransaction.of(transaction).release(target.storage(), old);
    }
    return Promise.resolve();
  }

  async release(write: Write, keys: readonly string[]): Promise<void> {
    const used = await keysInUse(write, this.table, this.column, keys);
    for (const key of keys)
      if (!used.has(key)) FileTransaction.of(write.transaction).discard(this.target.storage(), key);
  }

  lost(key: string): StoredFile {
    const { place } = this.target;
    const refuse = (): never => {
      throw new RowkitError(
        'FILE_NOT_KEPT',
        place,
        `This version of the file ${show(key)} has been replaced or deleted. Use keepInHistory to keep old versions.`,
      );
    };
    return openFile(key, { place, storage: () => this.target.storage(), currentKey: refuse });
  }
}
