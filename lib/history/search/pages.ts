import { Params } from '../../dialects/params';
import { RowkitError, show } from '../../errors';
import { readRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import { parseJson } from '../../codecs/codec';
import { groupBy } from '../../support/collections';
import { isStorable } from '../../support/time';
import { type EventIndex } from '../events/event-columns';
import type { EventTable } from '../events/event-table';
import type { RowEvent } from '../events/row-event';

export interface PageOptions {
  /** How many to return; 50 by default, and at most 1,000. */
  take?: number;
  /** From the page before. */
  cursor?: string;
}

export interface EventPage<E extends RowEvent = RowEvent> {
  /** Newest first. */
  events: E[];
  /** For the next page; `undefined` on the last. */
  cursor: string | undefined;
}

export const PAGE_OPTIONS = ['take', 'cursor'];
const MAX_TAKE = 1000;
/** How many events one statement lists where it may read the whole table. They are loaded only as they are needed. */
const LONG_LIST = 10_000;

/** What to look for in one event table. */
export interface EventScan {
  events: EventTable;
  /** Conditions that every wanted event meets. */
  where(params: Params): string[];
  by?: EventIndex;
  /** Set where no index can serve it, so that each statement may read the whole table. */
  readsAll?: boolean;
  /** Picks the wanted ones, where SQL cannot tell. */
  pick?: (reader: Reader, events: RowEvent[]) => Promise<RowEvent[]> | RowEvent[];
}

/** An event's place among those of all tables. Later ones come first. */
export interface Position {
  time: number;
  table: string;
  id: number;
}

export interface Match extends Position {
  transactionId: string;
  scan: EventScan;
  event?: RowEvent;
}

/** Which events to go through: those after `after`, and not after `upTo`. */
export interface Stretch {
  after?: Position;
  upTo?: Position;
  also?(events: EventTable, params: Params): string[];
}

const nameOf = ({ table }: EventTable): string => table.metadata.tableName;

function compare(a: Position, b: Position): number {
  return b.time - a.time || Number(b.table > a.table) - Number(b.table < a.table) || b.id - a.id;
}

export function cursorOf(position: Position | undefined): string | undefined {
  return position && Buffer.from(JSON.stringify([position.time, position.table, position.id])).toString('base64url');
}

function parseCursor(cursor: unknown): Position {
  const parts = typeof cursor === 'string' ? parseJson(Buffer.from(cursor, 'base64url').toString()) : undefined;
  const [time, table, id] = Array.isArray(parts) ? parts : [];
  const position = { time, table, id } as Position;
  const isWhole =
    Number.isSafeInteger(time) && isStorable(position.time) && typeof table === 'string' && Number.isSafeInteger(id);
  if (isWhole && cursorOf(position) === cursor) return position;
  throw new RowkitError(
    'INVALID_ARGUMENT',
    {},
    `cursor is ${show(cursor)}. Give the cursor of the page before, or none for the first page.`,
  );
}

export function readPageOptions({ take = 50, cursor }: PageOptions): { take: number; after: Position | undefined } {
  if (!Number.isInteger(take) || take < 1 || take > MAX_TAKE)
    throw new RowkitError('INVALID_ARGUMENT', {}, `take is ${show(take)}. Give a whole number from 1 to ${MAX_TAKE}.`);
  return { take, after: cursor === undefined ? undefined : parseCursor(cursor) };
}

function comesAfter(events: EventTable, { time, table, id }: Position, params: Params): string {
  const { sql } = events;
  const by = (operator: string): string => `${sql.triggeredOn} ${operator} ${events.time(params, time)}`;
  if (nameOf(events) !== table) return by(nameOf(events) < table ? '<=' : '<');
  return `${by('<=')} AND (${by('<')} OR ${sql.id} < ${params.add(String(id))})`;
}

/** Sorts only ids and times: MySQL 8 runs out of sort memory on rows with JSON (bugs.mysql.com/103225). */
async function list(reader: Reader, scan: EventScan, stretch: Stretch, limit: number): Promise<Match[]> {
  const { events, by } = scan;
  const { sql, column, table } = events;
  const params = new Params();
  const conditions = [...scan.where(params), ...(stretch.also?.(events, params) ?? [])];
  if (stretch.after) conditions.push(comesAfter(events, stretch.after, params));
  if (stretch.upTo) conditions.push(`NOT (${comesAfter(events, stretch.upTo, params)})`);
  const filter = {
    hint: events.hintFor(by),
    where: conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : '',
    order: ` ORDER BY ${sql.triggeredOn} DESC, ${sql.id} DESC`,
    limit,
    params: params.values,
  };
  const rows = await readRows(
    reader,
    table,
    filter,
    'none',
    table.select([column.id, column.triggeredOn, column.transactionId]),
  );
  return rows.map(({ values }) => ({
    time: Date.parse(values.triggeredOn as string),
    table: nameOf(events),
    id: Number(values.id),
    transactionId: values.transactionId as string,
    scan,
  }));
}

/** The matches with their events, less those that have been removed meanwhile. */
export async function withEvents(reader: Reader, matches: readonly Match[]): Promise<Required<Match>[]> {
  for (const [{ events }, own] of groupBy(
    matches.filter(({ event }) => !event),
    ({ scan }) => scan,
  )) {
    const loaded = await events.entities(
      reader,
      own.map(({ id }) => id),
    );
    const byId = new Map(loaded.map((event) => [event.id, event]));
    for (const match of own) match.event = byId.get(match.id);
  }
  return matches.filter((match): match is Required<Match> => !!match.event);
}

/** Those of the matches that their scans want. */
async function confirmed(reader: Reader, matches: readonly Match[]): Promise<Match[]> {
  const picked = new Set<RowEvent | undefined>();
  for (const [scan, own] of groupBy(
    matches.filter((match) => match.scan.pick),
    (match) => match.scan,
  )) {
    const events = (await withEvents(reader, own)).map(({ event }) => event);
    for (const event of (await scan.pick?.(reader, events)) ?? []) picked.add(event);
  }
  return matches.filter(({ scan, event }) => !scan.pick || picked.has(event));
}

/** The wanted events of a stretch, newest first, in batches of which the first looks at `size` events. */
export async function* scanEvents(
  reader: Reader,
  scans: readonly EventScan[],
  stretch: Stretch,
  size: number,
): AsyncGenerator<Match[]> {
  const least = scans.some(({ readsAll }) => readsAll) ? LONG_LIST : 0;
  for (let { after } = stretch, step = size; ;) {
    const limit = Math.max(step, least);
    let listed: Match[] = [];
    for (const scan of scans) listed = listed.concat(await list(reader, scan, { ...stretch, after }, limit));
    const left = listed.sort(compare).splice(0, limit);
    const isLast = left.length < limit;
    after = left.at(-1);
    for (; left.length > 0; step = Math.max(size, Math.min(4 * step, MAX_TAKE)))
      yield await confirmed(reader, left.splice(0, step));
    if (isLast) return;
  }
}

export async function readPage(reader: Reader, scans: readonly EventScan[], options: PageOptions): Promise<EventPage> {
  const { take, after } = readPageOptions(options);
  const found: Match[] = [];
  for await (const batch of scanEvents(reader, scans, { after }, take + 1)) if (found.push(...batch) > take) break;
  const page = found.slice(0, take);
  return {
    events: (await withEvents(reader, page)).map(({ event }) => event),
    cursor: found.length > take ? cursorOf(page.at(-1)) : undefined,
  };
}
