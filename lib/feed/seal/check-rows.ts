// What `stateAt` goes by beside the sealed values: the order of a row's events, and its checkpoints.
import canonicalize from 'canonicalize';
import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import { RowkitError } from '../../errors';
import { STATE_EVENTS } from '../../history/events/row-event';
import type { StoredEvent } from '../../history/events/stored-event';
import { carriesState, Fold } from '../../history/reading/fold';
import { allTrackers } from '../../history/tracking/histories';
import type { Tracker } from '../../history/tracking/tracker';
import { BATCH_ROWS, selectRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Values } from '../../values/encoded';
import { packValues } from '../../values/recorded';
import type { FeedStore } from '../store';
import { LONGEST_LIST, type Findings } from './report';
import { isPlainObject } from '../../support/collections';

type Row = Record<'entity' | 'row_key', string>;

const trackersOf = ({ schema, events }: FeedStore): Tracker[] =>
  allTrackers(schema).filter((tracker) => tracker.events.table.sql === events.table.sql);

/** Finds a change that has been slipped in before one of its row: by its id, or since `known` by its time. */
export async function checkOrder(reader: Reader, store: FeedStore, findings: Findings, known: number): Promise<void> {
  const { events, position } = store;
  const { sql } = events;
  const params = new Params();
  const last = Number.MAX_SAFE_INTEGER;
  const place = `COALESCE(${position.sql}, ${last})`;
  const before = (value: string): string =>
    `LAG(${value}) OVER (PARTITION BY ${sql.entity}, ${sql.rowId} ORDER BY ${sql.id})`;
  const pairs = `SELECT ${sql.id} AS id, ${sql.entity} AS entity, ${place} AS place, ${sql.triggeredOn} AS moment,
    ${before(sql.id)} AS last_id, ${before(place)} AS last_place, ${before(sql.triggeredOn)} AS last_moment
    FROM ${events.table.sql} WHERE ${events.among(params, 'event', STATE_EVENTS)}`;
  // `defaults` may give an event any time.
  const dated = trackersOf(store).flatMap(({ options, name }) =>
    options.defaults ? ` AND entity <> ${params.add(name)}` : [],
  );
  const { records } = await reader.query(
    `SELECT id, place, last_id, last_place FROM (${pairs}) pairs
     WHERE last_place > place OR (moment < last_moment AND place > ${known}${dated.join('')}) ORDER BY place LIMIT ${LONGEST_LIST}`,
    params,
  );
  for (const { id, place: own, last_id: lastId, last_place: lastPlace } of records as ObjectLiteral[]) {
    const message =
      Number(lastPlace) > Number(own)
        ? `Event ${lastId} has been put in before event ${id} of the same row.`
        : `Event ${id} is dated before event ${lastId} of the same row, which it follows.`;
    const positions = [Number(own), Number(lastPlace), 0];
    findings.problem(positions.find((each) => each !== last) as number, 'changed', message);
  }
}

const formOf = (values: Values): unknown => canonicalize(packValues(values, {}));

/** The event with the first checkpoint of a row that is not the sum of its events. */
async function wrongCheckpoint(
  pages: AsyncIterable<StoredEvent[]>,
  tracker: Tracker,
): Promise<StoredEvent | undefined> {
  const fold = new Fold(tracker);
  let latest = -Infinity;
  let last: StoredEvent | undefined;
  for await (const page of pages) {
    for (const event of page) {
      if (carriesState(event)) {
        // `stateAt` reads no further than a checkpoint that is later than its moment.
        if (last && event.time < last.time) return last;
        latest = Math.max(latest, event.time);
      }
      fold.add({ ...event, checkpoint: null });
      if (event.stored.checkpoint === null) continue;
      const { whole, values = {} } = fold;
      if (!whole || event.time < latest || !isPlainObject(event.checkpoint)) return event;
      if (formOf(tracker.current(event.checkpoint)) !== formOf(values)) return event;
      if (!last || event.time > last.time) last = event;
    }
  }
  return undefined;
}

export async function checkCheckpoints(
  reader: Reader,
  store: FeedStore,
  findings: Findings,
  signal?: AbortSignal,
): Promise<void> {
  const { events } = store;
  const { sql } = events;
  const trackers = trackersOf(store);
  const anyEntity = { current: (values: Values) => values } as Tracker;
  for (let after: Row | undefined, isMore = true; isMore;) {
    const params = new Params();
    const beyond = after
      ? ` AND (${sql.entity} > ${params.add(after.entity)} OR (${sql.entity} = ${params.add(after.entity)} AND ${sql.rowId} > ${params.add(after.row_key)}))`
      : '';
    const where = ` WHERE ${sql.checkpoint} IS NOT NULL${beyond}`;
    const filter = { where, order: ` ORDER BY ${sql.entity}, ${sql.rowId}`, limit: BATCH_ROWS, params: params.values };
    const rows = await selectRows(
      reader,
      events.table,
      `${sql.entity} AS entity, ${sql.rowId} AS row_key`,
      filter,
      'none',
    );
    for (const { entity, row_key: rowId } of rows as Row[]) {
      if (after?.entity === entity && after.row_key === rowId) continue;
      signal?.throwIfAborted();
      after = { entity, row_key: rowId };
      const pages = events.pages(reader, (own) => events.ofRow(own, entity, rowId), Number.MIN_SAFE_INTEGER);
      const wrong = await wrongCheckpoint(pages, trackers.find(({ name }) => name === entity) ?? anyEntity).catch(
        (error: unknown) => {
          if (!(error instanceof RowkitError)) throw error;
          findings.problem(0, 'changed', error.message);
        },
      );
      if (wrong)
        findings.problem(
          Number(wrong.stored.position),
          'changed',
          `The checkpoint on event ${wrong.id} is not the sum of its row's events.`,
        );
    }
    isMore = rows.length === BATCH_ROWS;
  }
}
