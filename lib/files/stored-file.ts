import { basename, extname } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { RowkitError, show, type Place } from '../errors';
import { assertSafeKey } from '../storage/file-key';
import type { ByteRange, FileStat, FileStorage } from '../storage/file-storage';
import { isObject } from '../support/collections';
import { checkOptions } from '../support/options';
import { brand, shared } from '../support/process-state';
import { DELIVERY_OPTIONS, deliveryOf, type DeliveryOptions } from './delivery';
import type { FileInfo } from './file-options';
import { pathSource, readSource, repairEncoding, safeName, toSource, type FileSource, type Source } from './sources';

/** Where a stored file's bytes are. */
export interface Location {
  place: Place;
  storage(): FileStorage;
  /** Until its transaction commits, a replacement waits under another key. */
  currentKey(): string;
  info?: FileInfo;
}

export interface Unstored {
  source: Source;
  originalName: string | undefined;
}

/** What `multer` gives for an upload, with memory or with disk storage. */
export interface UploadedFile {
  originalname?: string;
  buffer?: Uint8Array;
  path?: string;
}

// Kept off the objects, so that no serializer can come across a server's path.
const locations = shared('file-locations', () => new WeakMap<StoredFile, Location>());
const unstored = shared('unstored-files', () => new WeakMap<StoredFile, Unstored>());
const wrappers = shared('file-wrappers', () => new WeakMap<object, StoredFile>());

/** The longest that S3 signs for. */
const WEEK_SECONDS = 604_800;

function make(key: string): StoredFile {
  return Object.assign(Object.create(StoredFile.prototype) as StoredFile, { key });
}

function fromSource(source: Source, originalName: unknown): StoredFile {
  const file = make('');
  unstored.set(file, { source, originalName: safeName(originalName) });
  return file;
}

function notAFile(value: unknown, place: Place): RowkitError {
  const given = typeof value === 'string' ? 'A string' : isObject(value) ? 'A plain object' : show(value);
  return new RowkitError(
    'INVALID_FILE',
    place,
    `${given} is not a file. Give a stream, Buffer, Blob or FileHandle, or use StoredFile.fromPath() or StoredFile.fromUpload().`,
  );
}

/**
 * The value of a file column. Assign one that `from`, `fromPath` or `fromUpload` has made, and read one from a loaded
 * row.
 *
 * ```ts
 * const band = await bands.save({ rider: StoredFile.from(Buffer.from('Two towels')) });
 * await band.rider.text(); // 'Two towels'
 * ```
 *
 * A loaded file names a storage key, and not a version. After a replacement that keeps the key, it reads the new bytes.
 */
export class StoredFile {
  /** Where the file is, relative to its storage's root. Empty for a file that is not stored yet. */
  declare readonly key: string;

  private constructor() {}

  /**
   * Makes a file from bytes or a stream.
   *
   * ```ts
   * band.rider = StoredFile.from(Buffer.from('Two towels'), { originalName: 'rider.txt' }); // stored by the next save
   * ```
   *
   * A string or a plain object throws `INVALID_FILE`, since it may come from a request body.
   */
  static from(source: FileSource | StoredFile, options: { originalName?: string } = {}): StoredFile {
    checkOptions(options, 'StoredFile.from', ['originalName']);
    const file = toStoredFile(source, {});
    if (options.originalName === undefined) return file;
    return fromSource(unstored.get(file)?.source ?? { once: false, open: () => file.stream() }, options.originalName);
  }

  /**
   * Makes a file from a path on disk.
   *
   * ```ts
   * band.photo = StoredFile.fromPath('seed/photo.png'); // copied by the next save, and left where it is
   * ```
   *
   * Never pass a path that a client chose.
   */
  static fromPath(path: string | URL): StoredFile {
    if (typeof path !== 'string' && !(path instanceof URL)) throw notAFile(path, {});
    return fromSource(pathSource(path), basename(path instanceof URL ? decodeURIComponent(path.pathname) : path));
  }

  /**
   * Makes a file from a multer upload, with memory or with disk storage.
   *
   * ```ts
   * band.photo = StoredFile.fromUpload(request.file); // stored by the next save, with the upload's name
   * ```
   *
   * The type that the client claims is not used.
   */
  static fromUpload(upload: UploadedFile): StoredFile {
    const { buffer: bytes, path, originalname } = (upload as UploadedFile | undefined) ?? {};
    const source =
      bytes instanceof Uint8Array ? toSource(bytes) : typeof path === 'string' ? pathSource(path) : undefined;
    if (!source)
      throw new RowkitError(
        'INVALID_FILE',
        {},
        'The upload has neither a buffer nor a path. Pass the file that multer gave, if there is one.',
      );
    return fromSource(source, typeof originalname === 'string' ? repairEncoding(originalname) : undefined);
  }

  /** The file's place on disk; `undefined` in another storage. Read from it, but never write to it. */
  get path(): string | undefined {
    const location = locations.get(this);
    return location?.storage().path?.(this.checkedKey(location));
  }

  /** What its row's `info` column held; `undefined` without one, or where that was not selected. */
  get info(): FileInfo | undefined {
    return locations.get(this)?.info;
  }

