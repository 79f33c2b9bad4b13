import type { ObjectLiteral, ValueTransformer } from 'typeorm';
import { guardedTransformer } from '../patches/conversion';
import { declareColumn, richColumn, withSpec, type BaseColumnOptions, type RichColumn } from '../schema/column-spec';
import type { FileStorage } from '../storage/file-storage';
import { FileColumn } from './file-converter';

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
  /** 5 GiB by default. */
  maxBytes?: number;
  /** The file's name; by default 32 random hex digits. `originalName` has no folders in it, and at most 200 bytes. */
  fileName?(
    naming: FileNaming<T> & { options: FileOptions<T>; originalName: string | undefined },
  ): string | Promise<string>;
  /** The folders above the file; by default the first two characters of its name. */
  dirs?(name: string, naming: FileNaming<T>): readonly (string | number)[] | Promise<readonly (string | number)[]>;
}

export type FsColumnOptions<T = ObjectLiteral> = BaseColumnOptions & FileOptions<T>;

/** The `ValueTransformer` between a key and a `StoredFile`, for a plain `@Column`. It must be the column's only one. */
export function fileTransformer<T = ObjectLiteral>(given: FileOptions<T>): ValueTransformer {
  const options = given as FileOptions;
  const alone = new FileColumn(options, {});
  return withSpec(
    guardedTransformer({ to: (value) => alone.deflate(value), from: (key) => alone.inflate(key, { place: {} }) }),
    {
      options,
      bind: (column, dialect) => FileColumn.bind(options, column, dialect),
    },
  );
}

/** The function form of `@FsColumn`: column options for an `EntitySchema`. */
export function fsColumn<T = ObjectLiteral>(options: FsColumnOptions<T>): RichColumn {
  return richColumn(options, fileTransformer(options), String);
}

/**
 * A file that commits and rolls back with its row. The column holds only its key.
 *
 * ```ts
 * @FsColumn({ path: 'var/photos', nullable: true })
 * photo!: StoredFile | null;
 * ```
 */
export function FsColumn<T = ObjectLiteral>(options: FsColumnOptions<T>): PropertyDecorator {
  return declareColumn(fsColumn(options));
}
