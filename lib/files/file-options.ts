import type { ObjectLiteral } from 'typeorm';
import type { FileStorage } from '../storage/file-storage';

/** What is known of a stored file without reading it. */
export interface FileInfo {
  /** The name that it came with, without folders; `null` if it had none. */
  name: string | null;
  /** From its content. Where that has no signature, from its name. */
  type: string;
  size: number;
  /** In hex. */
  sha256: string;
}

export interface FileNaming<T = ObjectLiteral> {
  /** The caller's own object; under `update()`, the row with its new values. */
  entity: T;
  property: string;
}

export interface FileOptions<T = ObjectLiteral> {
  /** The folder on disk, or a function that gives it. Not used where `storage` is set. */
  path?: string | (() => string);
  /** A storage, or the name of one in the subscriber's `storages`. */
  storage?: FileStorage | string;
  /** Gives a replacement a new key. By default it keeps the key. */
  newOnUpdate?: boolean;
  /** Gives each version its own key, and keeps it for `stateAt` and `revert` until `prune` or `erase`. */
  keepInHistory?: boolean;
  /** The types to take, such as `image/png` or `image/*`. Any other is refused before anything is stored. */
  accept?: readonly string[];
  /** A JSON column beside this one, which is kept at the file's `FileInfo`. */
  info?: string;
  /** 5 GiB by default. */
  maxBytes?: number;
  /** The file's name; by default 32 random hex digits. `originalName` has no folders in it, and at most 200 bytes. */
  fileName?(
    naming: FileNaming<T> & { options: FileOptions<T>; originalName: string | undefined },
  ): string | Promise<string>;
  /** The folders above the file; by default the first two characters of its name. */
  dirs?(name: string, naming: FileNaming<T>): readonly (string | number)[] | Promise<readonly (string | number)[]>;
}
