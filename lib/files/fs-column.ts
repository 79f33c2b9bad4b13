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
 * The `ValueTransformer` between a key and a `StoredFile`, for a plain `@Column`. It must be the column's only one.
 *
 * ```ts
 * @Column('varchar', { transformer: fileTransformer({ path: 'var/photos' }) })
 * photo!: StoredFile;
 * ```
 */
export function fileTransformer<T = ObjectLiteral>(options: FileOptions<T>): ValueTransformer {
  checkSettings(options, 'fileTransformer', OPTIONS);
  return transformerOf(options);
}

/**
 * The function form of `@FsColumn`: column options for an `EntitySchema`.
 *
 * ```ts
 * new EntitySchema({ name: 'Band', columns: { id, photo: fsColumn({ path: 'var/photos' }) } });
 * ```
 */
export function fsColumn<T = ObjectLiteral>(options: FsColumnOptions<T>): RichColumn {
  checkColumnOptions(options, 'A file column', OPTIONS);
  return richColumn(options, transformerOf(options), String);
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
