import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Transaction } from '../connection/transaction';
import type { Tuple } from '../dialects/rows';
import { filterBy, readRows } from '../rows/read';
import type { Reader } from '../rows/reader';
import type { Table } from '../schema/table';
import { scratchKey } from '../storage/file-key';
import type { FileStat, FileStorage } from '../storage/file-storage';

const LOCK_TRIES = 20;
const LOCK_PAUSE_MILLISECONDS = 50;

async function digestOf(storage: FileStorage, key: string): Promise<string | undefined> {
  const content = await storage.read(key);
  const hash = createHash('sha256');
  for await (const chunk of content ?? []) hash.update(chunk as Buffer);
  return content && hash.digest('hex');
}

/** New bytes that are put under a key just before COMMIT, with the old ones kept beside them until its outcome is known. */
export class Swap {
  private backup: string | undefined;
  private state: 'begun' | 'backed up' | FileStat = 'begun';

  constructor(
    private readonly key: string,
    private readonly replacement: Replacement,
  ) {}

  async make(): Promise<void> {
    const { key, replacement } = this;
    const { storage } = replacement;
    this.backup = (await storage.stat(key)) && scratchKey(key, 'old');
    if (this.backup) await storage.copy(key, this.backup);
    this.state = 'backed up';
    await storage.copy(replacement.key, key);
    this.state = (await storage.stat(key)) ?? this.state;
  }

  async dropBackup(): Promise<void> {
    if (this.backup) await this.replacement.storage.delete(this.backup);
  }

  /** While the row is still locked. */
  async takeBack(): Promise<void> {
    const { storage } = this.replacement;
    if (this.state !== 'begun') await (this.backup ? storage.copy(this.backup, this.key) : storage.delete(this.key));
    await this.dropBackup();
  }

  /** After a failed COMMIT has let go of the row, when another transaction may have put its own bytes there. */
  async takeBackUnlocked(reader: Reader): Promise<void> {
    await reader.runner.query('BEGIN');
    try {
      await this.lockRow(reader);
      await ((await this.isInPlace()) ? this.takeBack() : this.dropBackup());
    } finally {
      await reader.runner.query('ROLLBACK');
    }
  }

  /** It does not wait long, since whoever holds the row may be waiting for our caller. */
  private async lockRow(reader: Reader): Promise<void> {
    const { row } = this.replacement;
    for (let tries = 0; row && tries < LOCK_TRIES; tries++) {
      const filter = filterBy(row.table, row.table.keys, [row.key]);
      // The table may have been in reach only by a setting of the transaction that failed.
      const locked = await readRows(reader, row.table, filter, 'try', 'key').catch(() => undefined);
      if (locked?.length !== 0) return;
      await sleep(LOCK_PAUSE_MILLISECONDS);
    }
  }

  private async isInPlace(): Promise<boolean> {
    const { key, state, replacement } = this;
    const { storage } = replacement;
    const now = await storage.stat(key);
    if (typeof state === 'string' || now?.size !== state.size || +now.modifiedAt !== +state.modifiedAt) return false;
    return (await digestOf(storage, key)) === (await digestOf(storage, replacement.key));
  }
}

/** New bytes for a key that is in use, which wait under a temporary key until the commit. */
export interface Replacement {
  storage: FileStorage;
  key: string;
  /** False once the transaction is over, or the replacement has been rolled back. */
  waiting: boolean;
  /** The row whose lock keeps other writers away from the file. */
  row?: { table: Table; key: Tuple };
}

/** The name under which files take part in a transaction. */
export const FILES = 'files';

export interface Replacements {
  replacementOf(storage: FileStorage, key: string): Replacement | undefined;
}

export function replacementsIn(transaction: Transaction | undefined): Replacements | undefined {
  return transaction?.participants.get(FILES) as Replacements | undefined;
}
