import type { Params } from '../../dialects/params';
import { isPlainName } from '../../dialects/search';
import { BATCH_ROWS } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { StoredRow } from '../../schema/table';
import { chunks } from '../../support/collections';
import { looksSame } from '../../values/compare';
import type { Values } from '../../values/encoded';
import type { StoredEvent } from '../events/stored-event';
import { carriesState } from '../reading/fold';
import { BULK_EVENTS } from '../reading/replay';
import type { LinkEnd } from '../tracking/junctions';
import type { Tracker } from '../tracking/tracker';
import { recordedIn } from './find-rows';
import { linkedKey, linkText, type LinkLog, type Links } from './links';

/** A stretch of a row's history in which some columns had the same values, or it had one link. */
export interface ParentInterval {
  /** By column. */
  values: Values;
  /** The events that began and ended it. It has no `from` if it is older than the history. */
  from?: StoredEvent;
  to?: StoredEvent;
}

function extendIntervals(
  intervals: ParentInterval[],
  event: StoredEvent,
  now: Values,
  earlier: Values,
  columns: readonly Column[],
): void {
  if (intervals.length === 0 && event.event !== 'insert') intervals.push({ values: earlier });
  const last = intervals.at(-1);
  const open = last?.to ? undefined : last;
  const values = { ...open?.values, ...now };
  if (open && event.event !== 'delete' && columns.every(({ path }) => looksSame(open.values[path], values[path])))
    return;
  if (open) open.to = event;
  if (event.event !== 'delete') intervals.push({ values, from: event });
}

/** The values that `columns` have had in each row, oldest first. A row's live values stand in for what no event says. */
export async function readIntervals(
  reader: Reader,
  tracker: Tracker,
  rows: ReadonlyMap<string, StoredRow | undefined>,
  columns: readonly Column[],
): Promise<Map<string, ParentInterval[]>> {
  const { events, table } = tracker;
  const names = columns.flatMap((column) => tracker.namesOf(column));
  const intervals = new Map([...rows.keys()].map((rowId): [string, ParentInterval[]] => [rowId, []]));
  for (const part of chunks([...rows.keys()], BATCH_ROWS)) {
    const where = (params: Params): string => {
      const changes = names.map((name) =>
        isPlainName(name) ? table.dialect.search.hasMember(events.sql.previous, name) : '1 = 1',
      );
      const matters = [events.among(params, 'event', ['insert', 'delete', 'snapshot']), ...changes];
      return `${events.ofRows(params, tracker.name, part)} AND (${matters.join(' OR ')})`;
    };
    for await (const page of events.pages(reader, where, 0, { by: 'row', sorts: true, limit: BULK_EVENTS })) {
      for (const event of page.filter(carriesState)) {
        const now = recordedIn(tracker, event.details, columns);
        const earlier = { ...rows.get(event.rowId)?.values, ...now, ...recordedIn(tracker, event.previous, columns) };
        extendIntervals(
          intervals.get(event.rowId) ?? [],
          { ...event, details: null, checkpoint: null },
          now,
          earlier,
          columns,
        );
      }
    }
  }
  for (const [rowId, live] of rows)
    if (live && intervals.get(rowId)?.length === 0) intervals.set(rowId, [{ values: live.values }]);
  return intervals;
}

/** The links that a row has had. One that has no event of its making is older than the history. */
export function linkIntervals(end: LinkEnd, log: LinkLog | undefined, live: Links | undefined): ParentInterval[] {
  const intervals: ParentInterval[] = [];
  const latest = new Map<string, ParentInterval>();
  for (const event of log?.of(end) ?? []) {
    const values = linkedKey(end, event);
    let interval = latest.get(linkText(end, values));
    if (!interval || interval.to) {
      if (interval && event.event === 'unlink') continue;
      intervals.push(
        (interval = { values, from: event.event === 'link' && !event.notes?.backfilled ? event : undefined }),
      );
      latest.set(linkText(end, values), interval);
    }
    if (event.event === 'unlink') interval.to = event;
  }
  return [...intervals, ...[...(live ?? [])].flatMap(([text, values]) => (latest.has(text) ? [] : { values }))];
}
