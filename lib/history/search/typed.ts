// Keys, transactions and filters as people type them, or copy them from a page or a terminal.
import { Params } from '../../dialects/params';
import { RowkitError, show } from '../../errors';
import { selectRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import { isNow, typedTime } from '../../support/typed-time';
import { UNSTORABLE_TEXT } from '../../values/packing';
import { canonicalUuid } from '../../values/uuid';
import { BUILT_IN_EVENTS } from '../events/row-event';
import { eventTablesOf } from '../tracking/histories';
import type { Tracker } from '../tracking/tracker';
import { typedActors } from './actors';
import { foldCase } from './text-pattern';

const SHORTEST_ID = 6;
const CLOCK_SKEW = 60_000;

/** What a page calls the built-in events. */
export const EVENT_NAMES = new Map([
  ['insert', 'created'],
  ['update', 'changed'],
  ['delete', 'deleted'],
  ['soft_delete', 'soft-deleted'],
  ['restore', 'restored'],
  ['link', 'linked'],
  ['unlink', 'unlinked'],
  ['snapshot', 'snapshot'],
  ['erase', 'erased'],
]);

/** A filter that is well formed, and that no event can meet. Its message says why. */
export class NothingToFind extends Error {
  constructor(
    message: string,
    readonly kind: 'contradiction' | 'unknown name',
  ) {
    super(message);
  }
}

/** Enough of a transaction's id to find it. One that SQLite's triggers made starts with the time, and so stays whole. */
export function shortTransactionId(id: string): string {
  return id.includes('-4000-8000-') ? id : id.slice(0, 8);
}

/** Up to `limit` transactions whose id starts with this text. */
export async function transactionsStarting(reader: Reader, typed: string, limit: number): Promise<string[]> {
  const digits = typed.trim().replace(/^#|-/g, '');
  if (!/^[0-9a-f]+$/i.test(digits) || digits.length < SHORTEST_ID || digits.length > 32) return [];
  const found = new Set<string>();
  for (const { table, sql } of eventTablesOf(reader.schema)) {
    const params = new Params();
    const [low, high] = ['0', 'f'].map((digit) => params.add(canonicalUuid(digits.padEnd(32, digit))));
    const filter = { where: ` WHERE ${sql.transactionId} BETWEEN ${low} AND ${high}`, params: params.values, limit };
    for (const { id } of await selectRows(reader, table, `DISTINCT ${sql.transactionId} AS id`, filter, 'none'))
      found.add(String(id));
  }
  return [...found].slice(0, limit);
}

/** The whole id of the one transaction that starts with this text. */
export async function typedTransaction(reader: Reader, typed: string): Promise<string> {
  const whole = canonicalUuid(typed);
  if (whole) return whole;
  const found = await transactionsStarting(reader, typed, 3);
  if (found[0] !== undefined && found.length === 1) return found[0];
  if (found.length === 0 && new RegExp(`^#?[0-9a-f-]{${SHORTEST_ID},}$`, 'i').test(typed.trim()))
    throw new RowkitError('TRANSACTION_NOT_FOUND', {}, `No transaction's id starts with ${show(typed.trim())}.`);
  const problem =
    found.length > 0
      ? `is the start of several transactions' ids, such as ${found.join(' and ')}. Give more of it.`
      : `is not a transaction id. Give one, or at least its first ${SHORTEST_ID} characters.`;
  throw new RowkitError('INVALID_ARGUMENT', {}, `${show(typed)} ${problem}`);
}

/** The ways to read a typed key, the most literal first. A page prints a key after a `#`. */
export function keySpellings(typed: string): string[] {
  const bare = typed.trim().replace(/^#\s*(?=.)/, '');
  const cases = [canonicalUuid(bare) ?? bare, bare.toLowerCase(), bare.toUpperCase()];
  return [...new Set([typed, typed.trim(), bare, ...cases])].filter((key) => !UNSTORABLE_TEXT.test(key));
}

/** The id of the row whose history has this key, in the most literal spelling that it has. */
export async function recordedKey(
  reader: Reader,
  tracker: Tracker,
  spellings: readonly string[],
): Promise<string | undefined> {
  for (const key of spellings) {
    const [known] = await tracker.events.list(reader, { where: tracker.ofRow(key), by: 'row' });
    if (known) return known.rowId;
  }
  return undefined;
}

/** A built-in event by either of its names, in any letter case. Any other is a custom event's name. */
export function typedEvent(typed: string): string {
  const text = foldCase(typed.trim());
  return BUILT_IN_EVENTS.find((name) => name === text || EVENT_NAMES.get(name) === text) ?? typed.trim();
}

/** A property in the letter case that one of the entities has it. */
export function typedProperty(trackers: readonly Tracker[], typed: string): string {
  const text = typed.trim();
  const paths = trackers.flatMap(({ recorded, metadata }) => [
    ...recorded.map(({ property }) => property),
    ...metadata.relations.map(({ propertyPath }) => propertyPath),
  ]);
  const begins = (path: string, fold: (text: string) => string): boolean =>
    `${fold(text)}.`.startsWith(`${fold(path)}.`);
  const path = paths.find((each) => begins(each, String)) ?? paths.find((each) => begins(each, foldCase)) ?? '';
  return path + text.slice(path.length);
}

export interface TypedFilter {
  actor?: string;
  transaction?: string;
  since?: string;
  until?: string;
}

/** The members of a filter that people type in their own way. `nameOf` gives what they call each. */
export async function typedFilter(
  reader: Reader,
  typed: TypedFilter,
  zone: string,
  nameOf: (member: 'since' | 'until') => string,
): Promise<{ actor?: string[]; transactionId?: string; since?: Date; until?: Date }> {
  const timeOf = (member: 'since' | 'until', text: string | undefined): Date | undefined =>
    text === undefined
      ? undefined
      : typedTime(nameOf(member), text, zone, member === 'since' ? 'start' : 'end of range');
  // The database's clock may be ahead of this one.
  const [since, until] = [
    timeOf('since', typed.since),
    isNow(typed.until ?? 'now') ? undefined : timeOf('until', typed.until),
  ];
  if (since && until && since > until)
    throw new NothingToFind(
      `${nameOf('since')} is later than ${nameOf('until')}, so nothing lies between them.`,
      'contradiction',
    );
  if (since && +since > Date.now() + CLOCK_SKEW)
    throw new NothingToFind(`${nameOf('since')} is still to come in ${zone}.`, 'contradiction');
  const actor = typed.actor === undefined ? undefined : await typedActors(reader, typed.actor);
  if (actor?.length === 0) throw new NothingToFind(`No actor is called ${show(typed.actor?.trim())}.`, 'unknown name');
  const transactionId = typed.transaction === undefined ? undefined : await typedTransaction(reader, typed.transaction);
  return { actor, transactionId, since, until };
}