  /**
   * Makes a signed address, at which anybody can read the file for `expiresIn` seconds, 300 by default.
   *
   * ```ts
   * await band.photo.url({ expiresIn: 60 }); // 'https://media.s3.…&X-Amz-Expires=60…'
   * ```
   *
   * It is `undefined` where the storage cannot sign, as on disk.
   */
  async url(options: DeliveryOptions & { expiresIn?: number } = {}): Promise<string | undefined> {
    checkOptions(options, 'url', ['expiresIn', ...DELIVERY_OPTIONS]);
    const { expiresIn = 300 } = options;
    const location = this.location();
    if (!Number.isInteger(expiresIn) || expiresIn < 1 || expiresIn > WEEK_SECONDS)
      throw new RowkitError(
        'INVALID_ARGUMENT',
        location.place,
        `expiresIn is ${show(expiresIn)}. Give whole seconds, from 1 to ${WEEK_SECONDS}.`,
      );
    const storage = location.storage();
    return storage.url?.(this.checkedKey(location), { expiresIn, ...(await deliveryOf(this, nameOf(this), options)) });
  }

  /**
   * Streams the bytes from `start` to `end`, both included, or all of them.
   *
   * ```ts
   * band.photo.stream({ start: 0, end: 1023 }).pipe(target); // the first KiB
   * ```
   *
   * If the storage lacks the file, the stream fails with `FILE_MISSING`.
   */
  stream(range: ByteRange = {}): Readable {
    checkOptions(range, 'stream', ['start', 'end']);
    const source = unstored.get(this)?.source;
    const place = source && !source.once ? {} : this.location().place;
    const { start = 0, end = Infinity } = range;
    if (
      !Number.isSafeInteger(start) ||
      start < 0 ||
      !(end >= start) ||
      !(end === Infinity || Number.isSafeInteger(end))
    ) {
      throw new RowkitError(
        'INVALID_ARGUMENT',
        place,
        `${show(range)} is not a range of bytes. Give whole numbers with 0 <= start <= end.`,
      );
    }
    if (source) return Readable.from(readSource(source, start, end), { objectMode: false });
    const location = this.location();
    const open = async (): Promise<Readable> =>
      (await location
        .storage()
        .read(this.checkedKey(location), { start: range.start, end: end === Infinity ? undefined : end })) ??
      this.missing(location);
    const chunks = async function* (): AsyncGenerator {
      yield* await open();
    };
    return Readable.from(chunks(), { objectMode: false });
  }

  /**
   * Reads all of the file.
   *
   * ```ts
   * await band.photo.buffer(); // <Buffer 89 50 4e 47 …>
   * ```
   *
   * The whole file is then in memory, so use `stream` for a large one.
   */
  async buffer(): Promise<Buffer> {
    return buffer(this.stream());
  }

  /**
   * All of it as text.
   *
   * ```ts
   * await band.rider.text(); // 'Two towels'
   * ```
   */
  async text(encoding: BufferEncoding = 'utf8'): Promise<string> {
    return (await this.buffer()).toString(encoding);
  }

  /**
   * Asks the storage for the file's size and time.
   *
   * ```ts
   * await band.photo.stat(); // { size: 48213, modifiedAt: 2026-05-29T08:00:00.000Z }
   * ```
   *
   * It throws `FILE_MISSING` if the file is not there.
   */
  async stat(): Promise<FileStat> {
    if (unstored.has(this)) {
      let size = 0;
      for await (const chunk of this.stream()) size += (chunk as Buffer).length;
      return { size, modifiedAt: new Date() };
    }
    const location = this.location();
    return (await location.storage().stat(this.checkedKey(location))) ?? this.missing(location);
  }

  toJSON(): string {
    return this.key;
  }

  toString(): string {
    return this.key;
  }

  /** @internal */
  private location(): Location {
    const location = locations.get(this);
    if (location) return location;
    throw new RowkitError(
      'INVALID_FILE',
      {},
      `This file is not stored yet${unstored.get(this)?.source.once ? ', and a stream can be read only once' : ''}. Save its row, and use the file from the entity.`,
    );
  }

  /** @internal */
  private checkedKey(location: Location): string {
    assertSafeKey(this.key, location.place);
    return location.currentKey();
  }

  /** @internal */
  private missing({ place }: Location): never {
    throw new RowkitError(
      'FILE_MISSING',
      place,
      `The file ${show(this.key)} is not in its storage. It may have been replaced since the row was loaded: load the row again.`,
    );
  }
}
brand(StoredFile, 'StoredFile');

export function openFile(key: string, location: Location): StoredFile {
  const file = make(key);
  locations.set(file, location);
  return file;
}

export function locationOf(file: StoredFile): Location | undefined {
  return locations.get(file);
}

/** The name that a file came with, or else its key's, if that has an extension. */
export function nameOf(file: StoredFile): string | null {
  const name = file.info ? file.info.name : (unstored.get(file)?.originalName ?? (extname(file.key) && file.key));
  return safeName(name) ?? null;
}

export function unstoredOf(file: StoredFile): Unstored | undefined {
  return unstored.get(file);
}

/** A bare source as a `StoredFile`: always the same one, so that a stream given twice is known to be one stream. */
export function wrapSource(value: unknown): StoredFile | undefined {
  if (value instanceof StoredFile) return locations.has(value) || unstored.has(value) ? value : undefined;
  if (!isObject(value)) return undefined;
  let file = wrappers.get(value);
  const source = file ? undefined : toSource(value);
  if (source) wrappers.set(value, (file = fromSource(source, value instanceof Blob ? value.name : value.path)));
  return file;
}

export function toStoredFile(value: unknown, place: Place): StoredFile {
  const file = wrapSource(value);
  if (!file) throw notAFile(value, place);
  return file;
}
