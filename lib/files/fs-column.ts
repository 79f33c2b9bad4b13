import type { ObjectLiteral, ValueTransformer } from 'typeorm';
import {
  checkColumnOptions,
  declareColumn,
  richColumn,
  withSpec,
  type BaseColumnOptions,
  type RichColumn,
} from '../schema/column-spec';
import { checkSettings } from '../support/options';
import { guardedTransformer } from '../typeorm/transformers';
import { FileConverter } from './file-converter';
import type { FileOptions } from './file-options';

export type FsColumnOptions<T = ObjectLiteral> = BaseColumnOptions & FileOptions<T>;

const OPTIONS = ['path', 'storage', 'newOnUpdate', 'keepInHistory', 'maxBytes', 'accept', 'info', 'fileName', 'dirs'];

function transformerOf<T>(given: FileOptions<T>): ValueTransformer {
  const options = given as FileOptions;
  const alone = new FileConverter(options, {});
  return withSpec(
    guardedTransformer({ to: (value) => alone.deflate(value), from: (key) => alone.inflate(key, { place: {} }) }),
    {
      options,
      bind: (column, dialect) => FileConverter.bind(options, column, dialect),
    },
  );
}

/**
 * The `ValueTransformer` between a storage key and a `StoredFile`, for a plain `@Column` or a `@ViewColumn`.
 *
 * ```ts
 * @Column('varchar', { transformer: fileTransformer({ path: 'var/photos' }) })
 * photo!: StoredFile; // the key 'ab/ab12…' loads as a StoredFile
 * ```
 *
 * It must be the column's only transformer.
 */
export function fileTransformer<T = ObjectLiteral>(options: FileOptions<T>): ValueTransformer {
  checkSettings(options, 'fileTransformer', OPTIONS);
  return transformerOf(options);
}

/**
 * The function form of `@FsColumn`, which gives column options for an `EntitySchema`.
 *
 * ```ts
 * new EntitySchema({ name: 'Band', columns: { id, photo: fsColumn({ path: 'var/photos' }) } }); // photo loads as a StoredFile
 * ```
 *
 * The DataSource needs `RowkitSubscriber`.
 */
export function fsColumn<T = ObjectLiteral>(options: FsColumnOptions<T>): RichColumn {
  checkColumnOptions(options, 'A file column', OPTIONS);
  return richColumn(options, transformerOf(options), String);
}

/**
 * Declares a column for a file that commits and rolls back with its row. The column holds only the file's storage key.
 *
 * ```ts
 * @FsColumn({ path: 'var/photos', accept: ['image/png'], nullable: true })
 * photo!: StoredFile | null; // the column holds 'ab/ab12…', and the file is var/photos/ab/ab12…
 * ```
 *
 * A replacement overwrites the old file, unless the column has `keepInHistory`. Raw SQL removes no file.
 */
export function FsColumn<T = ObjectLiteral>(options: FsColumnOptions<T>): PropertyDecorator {
  return declareColumn(fsColumn(options));
}
