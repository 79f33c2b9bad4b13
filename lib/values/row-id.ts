import { createHash } from 'node:crypto';
import type { PortableValue } from './encoded';
import { UNSTORABLE_TEXT } from './packing';

export const ROW_ID_LENGTH = 255;
const HASHED = /^sha256:[0-9a-f]{64}$/;

/**
 * The text that stands for a key in the event table. It is a digest where the key itself would not fit the index or
 * compare exactly: MySQL ignores trailing spaces, and PostgreSQL rejects NUL.
 */
export function rowIdOf(key: readonly PortableValue[]): string {
  const [only] = key;
  if (key.length === 1 && typeof only === 'number') return String(only);
  const text = key.length === 1 && typeof only === 'string' ? only : JSON.stringify(key.length === 1 ? only : key);
  if (text.length <= ROW_ID_LENGTH && !text.endsWith(' ') && !UNSTORABLE_TEXT.test(text) && !HASHED.test(text)) {
    return text;
  }
  return `sha256:${createHash('sha256').update(text).digest('hex')}`;
}

export function isHashed(rowId: string): boolean {
  return HASHED.test(rowId);
}
