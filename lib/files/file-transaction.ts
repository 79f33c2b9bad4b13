import type { DataSource } from 'typeorm';
import { reportingErrors } from '../connection/options';
import type { Participant, Transaction } from '../connection/transaction';
import { unsupportedWrite } from '../errors';
import { isSafeKey, scratchKey } from '../storage/file-key';
import type { FileStorage } from '../storage/file-storage';
import { remember } from '../support/collections';
import { dataSourceOf } from '../typeorm/internals';

/** New bytes for a key that is in use, which wait under a temporary key until the commit. */
export interface Replacement {
  storage: FileStorage;
  key: string;
  /** False once the transaction is over, or the replacement has been rolled back. */
  waiting: boolean;
}

interface Entry {
  /** How many rows refer to the key. At none, the file goes with the commit. */
  references: number;
  /** Whether a row has let go of the key, so that another may take it. */
  vacated?: boolean;
  replacement?: Replacement;
}

const NAME = 'files';

/** What one transaction has done to files, so that they commit and roll back with it. */
export class FileTransaction implements Participant {
  private readonly entries = new Map<FileStorage, Map<string, Entry>>();
  private readonly replacements = new Set<Replacement>();
  /** The keys whose bytes `prepare` has swapped, each with the key under which the old bytes wait. */
  private swapped: { storage: FileStorage; key: string; backup: string | undefined }[] = [];
  private readonly dataSource: DataSource;

  private constructor(private readonly transaction: Transaction) {
    this.dataSource = dataSourceOf(transaction.runner);
  }

  static of(transaction: Transaction): FileTransaction {
    if (transaction.prepared) {
      throw unsupportedWrite(
        {},
        'A change to a file from `beforeTransactionCommit`',
        'Make it before the commit begins.',
      );
    }
    return transaction.join(NAME, () => new FileTransaction(transaction));
  }

  static replacementIn(
    transaction: Transaction | undefined,
    storage: () => FileStorage,
    key: string,
  ): Replacement | undefined {
    return (transaction?.participants.get(NAME) as FileTransaction | undefined)?.entry(storage(), key).replacement;
  }

  /** A file was stored under its final key. It stays only if a row comes to refer to it. */
  created(storage: FileStorage, key: string): void {
    this.transaction.onRollback(() => storage.delete(key));
    this.change(storage, key, { references: 0 });
  }

  /** A file was stored under a temporary key. */
  staged(storage: FileStorage, key: string): Replacement {
    const replacement = { storage, key, waiting: true };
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
    this.change(storage, key, { references: this.entry(storage, key).references + 1, vacated: false });
  }

  release(storage: FileStorage, key: string): void {
    const references = this.entry(storage, key).references - 1;
    this.change(storage, key, { references, vacated: references <= 0 });
  }

  discard(storage: FileStorage, key: string): void {
    this.change(storage, key, { references: 0 });
  }

  isVacated(storage: FileStorage, key: string): boolean {
    return this.entry(storage, key).vacated ?? false;
  }

  /** Puts replacements in place while their rows are still locked, so that the last commit's bytes are the ones that stay. */
  async prepare(): Promise<void> {
    for (const [storage, entries] of this.entries) {
      for (const [key, { replacement, references }] of entries) {
        if (!replacement || references <= 0) continue;
        const backup = (await storage.stat(key)) && scratchKey(key, 'old');
        if (backup) await storage.copy(key, backup);
        this.swapped.push({ storage, key, backup });
        await storage.copy(replacement.key, key);
      }
    }
  }

  async unprepare(): Promise<void> {
    for (const { storage, key, backup } of this.swapped.splice(0)) {
      await reportingErrors(this.dataSource, async () => {
        if (backup) await storage.copy(backup, key);
        await storage.delete(backup ?? key);
      });
    }
  }

  async committed(): Promise<void> {
    const remove = (storage: FileStorage, key: string): Promise<void> =>
      reportingErrors(this.dataSource, () => storage.delete(key));
    for (const replacement of this.replacements) replacement.waiting = false;
    for (const { storage, key } of this.replacements) await remove(storage, key);
    for (const { storage, backup } of this.swapped) if (backup) await remove(storage, backup);
    for (const [storage, entries] of this.entries) {
      for (const [key, { references }] of entries) if (references <= 0 && isSafeKey(key)) await remove(storage, key);
    }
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
