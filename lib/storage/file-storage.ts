// storage/ keeps bytes under keys, and knows nothing of rows. Its rule: a file appears whole or not at all.
import type { Readable } from 'node:stream';

export interface FileStat {
  size: number;
  modifiedAt: Date;
  /** Text that changes whenever the bytes do. A storage gives it where its `modifiedAt` is too coarse to show that. */
  version?: string;
}

/** Byte positions from 0. `end` is included, as in `fs.createReadStream` and in HTTP. */
export interface ByteRange {
  start?: number;
  end?: number;
}

/**
 * Where a file column's bytes live. Keys are relative, with `/` between their parts. No reader may ever see half a
 * file, and a call resolves only once its effect is durable. `checkFileStorage` tests an implementation.
 */
export interface FileStorage {
  /** Stores a new file. Resolves to `false`, changing nothing, if the key is taken. If `content` fails, leaves nothing. */
  create(key: string, content: Readable, details?: { type?: string }): Promise<boolean>;
  /** Gives `to` the bytes of `from`, in one step, whether or not `to` exists. */
  copy(from: string, to: string): Promise<void>;
  /** `undefined` if there is no such file. */
  read(key: string, range?: ByteRange): Promise<Readable | undefined>;
  /** `undefined` if there is no such file. */
  stat(key: string): Promise<FileStat | undefined>;
  /** A missing file is no error. */
  delete(key: string): Promise<void>;
  list(): AsyncIterable<FileStat & { key: string }>;
  /** Whether `create` wants each file's media type. */
  readonly keepsTypes?: boolean;
  /** An address at which anybody can read the file for `expiresIn` seconds, and gets it with these headers. */
  url?(key: string, options: { expiresIn: number; type: string; disposition: string }): Promise<string>;
  /** The file's place on this machine's disk, if it has one. */
  path?(key: string): string;
  /** A name for the file that is the same from every storage that can reach it, as where one root lies inside another. */
  address?(key: string): string;
  /** Like `address`, but also the same for keys that reach one file by a link or in another letter case. `undefined` if there is no such file. */
  identify?(key: string): Promise<string | undefined>;
}
