import type { Params } from '../../dialects/params';
import { isPlainName } from '../../dialects/search';
import { BATCH_ROWS } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { Image } from '../../schema/table';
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
export interface Tie {
  /** By column. */
  values: Values;
  /** The events that began and ended it. It has no `from` if it is older than the history. */
  from?: StoredEvent;
  to?: StoredEvent;
}

function follow(ties: Tie[], event: StoredEvent, now: Values, earlier: Values, columns: readonly Column[]): void {
  if (ties.length === 0 && event.event !== 'insert') ties.push({ values: earlier });
  const last = ties.at(-1);
  const open = last?.to ? undefined : last;
  const values = { ...open?.values, ...now };
  if (open && event.event !== 'delete' && columns.every(({ path }) => looksSame(open.values[path], values[path])))
    return;
  if (open) open.to = event;
  if (event.event !== 'delete') ties.push({ values, from: event });
}

/** The values that `columns` have had in each row, oldest first. A row's live image stands in for what no event says. */
export async function readTies(
  reader: Reader,
  tracker: Tracker,
  rows: ReadonlyMap<string, Image | undefined>,
  columns: readonly Column[],
): Promise<Map<string, Tie[]>> {
  const { events, table } = tracker;
  const names = columns.flatMap((column) => tracker.namesOf(column));
  const ties = new Map([...rows.keys()].map((rowId): [string, Tie[]] => [rowId, []]));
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
        follow(ties.get(event.rowId) ?? [], { ...event, details: null, checkpoint: null }, now, earlier, columns);
      }
    }
  }
  for (const [rowId, live] of rows)
    if (live && ties.get(rowId)?.length === 0) ties.set(rowId, [{ values: live.values }]);
  return ties;
}

/** The links that a row has had. One that has no event of its making is older than the history. */
export function linkTies(end: LinkEnd, log: LinkLog | undefined, live: Links | undefined): Tie[] {
  const ties: Tie[] = [];
  const latest = new Map<string, Tie>();
  for (const event of log?.of(end) ?? []) {
    const values = linkedKey(end, event);
    let tie = latest.get(linkText(end, values));
    if (!tie || tie.to) {
      if (tie && event.event === 'unlink') continue;
      ties.push((tie = { values, from: event.event === 'link' && !event.notes?.backfilled ? event : undefined }));
      latest.set(linkText(end, values), tie);
    }
    if (event.event === 'unlink') tie.to = event;
  }
  return [...ties, ...[...(live ?? [])].flatMap(([text, values]) => (latest.has(text) ? [] : { values }))];
}
