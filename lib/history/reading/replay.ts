// history/reading/ makes a row's past state by adding up its events, from the nearest checkpoint.
import type { Params } from '../../dialects/params';
import type { Reader } from '../../rows/reader';
import { groupBy } from '../../support/collections';
import type { Values } from '../../values/encoded';
import type { ListedEvent } from '../events/event-table';
import type { StoredEvent } from '../events/stored-event';
import { findKey, readRow } from '../tracking/row-ids';
import { trackerFor, type Tracker } from '../tracking/tracker';
import { carriesState, erasesAll, Fold, isBy, isPruned, type Moment } from './fold';

export const BULK_EVENTS = 2000;

/** The latest event by `moment` that carries a checkpoint. */
export async function lastCheckpoint(
  reader: Reader,
  tracker: Tracker,
  rowId: string,
  moment?: Moment,
): Promise<StoredEvent | undefined> {
  const { events } = tracker;
  const { triggeredOn, id, checkpoint } = events.sql;
  const where = (params: Params): string => {
    let condition = `${tracker.ofRow(rowId)(params)} AND ${checkpoint} IS NOT NULL`;
    if (moment) condition += ` AND ${triggeredOn} <= ${events.time(params, moment.time)}`;
    if (moment?.id !== undefined)
      condition += ` AND (${triggeredOn} < ${events.time(params, moment.time)} OR ${id} <= ${params.add(String(moment.id))})`;
    return condition;
  };
  return events.first(reader, { where, by: 'time', order: `${triggeredOn} DESC, ${id} DESC` });
}

/**
 * Folds one row's events up to `moment`, or all of them. It reads only from one checkpoint to the next, which is sound
 * because no state event is ever older than a checkpoint with a lower id, or newer than one with a higher id.
 */
export async function foldRow(reader: Reader, tracker: Tracker, rowId: string, moment?: Moment): Promise<Fold> {
  const fold = new Fold(tracker);
  const start = await lastCheckpoint(reader, tracker, rowId, moment);
  if (start) fold.add(start);
  for await (const page of tracker.events.pages(reader, tracker.ofRow(rowId), start?.id)) {
    for (const event of page) {
      fold.meet(event, moment);
      if (event.checkpoint && !isBy(event, moment)) return fold;
    }
  }
  return fold;
}

/** A row as of a moment, or of now. */
export interface FoldRequest {
  rowId: string;
  moment?: Moment;
}

/** Lists the events of many rows with few reads, and yields the rows of each read. A long history is not listed. */
export async function* listEach(
  reader: Reader,
  { events, name }: Tracker,
  rowIds: Iterable<string>,
): AsyncGenerator<Map<string, ListedEvent[] | undefined>> {
  for (const left = new Set(rowIds); left.size > 0;) {
    const where = (params: Params): string => events.ofRows(params, name, [...left]);
    const listed = await events.list(reader, {
      where,
      order: `${events.sql.rowId}, ${events.sql.id}`,
      limit: BULK_EVENTS,
    });
    const cutOff = listed.length === BULK_EVENTS ? listed.at(-1)?.rowId : undefined;
    const byRow = groupBy(listed, ({ rowId }) => rowId);
    const rows = new Map<string, ListedEvent[] | undefined>();
    for (const rowId of cutOff === undefined ? [...left] : byRow.keys()) {
      const own = byRow.get(rowId) ?? [];
      if (rowId === cutOff && own.length < BULK_EVENTS / 2) continue;
      if (left.delete(rowId)) rows.set(rowId, rowId === cutOff ? undefined : own);
    }
    yield rows;
  }
}

/** Folds many rows, and yields each as soon as it is done. A long history is read by its checkpoints. */
export async function* foldEach<R extends FoldRequest>(
  reader: Reader,
  tracker: Tracker,
  requests: readonly R[],
): AsyncGenerator<[R, Fold]> {
  const byRow = groupBy(requests, ({ rowId }) => rowId);
  for await (const rows of listEach(reader, tracker, byRow.keys())) {
    for (const [rowId, listed] of rows) {
      const wanted = byRow.get(rowId) ?? [];
      if (!listed) {
        for (const request of wanted) yield [request, await foldRow(reader, tracker, rowId, request.moment)];
        continue;
      }
      const folds = wanted.map((request): [R, Fold] => [
        request,
        Object.assign(new Fold(tracker), { writtenLater: new Set() }),
      ]);
      for await (const page of tracker.events.load(reader, listed))
        for (const event of page) for (const [{ moment }, fold] of folds) fold.meet(event, moment);
      yield* folds;
    }
  }
}

/** `foldEach` for one moment. */
export async function* foldRows(
  reader: Reader,
  tracker: Tracker,
  rowIds: readonly string[],
  moment?: Moment,
): AsyncGenerator<[string, Fold]> {
  const requests = [...new Set(rowIds)].map((rowId) => ({ rowId, moment }));
  for await (const [{ rowId }, fold] of foldEach(reader, tracker, requests)) yield [rowId, fold];
}

/**
 * The whole row that a fold stands for. Where the row is older than its history, each column that no event has set yet
 * is taken from the first later event that saw it, or else from the table.
 */
export async function wholeValues(reader: Reader, rowId: string, fold: Fold): Promise<Values | undefined> {
  if (!fold.isPartial) return fold.values;
  const { tracker } = fold;
  const { table } = tracker;
  // The table is read first: a change that comes after this read has an event that says what it replaced.
  const key = await findKey(reader, tracker, rowId);
  const live = key && (await readRow(reader, table, key, 'none'));
  let values = { ...(key && tracker.project((live ?? key).values, table.keys)), ...fold.values };
  let existed = fold.stated;

  for await (const page of tracker.events.pages(reader, tracker.ofRow(rowId), fold.last?.id)) {
    for (const event of page) {
      if (isPruned(event) || erasesAll(event)) return undefined;
      const stated = carriesState(event);
      if (stated && event.event === 'insert') return existed ? values : undefined;
      existed ||= stated;
      const whole = stated && ['delete', 'snapshot'].includes(event.event) ? event.details : event.checkpoint;
      values = { ...tracker.current(whole ?? {}), ...tracker.current((stated && event.previous) || {}), ...values };
      if (whole) return values;
    }
  }
  if (!live) return existed ? values : undefined;
  return { ...(trackerFor(table, live.values) ?? tracker).project(live.values), ...values };
}

/** The row's stored values as of `moment`. */
export async function valuesAt(
  reader: Reader,
  tracker: Tracker,
  rowId: string,
  moment: Moment,
): Promise<Values | undefined> {
  return wholeValues(reader, rowId, await foldRow(reader, tracker, rowId, moment));
}
