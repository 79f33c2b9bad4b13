import { resolve } from 'node:path';
import type { DataSource } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { optionsOf } from '../connection/options';
import type { Dialect } from '../dialects/dialect';
import { misconfigured, RowkitError, show, type Place } from '../errors';
import type { Column } from '../schema/column';
import type { ConversionContext, Converter } from '../schema/converter';
import { DiskStorage } from '../storage/disk-storage';
import type { FileStorage } from '../storage/file-storage';
import { isObject, remember } from '../support/collections';
import { brand, shared } from '../support/process-state';
import { dataSourceOf } from '../typeorm/internals';
import type { FileInfo, FileOptions } from './file-options';
import { isTypePattern } from './media-type';
import { locationOf, openFile, StoredFile, toStoredFile, wrapSource } from './stored-file';
import { replacementsIn, type Replacement } from './swap';

const DEFAULT_MAX_BYTES = 5 * 1024 ** 3;
const disks = shared('disk-storages', () => new Map<string, DiskStorage>());

/** One file column: its storage, and the conversion between its key and a `StoredFile`. */
export class FileConverter implements Converter {
  readonly keepsOldValues: boolean;
  readonly maxBytes: number;
  readonly inflatesWithRow: boolean;

  constructor(
    readonly options: FileOptions,
    readonly place: Place,
    private readonly dataSource?: DataSource,
  ) {
    this.keepsOldValues = options.keepInHistory ?? false;
    this.maxBytes = options.maxBytes ?? DEFAULT_MAX_BYTES;
    this.inflatesWithRow = options.info !== undefined;
  }

  static bind(options: FileOptions, column: ColumnMetadata, dialect: Dialect): FileConverter {
    const place = { entity: column.entityMetadata.name, property: column.propertyPath };
    // A view's column has no declared type.
    column.type ||= 'text';
    const file = new FileConverter(options, place, dataSourceOf(column.entityMetadata));
    if (!options.storage && !options.path)
      throw misconfigured(place, 'A file column needs somewhere to keep its files. Give it a path or a storage.');
    if (!(file.maxBytes >= 0))
      throw misconfigured(place, `maxBytes is ${show(options.maxBytes)}. Give a number of bytes.`);
    const accept: unknown = options.accept;
    if (accept !== undefined && !(Array.isArray(accept) && accept.length > 0 && accept.every(isTypePattern)))
      throw misconfigured(place, `accept is ${show(accept)}. Give a list of types, such as ['image/png', 'video/*'].`);
    if (
      dialect.values.kindOf(column) !== 'text' ||
      column.isArray ||
      column.isPrimary ||
      (column.default ?? null) !== null
    ) {
      throw misconfigured(
        place,
        'A file column must be plain text, with no default, and not the primary key. Remove those options.',
      );
    }
    if (typeof options.storage === 'string' && optionsOf(dataSourceOf(column.entityMetadata))) file.storage();

    return file;
  }

  /** The file column behind a column that has one. */
  static of(column: Column): FileConverter | undefined {
    return column.converter instanceof FileConverter ? column.converter : undefined;
  }

  storage(): FileStorage {
    const { storage, path } = this.options;
    if (typeof storage === 'string') {
      const { storages = {} } = (this.dataSource && optionsOf(this.dataSource)) ?? {};
      if (Object.hasOwn(storages, storage) && storages[storage]) return storages[storage];
      throw misconfigured(
        this.place,
        `There is no storage named ${show(storage)}. Add it with RowkitSubscriber.with({ storages }).`,
      );
    }
    if (storage) return storage;
    const root: unknown = typeof path === 'function' ? path() : path;
    if (typeof root !== 'string' || root === '')
      throw misconfigured(this.place, `The path is ${show(root)}. Give the name of a folder.`);
    return remember(disks, resolve(root), () => new DiskStorage(root));
  }

  open(key: string, replacement?: Replacement, info?: FileInfo): StoredFile {
    // A path function may depend on the request, so it is asked now. A named storage may be registered later.
    const known = typeof this.options.storage === 'string' ? undefined : this.storage();
    return openFile(key, {
      place: this.place,
      info,
      storage: () => known ?? this.storage(),
      currentKey: () => (replacement?.waiting ? replacement.key : key),
    });
  }

  /** Whether `file` is the one that this column keeps under `key`. */
  holds(file: StoredFile, key: unknown): boolean {
    return file.key === key && locationOf(file)?.storage() === this.storage();
  }

  inflate(stored: unknown, { transaction, row }: ConversionContext): StoredFile | null {
    const key = String(stored);
    // Some programs write an empty string for no file.
    if (key === '') return null;
    const info: unknown = row?.[this.options.info ?? ''];
    const replacement = replacementsIn(transaction)?.replacementOf(this.storage(), key);
    return this.open(key, replacement, isObject(info) ? (info as unknown as FileInfo) : undefined);
  }

  /** For a `where`, and for a migration. Every other write is staged, and never comes here. */
  deflate(value: unknown): string {
    if (typeof value === 'string') return value;
    if (value instanceof StoredFile && locationOf(value)) return value.key;
    throw new RowkitError(
      'INVALID_FILE',
      this.place,
      'A file that is not stored yet has no key. In a condition or a migration, give a key.',
    );
  }

  unchanged(value: unknown, loaded: unknown): boolean {
    if (value === null) return loaded === null;
    return this.holds(toStoredFile(value, this.place), (loaded as StoredFile | null)?.key);
  }

  receive(value: unknown): void {
    wrapSource(value);
  }
}
brand(FileConverter, 'FileConverter');
