import { createHash, randomBytes } from 'node:crypto';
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

function checkDigits(digits: string): string {
  return createHash('sha256').update(`typeorm-rowkit ${digits}`).digest('hex').slice(0, 8);
}

/** A random name of 32 hex digits. The last eight are a checksum, which tells it from an adopted name of the same shape. */
export function generatedName(): string {
  const digits = randomName(12);
  return digits + checkDigits(digits);
}

export function isGeneratedKey(key: string): boolean {
  const name = posix.basename(key);
  return name.length === 32 && checkDigits(name.slice(0, 24)) === name.slice(24);
}

/**
 * The keys that a stored value may mean. Another program may have written `./a/b`, `a\b`, or a path from some root, so
 * every ending of such a value counts.
 */
export function spellingsOf(value: string): string[] {
  if (isSafeKey(value)) return [value];
  const parts = posix.normalize((value as string).replaceAll('\\', '/')).split('/');
  return parts.map((_part, index) => parts.slice(index).join('/')).filter(isSafeKey);
}

/** A name as a disk that ignores letter case compares it. */
export function foldFileName(name: string): string {
  return name.normalize('NFC').toLowerCase();
}

/** Whether a file column's value names a file. Some programs write an empty string for none. */
export function isFileKey(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}
