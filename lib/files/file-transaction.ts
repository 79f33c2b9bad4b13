import type { DataSource } from 'typeorm';
import { reportError, reportingErrors } from '../connection/options';
import type { Participant, Transaction } from '../connection/transaction';
import { unsupportedWrite } from '../errors';
import { survivesRollback } from '../rows/engines';
import { Reader } from '../rows/reader';
import type { Table } from '../schema/table';
import { isSafeKey } from '../storage/file-key';
import type { FileStorage } from '../storage/file-storage';
import { groupBy, remember } from '../support/collections';
import { findReferred, needsSearch, type Search } from './references';
import { FILES, Swap, type Replacement, type Replacements } from './swap';
import { atomically } from '../connection/atomic-scope';

interface Entry {
  /** How many rows refer to the key, as far as this transaction saw. At none, the file goes unless a search finds one. */
  references: number;
  /** Whether a row has let go of the key, so that another may take it. */
  vacated?: boolean;
  /** Whether no row has been seen to let go of it, so that the search must leave no column out. */
  unconfirmed?: boolean;
  replacement?: Replacement;
}

/** What one transaction has done to files, so that they commit and roll back with it. */
export class FileTransaction implements Participant, Replacements {
  private readonly entries = new Map<FileStorage, Map<string, Entry>>();
  private readonly replacements = new Set<Replacement>();
  private readonly lasting = new Map<Table, Promise<boolean>>();
  private readonly swaps: Swap[] = [];
  /** The files that go with the commit. With `searchAgain`, the search saw only the transaction's snapshot. */
  private removals: { storage: FileStorage; keys: string[]; searchAgain?: Search }[] = [];
  private readonly dataSource: DataSource;

  private readonly transaction: Transaction;

  private constructor(private readonly reader: Reader) {
    this.transaction = reader.transaction;
    this.dataSource = reader.schema.dataSource;
  }

  static of(reader: Reader): FileTransaction {
    const { transaction } = reader;
    if (transaction.isPreparingCommit) {
      throw unsupportedWrite(
        {},
        'A change to a file from `beforeTransactionCommit`',
        'Make it before the commit begins.',
      );
    }
    transaction.assertEndIsSeen();
    // Its searches come at the commit, so they need none of the locks that keep a write from fixing a snapshot.
    return transaction.join(FILES, () => new FileTransaction(new Reader(reader.schema, reader.runner)));
  }

  replacementOf(storage: FileStorage, key: string): Replacement | undefined {
    return this.entry(storage, key).replacement;
  }

  /** A file was stored under its final key. It stays only if a row comes to refer to it. */
  created(storage: FileStorage, key: string, table: Table): void {
    this.transaction.onRollback(async () => (await this.outlivesRollback(table)) || storage.delete(key));
    this.change(storage, key, { references: 0, unconfirmed: true });
  }

  /** A file was stored under a temporary key. */
  staged(storage: FileStorage, key: string, row: Replacement['row']): Replacement {
    const replacement = { storage, key, waiting: true, row };
    this.replacements.add(replacement);
    this.transaction.onRollback(() => {
      replacement.waiting = false;
      this.replacements.delete(replacement);
      return storage.delete(key);
    });
    return replacement;
  }

  replace(key: string, replacement: Replacement): void {
    this.change(replacement.storage, key, { replacement, vacated: false });
  }

  retain(storage: FileStorage, key: string): void {
    this.change(storage, key, {
      references: this.entry(storage, key).references + 1,
      vacated: false,
      unconfirmed: false,
    });
  }

  release(storage: FileStorage, key: string): void {
    const references = this.entry(storage, key).references - 1;
    this.change(storage, key, { references, vacated: references <= 0 });
  }

  discard(storage: FileStorage, key: string): void {
    this.change(storage, key, { references: 0, unconfirmed: true });
  }

  isVacated(storage: FileStorage, key: string): boolean {
    return this.entry(storage, key).vacated ?? false;
  }

  async prepare(): Promise<void> {
    this.removals = [];
    for (const [storage, entries] of this.entries) {
      const unused = [...entries].filter(([key, { references }]) => references <= 0 && isSafeKey(key));
      for (const [thorough, part] of groupBy(unused, ([, { unconfirmed }]) => !!unconfirmed)) {
        const keys = part.map(([key]) => key);
        await this.planRemoval(storage, keys, { thorough }).catch((error: unknown) => this.searchFailed(error));
      }
    }
  }

  /** Puts replacements in place while their rows are still locked, so that the last commit's bytes are the ones that stay. */
  async apply(): Promise<void> {
    for (const entries of this.entries.values()) {
      for (const [key, { replacement, references }] of entries) {
        if (!replacement || references <= 0) continue;
        const swap = new Swap(key, replacement);
        this.swaps.push(swap);
        await swap.make();
      }
    }
  }

  async takeBack(): Promise<void> {
    for (const swap of this.swaps.splice(0)) await reportingErrors(this.dataSource, () => swap.takeBack());
  }

  async commitFailed(): Promise<void> {
    for (const swap of this.swaps.splice(0))
      await reportingErrors(this.dataSource, () => swap.takeBackUnlocked(this.reader));
  }

  async committed(): Promise<void> {
    const remove = (storage: FileStorage, key: string): Promise<void> =>
      reportingErrors(this.dataSource, () => storage.delete(key));
    for (const replacement of this.replacements) replacement.waiting = false;
    for (const { storage, key } of this.replacements) await remove(storage, key);
    for (const swap of this.swaps) await reportingErrors(this.dataSource, () => swap.dropBackup());
    for (const { storage, keys, searchAgain } of this.removals) {
      await reportingErrors(this.dataSource, async () => {
        const referred = searchAgain && (await findReferred(this.reader, storage, keys, searchAgain));
        for (const key of keys) if (!referred?.has(key)) await remove(storage, key);
      });
    }
  }

  /** Searches inside the transaction, where its own settings, such as `search_path`, still hold. */
  private async planRemoval(storage: FileStorage, keys: string[], search: Search): Promise<void> {
    const { reader } = this;
    if (!search.thorough && !needsSearch(reader.schema, storage, keys))
      return void this.removals.push({ storage, keys });
    // Under a savepoint, so that a search that fails costs only the clean-up.
    await atomically(reader.runner, async () => {
      const referred = await findReferred(reader, storage, keys, search);
      const unused = keys.filter((key) => !referred.has(key));
      const searchAgain =
        unused.length > 0 && (await reader.dialect.catalog.usesSnapshot(reader.runner)) ? search : undefined;
      this.removals.push({ storage, keys: unused, searchAgain });
    });
  }

  /** The files stay, and the commit goes on, unless the transaction went with the search, as after a deadlock on MySQL. */
  private async searchFailed(error: unknown): Promise<void> {
    if (!(await this.transaction.isAlive())) throw error;
    await reportError(this.dataSource, error);
  }

  private outlivesRollback(table: Table): Promise<boolean> {
    return remember(this.lasting, table, () => survivesRollback(this.reader, table));
  }

  private entry(storage: FileStorage, key: string): Entry {
    return this.entries.get(storage)?.get(key) ?? { references: 1 };
  }

  private change(storage: FileStorage, key: string, fields: Partial<Entry>): void {
    const entries = remember(this.entries, storage, () => new Map());
    const earlier = entries.get(key);
    entries.set(key, { ...this.entry(storage, key), ...fields });
    this.transaction.onRollback(() => (earlier ? entries.set(key, earlier) : entries.delete(key)));
  }
}
