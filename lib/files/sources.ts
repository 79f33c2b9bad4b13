import { createReadStream } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { RowkitError, type Place } from '../errors';
import { shorten } from '../storage/file-key';
import { isObject } from '../support/collections';

/** Bytes that can become a file. */
export type FileSource = NodeJS.ReadableStream | ReadableStream | Uint8Array | Blob | FileHandle;

/** Bytes that are not stored yet. */
export interface Source {
  /** Whether they can be read only once. */
  once: boolean;
  open(place: Place): AsyncIterable<unknown> | Iterable<unknown>;
}

const ORIGINAL_NAME_BYTES = 200;

function streamSource(stream: AsyncIterable<unknown>, isSpent: () => boolean): Source {
  let opened = false;
  return {
    once: true,
    open(place): AsyncIterable<unknown> {
      if (opened || isSpent()) {
        throw new RowkitError(
          'INVALID_FILE',
          place,
          'The stream has already been read, so the file would be empty or cut short. Give a fresh stream, a Buffer or a path.',
        );
      }
      opened = true;
      return stream;
    },
  };
}

function nodeSource(stream: Readable): Source {
  // Without a listener, an error before we start to read would end the process.
  let failure: Error | undefined;
  stream.on('error', (error: Error) => (failure ??= error));
  const readable = Symbol.asyncIterator in stream ? stream : new Readable().wrap(stream);
  return streamSource(readable, () => {
    const error = failure ?? stream.errored;
    if (error) throw error;
    return stream.readableDidRead || stream.readableEnded || stream.destroyed;
  });
}

async function* readHandle(handle: FileHandle): AsyncGenerator<Buffer> {
  for (let position = 0; ;) {
    const { buffer, bytesRead } = await handle.read({ buffer: Buffer.allocUnsafe(65_536), position });
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

/** `undefined` for anything else, and so for all that a request body can hold. */
export function toSource(value: unknown): Source | undefined {
  if (value instanceof Uint8Array) return { once: false, open: () => [value] };
  if (value instanceof Blob) return { once: false, open: () => value.stream() };
  if (value instanceof ReadableStream)
    return streamSource(value, () => value.locked || Readable.isDisturbed(value as unknown as Readable));
  if (!isObject(value)) return undefined;
  if (typeof value.pipe === 'function' && typeof value.on === 'function')
    return nodeSource(value as unknown as Readable);
  const isHandle =
    typeof value.fd === 'number' && typeof value.read === 'function' && typeof value.createReadStream === 'function';
  return isHandle ? { once: false, open: () => readHandle(value as unknown as FileHandle) } : undefined;
}

/** A range of a source that can be read again. */
export async function* readSource(source: Source, start: number, end: number): AsyncGenerator<Uint8Array> {
  let position = 0;
  for await (const chunk of source.open({}) as AsyncIterable<Uint8Array>) {
    if (position + chunk.length > start)
      yield Buffer.from(chunk.subarray(Math.max(0, start - position), end + 1 - position));
    if ((position += chunk.length) > end) return;
  }
}

export function pathSource(path: string | URL): Source {
  return { once: false, open: () => createReadStream(path) };
}

/** A client's file name, made fit to be part of a key: no folders, no control characters, and not too long. */
export function safeName(name: unknown): string | undefined {
  if (typeof name !== 'string') return undefined;
  const base = (name.split(/[\\/]/).pop() ?? '').replace(/[\p{Cc}\p{Surrogate}]/gu, '').trim();
  return /^\.*$/.test(base) ? undefined : shorten(base, ORIGINAL_NAME_BYTES);
}

/** Multer 2 reads a UTF-8 file name as Latin-1 unless it is told otherwise. */
export function repairEncoding(name: string): string {
  if (/[^\0-\xff]/.test(name)) return name;
  const decoded = Buffer.from(name, 'latin1').toString('utf8');
  return decoded.includes('\ufffd') ? name : decoded;
}
