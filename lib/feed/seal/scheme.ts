// feed/seal/ chains the events by their hashes, so that an edit shows. Its rule: an erasure or a prune leaves each event's hash
// derivable, and a later event records it. This file is version 1 of the scheme, which docs/reference/seal.md specifies.
import { hash, randomBytes } from 'node:crypto';
import canonicalize from 'canonicalize';
import { isPlainObject } from '../../support/collections';
import { NOTES } from '../../values/packing';

export const VERSION = 1;
/** What a chain of hashes starts from. */
export const NO_HASH = '0'.repeat(64);

const TAGS = { leaf: '\x00', chain: '\x01', commitment: '\x02', body: '\x03', batch: '\x04' };
const HASH_BYTES = 32;
const SALT_BYTES = 16;

const canonical = (value: unknown): string => canonicalize(value) as string;
const hashOf = (tag: keyof typeof TAGS, value: unknown): string => hash('sha256', TAGS[tag] + canonical(value));

/** What no erasure changes. */
export interface Header {
  position: number | null;
  id: number;
  entity: unknown;
  rowId: unknown;
  event: unknown;
  triggeredOn: unknown;
  transactionId: unknown;
  formatVersion: number;
}

/** One value that can be erased by itself. */
export interface Slot {
  path: string[];
  /** The canonical forms of the path and of the value. */
  name: string;
  text: string;
}

export interface Salted extends Slot {
  salt: string;
  commitment: string;
}

export function slotOf(path: string[], value: unknown): Slot {
  return { path, name: canonical(path), text: canonical(value) };
}

function split(path: string[], given: unknown): Slot[] {
  const isNotes = path[1] === NOTES;
  const isEscaped = isNotes && path.length === 2 && isPlainObject(given) && given.$rowkit === 'json';
  const value: unknown = isEscaped ? JSON.parse(String(given.text)) : given;
  const opens = path.length === 1 || (isNotes && (path.length === 2 || (path.length === 3 && path[2] === 'exact')));
  const members = opens && isPlainObject(value) ? Object.entries(value) : [];
  return members.length > 0
    ? members.flatMap(([name, member]) => split([...path, name], member))
    : [slotOf(path, value)];
}

/** Text that has no canonical form is one slot, so that no event can hold up the seal. */
export function jsonSlots(field: string, text: string): Slot[] {
  try {
    return split([field], JSON.parse(text));
  } catch {
    return [slotOf(['text', field], text)];
  }
}

export function inOrder(slots: Slot[]): Slot[] {
  return slots.sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** The array is written out here, since its parts are canonical already. */
export function salted(slot: Slot, salt: string): Salted {
  return { ...slot, salt, commitment: hash('sha256', `${TAGS.commitment}["${salt}",${slot.name},${slot.text}]`) };
}

export function withNewSalts(slots: readonly Slot[]): Salted[] {
  const salts = randomBytes(SALT_BYTES * slots.length);
  return slots.map((slot, index) => salted(slot, salts.toString('hex', SALT_BYTES * index, SALT_BYTES * (index + 1))));
}

export function bodyOf(header: Header, commitments: readonly string[]): string {
  return hashOf('body', { ...header, commitments: commitments.toSorted() });
}

/** Without a body, it stands for a position whose event had gone before it could be sealed. */
export function leafOf(position: number, of?: { entity: unknown; body: string }): string {
  return hashOf('leaf', of ? [position, of.entity, of.body] : [position]);
}

export const chained = (previous: string, leaf: string): string => hashOf('chain', [previous, leaf]);

export const batched = (previous: string, amendment: unknown[]): string => hashOf('batch', [previous, ...amendment]);

/** The text of the `seal` column. */
export function packSeal(body: string, slots: readonly Salted[]): string {
  return Buffer.from(body + slots.map(({ salt }) => salt).join(''), 'hex').toString('base64');
}

/** The body that a seal claims, and the slots with their salts; no slots if their number is wrong. */
export function unpackSeal(seal: string, slots: readonly Slot[]): { body: string; slots: Salted[] | undefined } {
  const bytes = Buffer.from(seal, 'base64');
  const saltAt = (index: number): string =>
    bytes.toString('hex', HASH_BYTES + SALT_BYTES * index, HASH_BYTES + SALT_BYTES * (index + 1));
  const fits = bytes.length === HASH_BYTES + SALT_BYTES * slots.length;
  return {
    body: bytes.toString('hex', 0, HASH_BYTES),
    slots: fits ? slots.map((slot, index) => salted(slot, saltAt(index))) : undefined,
  };
}
