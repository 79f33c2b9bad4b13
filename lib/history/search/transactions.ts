import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import { BATCH_ROWS } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import { chunks, groupBy, sortedBy } from '../../support/collections';
import type { EventTable } from '../events/event-table';
import { eventTablesOf } from '../tracking/histories';
import {
  cursorOf,
  readPageOptions,
  scanEvents,
  withEvents,
  type EventScan,
  type Match,
  type PageOptions,
  type Position,
  type Stretch,
} from './pages';

/** One transaction, as a search finds it. Its time, actor and context are those of its latest event that meets the filter. */
export interface TransactionSummary {
  id: string;
  triggeredOn: Date;
  actor: string | null;
  context: ObjectLiteral | null;
  /** All of its events, by their `entity` and their kind: `{ order: { update: 1 }, line: { insert: 2 } }`. */
  counts: Record<string, Record<string, number>>;
}

export interface TransactionPage {
  /** Newest first. */
  transactions: TransactionSummary[];
  /** For the next page; `undefined` on the last. */
  cursor: string | undefined;
}

/** Enough for a page of transactions that have a few events each. */
const EVENTS_EACH = 8;

/** The latest match of each transaction in a stretch, in batches. The rest of a large one is not gone through. */
async function* latestMatches(
  reader: Reader,
  scans: readonly EventScan[],
  stretch: Stretch,
  size: number,
): AsyncGenerator<Match[]> {
  const seen = new Set<string>();
  const also = (events: EventTable, params: Params): string[] => [
    ...(stretch.also?.(events, params) ?? []),
    ...(seen.size > 0 ? [`NOT (${events.among(params, 'transactionId', [...seen])})`] : []),
  ];
  for await (const batch of scanEvents(reader, scans, { ...stretch, also }, size))
    yield batch.filter(({ transactionId }) => !seen.has(transactionId) && seen.add(transactionId));
}

/** Those of `matches` whose transactions have no match on an earlier page. */
async function notYetListed(
  reader: Reader,
  scans: readonly EventScan[],
  matches: Match[],
  upTo: Position | undefined,
): Promise<Match[]> {
  if (!upTo || matches.length === 0) return matches;
  const ids = matches.map(({ transactionId }) => transactionId);
  const also = (events: EventTable, params: Params): string[] => [events.among(params, 'transactionId', ids)];
  const listed = new Set<string>();
  const byTransaction = scans.map((scan): EventScan => ({ ...scan, by: 'transaction' }));
  for await (const batch of latestMatches(reader, byTransaction, { upTo, also }, BATCH_ROWS))
    for (const { transactionId } of batch) listed.add(transactionId);
  return matches.filter(({ transactionId }) => !listed.has(transactionId));
}

async function countsOf(reader: Reader, ids: readonly string[]): Promise<Map<string, TransactionSummary['counts']>> {
  type Row = Record<'id' | 'entity' | 'kind' | 'total', string>;
  let rows: Row[] = [];
  for (const events of ids.length > 0 ? eventTablesOf(reader.schema) : []) {
    const { transactionId, entity, event } = events.sql;
    const params = new Params();
    const list = `${transactionId} AS id, ${entity} AS entity, ${event} AS kind, COUNT(*) AS total`;
    const sql = `SELECT ${list} FROM ${events.table.sql} WHERE ${events.among(params, 'transactionId', ids)} GROUP BY ${transactionId}, ${entity}, ${event}`;
    rows = rows.concat((await reader.query(sql, params)).records as Row[]);
  }
  const by = <T>(own: readonly Row[], name: keyof Row, value: (group: Row[]) => T): Record<string, T> =>
    Object.fromEntries(
      sortedBy([...groupBy(own, (row) => row[name])], ([key]) => key).map(([key, group]) => [key, value(group)]),
    );
  const sum = (group: readonly Row[]): number => group.reduce((total, row) => total + Number(row.total), 0);
  return new Map(Object.entries(by(rows, 'id', (own) => by(own, 'entity', (group) => by(group, 'kind', sum)))));
}

export async function readTransactions(
  reader: Reader,
  scans: readonly EventScan[],
  options: PageOptions,
): Promise<TransactionPage> {
  const { take, after } = readPageOptions(options);
  const found: Match[] = [];
  for await (const batch of latestMatches(reader, scans, { after }, Math.min(EVENTS_EACH * (take + 1), 2000))) {
    for (const part of chunks(batch, 2 * (take + 1)))
      if (found.length <= take) found.push(...(await notYetListed(reader, scans, part, after)));
    if (found.length > take) break;
  }
  const page = found.slice(0, take);
  const counts = await countsOf(
    reader,
    page.map(({ transactionId }) => transactionId),
  );
  const transactions = (await withEvents(reader, page)).map(
    ({ event: { transactionId: id, triggeredOn, actor, context } }) => ({
      id,
      triggeredOn,
      actor,
      context,
      counts: counts.get(id) ?? {},
    }),
  );
  return { transactions, cursor: found.length > take ? cursorOf(page.at(-1)) : undefined };
}
