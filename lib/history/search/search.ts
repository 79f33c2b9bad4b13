// history/search/ answers questions across rows. SQL narrows a search, and JavaScript confirms it, so that all databases agree.
import type { DataSource, EntityManager } from 'typeorm';
import { checkOptions } from '../../support/options';
import { readingSession } from '../reading/archive';
import { FILTER_OPTIONS, scansFor, type EventFilter } from './filter';
import { readPage, type EventPage } from './pages';
import { readTransactions, type TransactionPage } from './transactions';

/**
 * Finds events in every event table of the DataSource, newest first.
 *
 * ```ts
 * await searchEvents(dataSource, { actor: 'ann', since: '2d' }); // { events: […], cursor: 'WzE3…' }
 * ```
 *
 * A page has 50 events by default. Without `@SearchIndexes`, a search scans the table.
 */
export async function searchEvents(source: DataSource | EntityManager, filter: EventFilter = {}): Promise<EventPage> {
  checkOptions(filter, 'searchEvents', FILTER_OPTIONS);
  const session = readingSession(source, filter);
  const scans = scansFor(session.schema, filter);
  return session.read((reader) => readPage(reader, scans, filter));
}

/**
 * Finds the transactions that have an event which meets the filter, newest first.
 *
 * ```ts
 * const { transactions } = await searchTransactions(dataSource, { event: 'delete' });
 * // [{ id, triggeredOn, actor: 'bo', context: null, counts: { order: { delete: 1 }, line: { delete: 2 } } }]
 * ```
 *
 * `counts` covers all of a transaction's events, and not only those that meet the filter.
 */
export async function searchTransactions(
  source: DataSource | EntityManager,
  filter: EventFilter = {},
): Promise<TransactionPage> {
  checkOptions(filter, 'searchTransactions', FILTER_OPTIONS);
  const session = readingSession(source, filter);
  const scans = scansFor(session.schema, filter);
  return session.read((reader) => readTransactions(reader, scans, filter));
}
