import type { Params } from '../../dialects/params';
import type { Lock } from '../../dialects/rows';
import { RowkitError } from '../../errors';
import { BATCH_ROWS } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { StoredRow } from '../../schema/table';
import { chunks, isObject, remember } from '../../support/collections';
import type { Values } from '../../values/encoded';
import { LINK_EVENTS } from '../events/row-event';
import type { StoredEvent } from '../events/stored-event';
import { carriesState, erasesAll, isBy, isPruned, type Moment } from '../reading/fold';
import { BULK_EVENTS } from '../reading/replay';
import { linkKeyOf, refersToKey, type LinkEnd, type Side } from '../tracking/junctions';
import { trackersOf, type Tracker } from '../tracking/tracker';
import { carryOver, readWith, tieOf } from './find-rows';
import { placeOf, type Related } from './relation-tree';

/** The other rows' keys, by a text that stands for each. */
export type Links = Map<string, Values>;

/** What `linkKeyOf` gave for the row at the other end of a link event. */
export function linkedKey({ other: { table } }: LinkEnd, { details }: { details: Values | null }): Values {
  const key = (isObject(details?.key) ? details.key : {}) as Values;
  const [only] = table.keys;
  if (only && table.keys.length === 1) return { [only.path]: Object.values(key)[0] ?? null };
  return trackersOf(table)[0]?.current(key) ?? key;
}

export function linkText({ other: { table } }: LinkEnd, key: Values): string {
  return tieOf(table.keys, key) ?? '';
}

/** Whether a link was only found by `backfill` or by a repair, so that nobody knows when it was made. */
function isOlderThanEvent({ event, notes, context }: StoredEvent): boolean {
  return !!notes?.backfilled || (event === 'link' && isObject(context) && context.rowkit === 'repair');
}

/** What one row's events say about its many-to-many links. */
export class LinkLog {
  /** Those of its events that matter here, oldest first. */
  private readonly events: StoredEvent[] = [];

  constructor(private readonly tracker: Tracker) {}

  add(event: StoredEvent): void {
    const isLink = LINK_EVENTS.includes(event.event);
    if (
      isLink ? event.details : erasesAll(event) || (carriesState(event) && ['insert', 'snapshot'].includes(event.event))
    )
      this.events.push(isLink || event.event === 'erase' ? event : { ...event, details: null, checkpoint: null });
  }

  /** The link and unlink events of one relation. */
  of({ side }: LinkEnd): StoredEvent[] {
    const isOwn = ({ event, details }: StoredEvent): boolean =>
      LINK_EVENTS.includes(event) && this.tracker.currentPath(details?.relation as string) === side.relation;
    return this.events.filter(isOwn);
  }

  /** The links as of `moment`, or of now. A key's change links the new row before its insert, so that does not start anew. */
  linksAt(end: LinkEnd, moment?: Moment): Links {
    const links: Links = new Map();
    for (const event of this.of(end).filter((each) => isBy(each, moment))) {
      const key = linkedKey(end, event);
      if (event.event === 'link') links.set(linkText(end, key), key);
      else links.delete(linkText(end, key));
    }
    return links;
  }

  /** Whether every link of then has its event: the row was inserted while it was tracked, or `backfill` has seen it. */
  isWholeAt(end: LinkEnd, moment?: Moment): boolean {
    let whole = false;
    for (const event of this.events.filter((each) => isBy(each, moment))) {
      const { links = [], linksSince = -Infinity } = event.notes ?? {};
      const isListed =
        links.some((name) => this.tracker.currentPath(name) === end.side.relation) &&
        linksSince <= (moment?.time ?? Infinity);
      if (event.event === 'insert' || event.event === 'erase') whole = event.event === 'insert';
      else if (event.event === 'snapshot') whole = isListed || (whole && !isPruned(event));
    }
    return whole && !this.of(end).some((event) => isOlderThanEvent(event) && !isBy(event, moment));
  }

