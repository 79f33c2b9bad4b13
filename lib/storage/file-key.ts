import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import { RowkitError, show, type Place } from '../errors';

const NAME_BYTES = 255;
/** Starts the name of every temporary file. */
export const SCRATCH = '.rowkit-';

export function randomName(bytes = 16): string {
  return randomBytes(bytes).toString('hex');
}

/** Whether a key stays under its root on every system. */
export function isSafeKey(key: unknown): key is string {
  if (typeof key !== 'string' || /[\\\p{Cc}\p{Surrogate}]|^[a-z]:\//iu.test(key)) return false;
  return key
    .split('/')
    .every((part) => part !== '' && part !== '.' && part !== '..' && Buffer.byteLength(part) <= NAME_BYTES);
}

export function assertSafeKey(key: string, place: Place = {}): void {
  if (isSafeKey(key)) return;
  throw new RowkitError(
    'INVALID_FILE_KEY',
    place,
    `The file key ${show(key)} does not stay under the storage's root. Use a relative path with no '..', backslash or control character, and names of at most ${NAME_BYTES} bytes.`,
  );
}

/** Cuts a name to `limit` bytes, between characters, and keeps its extension. */
export function shorten(name: string, limit: number): string {
  if (Buffer.byteLength(name) <= limit) return name;
  const extension = Buffer.byteLength(posix.extname(name)) <= 16 ? posix.extname(name) : '';
  const stem = Array.from(name.slice(0, Math.min(name.length - extension.length, limit + 2)));
  while (Buffer.byteLength(stem.join('') + extension) > limit) stem.pop();
  return stem.join('') + extension;
}

/** A temporary key beside `key`, whose name shows a person where it belongs. */
export function scratchKey(key: string, role: 'new' | 'old' | 'part'): string {
  return posix.join(posix.dirname(key), `${SCRATCH}${role}-${randomName(8)}-${shorten(posix.basename(key), 160)}`);
}
