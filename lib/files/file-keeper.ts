import { RowkitError, show, unsupportedWrite } from '../errors';
import type { Column } from '../schema/column';
import { isGeneratedKey } from '../storage/file-key';
import { isNil } from '../support/collections';
import { Assignment } from '../writes/core/assignment';
import type { ExternalStore, RowDraft } from '../writes/core/draft';
import type { Observer, RowChange } from '../writes/core/observer';
import type { Write } from '../writes/core/write';
import type { FileConverter } from './file-converter';
import { FileTransaction } from './file-transaction';
import { store } from './store';
import { openFile, toStoredFile, type StoredFile } from './stored-file';

/** Keeps one column's files in step with its rows. */
export class FileKeeper implements Observer, ExternalStore {
  readonly runsAppCode = true;
  readonly keepsOldValues: boolean;
  readonly watched: readonly Column[];
  readonly readsRow: boolean;

  constructor(
    private readonly column: Column,
    private readonly target: FileConverter,
  ) {
    this.watched = [column];
    this.readsRow = !!(target.options.fileName ?? target.options.dirs);
    this.keepsOldValues = target.keepsOldValues;
  }

  async stage(draft: RowDraft): Promise<void> {
    const { column, target } = this;
    const given = draft.assignments.get(column);
    if (given?.value === null && !given.isExact) draft.describe(column, null);
    if (!given?.needsRow) return;
    if (given.sql !== undefined && given.sql !== 'DEFAULT') {
      throw unsupportedWrite(column.place, 'An SQL expression for a file column', 'Assign a StoredFile, or null.');
    }
    const file = isNil(given.value) ? undefined : toStoredFile(given.value, column.place);
    const current = draft.before?.values[column.path] ?? null;
    if (!file || target.holds(file, current)) {
      draft.assignments.set(column, Assignment.exact(column, file ? current : null));
      const info = column.describedBy;
      if (info && file) draft.assignments.set(info, Assignment.exact(info, draft.before?.values[info.path] ?? null));
      else draft.describe(column, null);
      return;
    }
    await store(draft, column, target, file, { given: given.value });
  }

  changed(write: Write, changes: readonly RowChange[]): Promise<void> {
    const { column, target } = this;
    for (const { before, after } of changes) {
      const [old, now] = [before?.values[column.path], after?.values[column.path]];
      if (old === now) continue;
      if (typeof now === 'string') FileTransaction.of(write).retain(target.storage(), now);
      if (typeof old === 'string' && !this.keepsOldValues) FileTransaction.of(write).release(target.storage(), old);
    }
    return Promise.resolve();
  }

  release(write: Write, keys: readonly string[]): Promise<void> {
    for (const key of keys) FileTransaction.of(write).discard(this.target.storage(), key);
    return Promise.resolve();
  }

  keep(write: Write, key: string): void {
    FileTransaction.of(write).retain(this.target.storage(), key);
  }

  isGenerated(key: string): boolean {
    return isGeneratedKey(key);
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
