import { randomUUID } from 'node:crypto';
import { open, unlink, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Batch } from '../../rows/read';
import type { StoredRow } from '../../schema/table';
import { packValues, unpackRecorded, withExactForms } from '../../values/recorded';

const MEMORY_BYTES = 32 * 1024 * 1024;

/** Holds the old rows of one statement until it has run: in memory, and past a limit in a temporary file. */
export class Spool {
  private bytes = 0;
  private file: FileHandle | undefined;
  private length = 0;

  /** Resolves to the function that gives the rows back. */
  async put({ storedRows, bytes }: Batch): Promise<() => Promise<StoredRow[]>> {
    this.bytes += bytes;
    if (this.bytes <= MEMORY_BYTES) return () => Promise.resolve(storedRows);
    return this.spill(Buffer.from(JSON.stringify(storedRows.map(toStored))));
  }

  async close(): Promise<void> {
    await this.file?.close();
  }

  private async spill(data: Buffer): Promise<() => Promise<StoredRow[]>> {
    if (!this.file) {
      // Unlinked at once: no other user can open it, and no crash can leave it behind.
      const path = join(tmpdir(), `rowkit-${randomUUID()}`);
      this.file = await open(path, 'ax+', 0o600);
      await unlink(path);
    }
    await this.file.appendFile(data);
    this.length += data.length;
    return readBack.bind(undefined, this.file, this.length - data.length, data.length);
  }
}

async function readBack(file: FileHandle, position: number, length: number): Promise<StoredRow[]> {
  const { buffer } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return (JSON.parse(buffer.toString()) as StoredRow[]).map(fromStored);
}

function toStored({ rowId, values, sameTableEntities }: StoredRow): object {
  return { rowId, values: packValues(values), sameTableEntities: sameTableEntities?.map(toStored) };
}

function fromStored({ rowId, values, sameTableEntities }: StoredRow): StoredRow {
  return {
    rowId,
    values: withExactForms(unpackRecorded(values)) ?? {},
    sameTableEntities: sameTableEntities?.map(fromStored),
  };
}