  /** Like `isWholeAt`, and no link that the table has now is a stranger to the events. */
  explains(end: LinkEnd, moment: Moment, live: Links | undefined): boolean {
    const recorded = new Set(this.of(end).map((event) => linkText(end, linkedKey(end, event))));
    return this.isWholeAt(end, moment) && [...(live?.keys() ?? [])].every((text) => recorded.has(text));
  }
}

export async function readLinkLogs(
  reader: Reader,
  tracker: Tracker,
  rowIds: readonly string[],
): Promise<Map<string, LinkLog>> {
  const { events } = tracker;
  const logs = new Map(rowIds.map((rowId) => [rowId, new LinkLog(tracker)]));
  for (const part of chunks([...logs.keys()], BATCH_ROWS)) {
    const where = (params: Params): string =>
      `${events.ofRows(params, tracker.name, part)} AND ${events.among(params, 'event', [...LINK_EVENTS, 'insert', 'snapshot', 'erase'])}`;
    for await (const page of events.pages(reader, where, 0, { by: 'row', sorts: true, limit: BULK_EVENTS }))
      for (const event of page) logs.get(event.rowId)?.add(event);
  }
  return logs;
}

/** The links that the junction table has for these keys, by their `rowId`. */
export async function readLinks(
  reader: Reader,
  end: LinkEnd,
  keys: readonly StoredRow[],
  lock: Lock = 'none',
): Promise<Map<string, Links>> {
  const { junction, side, other } = end;
  const readEnd = (
    { table, referenced }: Side,
    by: readonly Column[],
    wanted: readonly Values[],
  ): Promise<StoredRow[]> =>
    readWith(reader, table, by, wanted, 'none', table.select([...new Set([...table.keys, ...referenced])]));
  const given = keys.map(({ values }) => values);
  const owners = refersToKey(side) ? given : (await readEnd(side, side.table.keys, given)).map(({ values }) => values);
  const rowIds = new Map(keys.map(({ rowId, values }) => [tieOf(side.table.keys, values), rowId]));
  const ownerIds = new Map(
    owners.map((values) => [tieOf(side.referenced, values), rowIds.get(tieOf(side.table.keys, values))]),
  );

  const wanted = owners.map((values) => carryOver(values, side.referenced, side.columns));
  const rows = await readWith(
    reader,
    junction.table,
    side.columns,
    wanted,
    lock,
    junction.table.select(junction.table.columns),
  );
  const ends = rows.map(({ values }) => carryOver(values, other.columns, other.referenced));
  const targets = refersToKey(other)
    ? ends
    : (await readEnd(other, other.referenced, ends)).map(({ values }) => values);
  const targetKeys = new Map(
    targets.map((values) => [tieOf(other.referenced, values), linkKeyOf(other.table, values)]),
  );

  const links = new Map<string, Links>();
  for (const { values } of rows) {
    const [rowId, key] = [ownerIds.get(tieOf(side.columns, values)), targetKeys.get(tieOf(other.columns, values))];
    if (rowId !== undefined && key) remember(links, rowId, () => new Map()).set(linkText(end, key), key);
  }
  return links;
}

/** The links that these rows had at `moment`, and those that they have now. Refuses a row whose links are not known. */
export async function linksThenAndNow(
  reader: Reader,
  related: Related,
  rows: readonly StoredRow[],
  moment: Moment,
  lock?: Lock,
): Promise<{ then: Links; now: Links }[]> {
  const { owner } = related;
  const end = related.link as LinkEnd;
  // The table is read first: a link that it has was committed with its event.
  const live = await readLinks(reader, end, rows, lock);
  const logs = await readLinkLogs(
    reader,
    owner.tracker,
    rows.map(({ rowId }) => rowId),
  );
  return rows.map(({ rowId, values }) => {
    const [log, now = new Map<string, Values>()] = [logs.get(rowId), live.get(rowId)];
    if (log?.explains(end, moment, now)) return { then: log.linksAt(end, moment), now };
    throw new RowkitError(
      'VALUE_NOT_RECORDED',
      placeOf(related),
      `History does not hold all the links that the row with ${owner.table.describe(values)} had then. Run backfill() to record them from now on, or leave the relation out.`,
    );
  });
}
