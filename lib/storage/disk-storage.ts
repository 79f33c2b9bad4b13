import { constants, existsSync, realpathSync } from 'node:fs';
import {
  chmod,
  copyFile,
  link,
  mkdir,
  open,
  opendir,
  realpath,
  rename,
  stat,
  unlink,
  utimes,
  writeFile,
} from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { assertSafeKey, foldFileName, scratchKey } from './file-key';
import type { ByteRange, FileStat, FileStorage } from './file-storage';
import { assertWindowsName, whenFree } from './windows';

function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? '');
}

function unlessMissing(error: unknown): undefined {
  if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
  throw error;
}

/** Windows answers `EISDIR` or `EINVAL` on FAT and on some shares. */
const NO_HARD_LINKS = ['EPERM', 'ENOTSUP', 'ENOSYS', 'EMLINK', 'EXDEV', 'EISDIR', 'EINVAL'];

/** Windows flushes a file only through a handle that may write (nodejs/node#3879). A folder can only be opened to read. */
async function sync(path: string, flags: 'r' | 'r+'): Promise<void> {
  const handle = await open(path, flags);
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** The file is opened before `content` is read. A write stream opens it later, perhaps after a failure's clean-up. */
async function writeDurably(path: string, content: Readable): Promise<void> {
  const handle = await open(path, 'wx');
  try {
    await writeFile(handle, content);
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** Makes a folder's entries durable. Windows and some network file systems cannot, and need not. */
function syncFolder(path: string): Promise<void> {
  return sync(path, 'r').catch((error: unknown) => {
    if (!hasCode(error, 'EISDIR', 'EPERM', 'EACCES', 'EINVAL', 'ENOTSUP')) throw error;
  });
}

/**
 * Keeps files in a folder on this machine. Each file is written beside its place, synced, and then renamed.
 *
 * ```ts
 * RowkitSubscriber.with({ storages: { media: new DiskStorage('var/media') } }); // for @FsColumn({ storage: 'media' })
 * ```
 *
 * `sweepFiles` counts every file in that folder, so keep nothing else there.
 */
export class DiskStorage implements FileStorage {
  readonly root: string;
  private realRoot: string | undefined;

  constructor(root: string) {
    this.root = resolve(root);
  }

  path(key: string): string {
    assertSafeKey(key);
    assertWindowsName(key);
    return join(this.root, key);
  }

  address(key: string): string {
    assertSafeKey(key);
    // Two roots may be one folder, through a link.
    if (this.realRoot === undefined && existsSync(this.root)) this.realRoot = realpathSync.native(this.root);
    return join(this.realRoot ?? this.root, key);
  }

  async identify(key: string): Promise<string | undefined> {
    const path = await realpath(this.path(key)).catch(unlessMissing);
    const found = path === undefined ? undefined : await stat(path, { bigint: true }).catch(unlessMissing);
    // The inode alone would not do: a copy shares it.
    return found && `${found.dev}:${found.ino}:${foldFileName(path as string)}`;
  }

  create(key: string, content: Readable): Promise<boolean> {
    return this.place(key, async (temporary, target) => {
      await writeDurably(temporary, content);
      try {
        // Unlike a rename, a link fails if the name is taken.
        await link(temporary, target);
        return true;
      } catch (error) {
        if (hasCode(error, 'EEXIST')) return false;
        if (!hasCode(error, ...NO_HARD_LINKS)) throw error;
      }
      if (await this.stat(key)) return false;
      await whenFree(() => rename(temporary, target));
      return true;
    });
  }

  copy(from: string, to: string): Promise<void> {
    return this.place(to, async (temporary, target) => {
      try {
        // Files are never changed in place, so two names can share their bytes.
        await link(this.path(from), temporary);
        await utimes(temporary, new Date(), new Date());
      } catch (error) {
        if (!hasCode(error, ...NO_HARD_LINKS)) throw error;
        await unlink(temporary).catch(unlessMissing);
        await copyFile(this.path(from), temporary, constants.COPYFILE_FICLONE);
        // The copy has the mode of its original, which may be read-only.
        await chmod(temporary, (await stat(temporary)).mode | constants.S_IWUSR);
        await sync(temporary, 'r+');
      }
      await whenFree(() => rename(temporary, target));
    });
  }

  async read(key: string, range: ByteRange = {}): Promise<Readable | undefined> {
    const handle = await open(this.path(key), 'r').catch(unlessMissing);
    return handle?.createReadStream({ start: range.start, end: range.end });
  }

  async stat(key: string): Promise<FileStat | undefined> {
    return this.statPath(this.path(key));
  }

  async delete(key: string): Promise<void> {
    await whenFree(() => unlink(this.path(key))).catch(unlessMissing);
  }

  list(): AsyncIterable<FileStat & { key: string }> {
    return this.walk('');
  }

  private async *walk(prefix: string): AsyncGenerator<FileStat & { key: string }> {
    for await (const entry of (await opendir(join(this.root, prefix)).catch(unlessMissing)) ?? []) {
      const key = prefix + entry.name;
      if (entry.isDirectory()) yield* this.walk(`${key}/`);
      const found = entry.isFile() ? await this.statPath(join(this.root, key)) : undefined;
      if (found) yield { key, ...found };
    }
  }

  private async statPath(path: string): Promise<FileStat | undefined> {
    const found = await stat(path).catch(unlessMissing);
    return found?.isFile() ? { size: found.size, modifiedAt: found.mtime } : undefined;
  }

  /** Gives `work` a temporary name beside the key's place, and makes whatever it leaves there durable. */
  private async place<T>(key: string, work: (temporary: string, target: string) => Promise<T>): Promise<T> {
    const target = this.path(key);
    const temporary = this.path(scratchKey(key, 'part'));
    const firstMade = await mkdir(dirname(target), { recursive: true });
    let result: T;
    try {
      result = await work(temporary, target);
    } finally {
      await unlink(temporary).catch(() => undefined);
    }
    const highest = dirname(firstMade ?? target);
    for (let folder = dirname(target); ; folder = dirname(folder)) {
      await syncFolder(folder);
      if (folder.length <= highest.length) return result;
    }
  }
}
