import type { ObjectLiteral } from 'typeorm';
import type { Params } from '../../dialects/params';
import type { Reader } from '../../rows/reader';
import type { StoredRow, Table } from '../../schema/table';
import { groupBy } from '../../support/collections';
import { LINK_EVENTS, type RowEvent } from '../events/row-event';
import type { StoredEvent } from '../events/stored-event';
import { foldRows } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { carryOver, findRows, isKeyOf, readLive, tieOf } from '../relations/find-rows';
import { readLinkLogs, readLinks } from '../relations/links';
import { flatten, learnCollations, targetOf, type Related, type Relations } from '../relations/relation-tree';
import { linkIntervals, readIntervals, type ParentInterval } from '../relations/parent-intervals';
import { coversAll, eventTablesOf } from '../tracking/histories';
import { findKey } from '../tracking/row-ids';
import type { Tracker } from '../tracking/tracker';
import type { EventScan, PageOptions } from './pages';

export interface TimelineOptions<T = ObjectLiteral> extends PageOptions {
  /** Also the events of these relations' rows, for as long as each belonged to the row. */
  relations?: Relations<T>;
}

/** A row that a timeline reaches by one relation, and when it did. The row that it is about has no `through`. */
interface Member {
  tracker: Tracker;
  rowId: string;
  live: StoredRow | undefined;
  /** For the other end of a many-to-many, what its own events call that relation. */
  linkedBy?: string;
  through?: { owner: Member; intervals: [ParentInterval, ParentInterval] }[];
}

/** The transaction that begins or ends a parent interval counts whole, since it writes a row and its children in any order. */
function holdsAt({ from, to }: ParentInterval, event: RowEvent, isSameTable: boolean): boolean {
  const order = (bound: StoredEvent): number =>
    bound.transactionId === event.transactionId
      ? 0
      : +event.triggeredOn - bound.time || (isSameTable ? event.id - bound.id : 0);
  return (!from || order(from) >= 0) && (!to || order(to) <= 0);
}

function belongs({ tracker, through }: Member, event: RowEvent, table: Table): boolean {
  return (
    through?.some(
      ({ owner, intervals: [own, other] }) =>
        holdsAt(own, event, owner.tracker.events.table === table) &&
        holdsAt(other, event, tracker.events.table === table) &&
        belongs(owner, event, table),
    ) ?? true
  );
}

/** Each side of a link has an event for it. The owner's says it already, and links to other owners are not its business. */
function isOtherSide({ tracker, linkedBy }: Member, { event, details }: RowEvent): boolean {
  return LINK_EVENTS.includes(event) && tracker.currentPath(String(details?.relation)) === linkedBy;
}

/** What each owner has had at its end of the relation, as values of the other end's columns. */
async function ownerIntervals(
  reader: Reader,
  related: Related,
  owners: readonly Member[],
): Promise<Map<string, ParentInterval[]>> {
  const { owner, own, other, link, table } = related;
  const { tracker } = owner;
  const rowIds = owners.map(({ rowId }) => rowId);
  const intervals = new Map<string, ParentInterval[]>();
  if (link || isKeyOf(owner.table, own)) {
    const keys: StoredRow[] = [];
    for (const { rowId, live } of owners)
      keys.push({ rowId, values: (live ?? (await findKey(reader, tracker, rowId)))?.values ?? {} });
    const [links, logs] = link
      ? [await readLinks(reader, link, keys), await readLinkLogs(reader, tracker, rowIds)]
      : [];
    for (const { rowId, values } of keys)
      intervals.set(rowId, link ? linkIntervals(link, logs?.get(rowId), links?.get(rowId)) : [{ values }]);
  } else {
    const live = await readLive(reader, tracker, rowIds);
    for (const entry of await readIntervals(
      reader,
      tracker,
      new Map(rowIds.map((rowId) => [rowId, live.get(rowId)])),
      own,
    ))
      intervals.set(...entry);
  }
  const [from, to] = link ? [table.keys, table.keys] : [own, other];
  return new Map(
    [...intervals].map(([rowId, list]) => [
      rowId,
      list.map((interval) => ({ ...interval, values: carryOver(interval.values, from, to) })),
    ]),
  );
}

async function membersBeyond(reader: Reader, owners: readonly Member[], tree: readonly Related[]): Promise<Member[]> {
  let all: Member[] = [];
  for (const related of owners.length > 0 ? tree : []) {
    const { tracker } = targetOf(related);
    const columns = related.link ? related.table.keys : related.other;
    const intervals = await ownerIntervals(reader, related, owners);
    const ends = owners.flatMap((owner) => (intervals.get(owner.rowId) ?? []).map((interval) => ({ owner, interval })));
    const byInterval = groupBy(ends, ({ interval }) => tieOf(columns, interval.values));
    byInterval.delete(undefined);
    const found = await findRows(
      reader,
      tracker,
      columns,
      ends.map(({ interval }) => interval.values),
    );
    for await (const [rowId, fold] of coversAll(tracker) ? [] : foldRows(reader, tracker, [...found.keys()]))
      if (!targetOf(related).trackerOf({ ...(fold.values ?? fold.remains), ...found.get(rowId)?.values }))
        found.delete(rowId);
    const members = [...(await readIntervals(reader, tracker, found, columns))]
      .map(([rowId, own]) => ({
        tracker,
        rowId,
        live: found.get(rowId),
        linkedBy: related.link?.other.relation,
        through: own.flatMap((other) =>
          (byInterval.get(tieOf(columns, other.values)) ?? []).map(({ owner, interval }) => ({
            owner,
            intervals: [interval, other] as [ParentInterval, ParentInterval],
          })),
        ),
      }))
      .filter(({ through }) => through.length > 0);
    all = [...all, ...members, ...(await membersBeyond(reader, members, related.nested))];
  }
  return all;
}

/** The scans for a row's events, and those of its related rows. */
export async function timelineScans(
  reader: Reader,
  { tracker }: TrackedEntity,
  rowId: string,
  tree: readonly Related[],
): Promise<EventScan[]> {
  flatten(tree).forEach(targetOf);
  await learnCollations(reader, tree);
  const root: Member = { tracker, rowId, live: undefined };
  const members = [root, ...(await membersBeyond(reader, [root], tree))];
  return eventTablesOf(reader.schema).flatMap((events) => {
    const own = members.filter((member) => member.tracker.events.table.sql === events.table.sql);
    if (own.length === 0) return [];
    const byRow = groupBy(own, (member) => `${member.tracker.name} ${member.rowId}`);
    const ofRows = (params: Params): string[] =>
      [...groupBy(own, (member) => member.tracker.name)].map(
        ([name, rows]) =>
          `(${events.ofRows(
            params,
            name,
            rows.map((row) => row.rowId),
          )})`,
      );
    const isWanted = (event: RowEvent): boolean =>
      !!byRow
        .get(`${event.entity} ${event.rowId}`)
        ?.some((member) => !isOtherSide(member, event) && belongs(member, event, member.tracker.events.table));
    return {
      events,
      by: 'row',
      where: (params) => [`(${ofRows(params).join(' OR ')})`],
      pick: (_reader, loaded) => loaded.filter(isWanted),
    };
  });
}
