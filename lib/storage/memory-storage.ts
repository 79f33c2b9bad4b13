import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { RowkitError, show } from '../errors';
import type { ByteRange, FileStat, FileStorage } from './file-storage';

/**
 * Keeps files in this process's memory, for tests.
 *
 * ```ts
 * RowkitSubscriber.with({ storages: { media: new MemoryStorage() } }); // for @FsColumn({ storage: 'media' })
 * ```
 *
 * The files are gone when the process ends.
 */
export class MemoryStorage implements FileStorage {
  private readonly files = new Map<string, { bytes: Buffer; modifiedAt: Date }>();

  async create(key: string, content: Readable): Promise<boolean> {
    const bytes = await buffer(content);
    if (this.files.has(key)) return false;
    this.files.set(key, { bytes, modifiedAt: new Date() });
    return true;
  }

  copy(from: string, to: string): Promise<void> {
    const file = this.files.get(from);
    if (!file)
      return Promise.reject(
        new RowkitError('FILE_MISSING', {}, `There is no file ${show(from)} to copy. Check the key.`),
      );
    this.files.set(to, { bytes: file.bytes, modifiedAt: new Date() });
    return Promise.resolve();
  }

  read(key: string, { start = 0, end = Infinity }: ByteRange = {}): Promise<Readable | undefined> {
    const bytes = this.files.get(key)?.bytes;
    return Promise.resolve(
      bytes && Readable.from([Buffer.from(bytes.subarray(start, end + 1))], { objectMode: false }),
    );
  }

  stat(key: string): Promise<FileStat | undefined> {
    const file = this.files.get(key);
    return Promise.resolve(file && { size: file.bytes.length, modifiedAt: file.modifiedAt });
  }

  delete(key: string): Promise<void> {
    this.files.delete(key);
    return Promise.resolve();
  }

  async *list(): AsyncGenerator<FileStat & { key: string }> {
    for (const key of [...this.files.keys()]) {
      const found = await this.stat(key);
      if (found) yield { key, ...found };
    }
  }
}
