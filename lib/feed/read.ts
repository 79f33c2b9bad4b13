import { Params } from '../dialects/params';
import { RowkitError, show } from '../errors';
import { NOTICES } from '../history/events/publication';
import type { RowEvent } from '../history/events/row-event';
import { PRUNED } from '../history/reading/fold';
import { scansFor, type EntityRef } from '../history/search/filter';
import { listInGroups } from '../history/search/in-order';
import type { EventScan } from '../history/search/pages';
import { findTracker } from '../history/tracking/histories';
import type { Reader } from '../rows/reader';
import { isActorNotice, pendingActor } from './notices';
import type { FeedStore } from './store';

/** An event as the feed gives it. */
export type FeedEvent<E extends RowEvent = RowEvent> = E & {
  /** Its place in the feed, from 1. */
  position: number;
};

export interface FeedPage<E extends RowEvent = RowEvent> {
  /** In the order of their positions. */
  events: FeedEvent<E>[];
  /** What to pass as `after` next. It also moves past the events that were left out. */
  position: number;
}

export const MAX_TAKE = 1000;

export function checkCount(name: string, value: unknown, least: number, most = Number.MAX_SAFE_INTEGER): void {
  if (Number.isInteger(value) && (value as number) >= least && (value as number) <= most) return;
  const range = most === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${most}`;
  throw new RowkitError('INVALID_ARGUMENT', {}, `${name} is ${show(value)}. Give a whole number ${range}.`);
}

/** The scan for some entities' events; `undefined` for all. */
export function scanFor(
  { schema, events }: FeedStore,
  entity: EntityRef | readonly EntityRef[] | undefined,
): EventScan | undefined {
  for (const tracker of [entity ?? []].flat().map((each) => findTracker(schema, each, 'entity'))) {
    if (tracker.events.table.sql === events.table.sql) continue;
    const message = `Its events are in ${tracker.events.metadata.name}, and not in this feed of ${events.metadata.name}.`;
    throw new RowkitError('INVALID_ARGUMENT', { entity: tracker.metadata.name }, message);
  }
  return entity === undefined ? undefined : scansFor(schema, { entity })[0];
}

function isDelivered(event: RowEvent): boolean {
  if (event.entity === NOTICES) return isActorNotice(event);
  return event.event !== 'snapshot' || event.context?.rowkit !== PRUNED.rowkit;
}

/** Up to `take` events after a position, and fewer where they are large. `head` must have been read before. */
export async function readAfter(
  reader: Reader,
  store: FeedStore,
  { after, take, scan }: { after: number; take: number; scan: EventScan | undefined },
  head: number,
): Promise<FeedPage> {
  const { events, position } = store;
  if (after >= head) return { events: [], position: after };
  const params = new Params();
  const wanted = scan
    ? ` AND (${scan.where(params).join(' AND ')} OR ${events.sql.entity} = ${params.add(NOTICES)})`
    : '';
  const where = ` WHERE ${position.sql} > ${after} AND ${position.sql} <= ${head}${wanted}`;
  const groups = await listInGroups(reader, events, { ...store.byPosition, where, limit: take, params: params.values });
  const [ids = []] = groups;
  // One that has been erased or pruned meanwhile is gone, or has lost its position.
  const loaded = ((await events.entities(reader, ids)) as FeedEvent[]).filter(
    (event) => event.position > after && event.position <= head,
  );
  // An erased row no longer says which class it was of.
  const picked =
    scan?.pick && new Set([...(await scan.pick(reader, loaded)), ...loaded.filter(({ event }) => event === 'erase')]);
  const pending = loaded.some(isActorNotice) ? (await store.state(reader)).rows : [];
  for (const notice of loaded.filter(isActorNotice)) {
    const actor = pendingActor(pending, notice.id);
    if (actor !== undefined) notice.details = { actor, ...notice.details };
  }
  return {
    events: loaded.filter((event) => isDelivered(event) && (picked?.has(event) ?? true)),
    position: groups.length <= 1 && ids.length < take ? head : (loaded.at(-1)?.position ?? after),
  };
}
