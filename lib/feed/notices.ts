// The erasure of an actor belongs to no row, so a notice tells of it. The notice lists the events. The actor itself waits in
// the feed's table until every consumer has had it, and so never stands in the history again.
import { ConnectionState } from '../connection/state';
import { Params } from '../dialects/params';
import type { EventTable } from '../history/events/event-table';
import { NOTICES } from '../history/events/publication';
import type { RowEvent } from '../history/events/row-event';
import { askSubscriber, storedAuthor } from '../history/recording/author';
import { currentContext, mergeContexts } from '../history/tracking/context';
import { readRows, selectRows } from '../rows/read';
import type { Reader } from '../rows/reader';
import { chunks } from '../support/collections';
import { Assignment, type Assignments } from '../writes/core/assignment';
import type { Write } from '../writes/core/write';
import { isConsumer, type FeedRow, type FeedStore } from './store';

export const ACTOR_NOTICE = 'actor';
const PENDING = '$actor:';
const IDS_IN_A_NOTICE = 10_000;

/** The added columns that must have a value get those of the newest event. */
async function requiredValues(write: Write, { added, table, sql }: EventTable): Promise<Assignments | undefined> {
  const required = added.filter(
    ({ metadata }) => !metadata.isNullable && metadata.default === undefined && !metadata.isGenerated,
  );
  if (required.length === 0) return undefined;
  const filter = { where: '', order: ` ORDER BY ${sql.id} DESC`, limit: 1, params: {} };
  const [newest] = await readRows(write, table, filter, 'none', table.select([...table.keys, ...required]));
  return (
    newest && new Map(required.map((column) => [column, Assignment.exact(column, newest.values[column.path] ?? null)]))
  );
}

/** The caller, unless that is `nobody`. */
export async function noticeActor(write: Write, nobody?: string): Promise<string | null> {
  const global = await ConnectionState.of(write.runner).unlessStarved(askSubscriber(write.schema.dataSource));
  const { actor } = storedAuthor({ actor: mergeContexts(global, currentContext()).actor }, {});
  return actor === nobody ? null : actor;
}

/** Writes a notice in the name of the caller, and resolves to its id. */
export async function writeNotice(
  write: Write,
  events: EventTable,
  { rowId, event, details, nobody }: { rowId: string; event: string; details: object; nobody?: string },
): Promise<number> {
  const extra = await requiredValues(write, events);
  const row = { entity: NOTICES, rowId, event, details: JSON.stringify(details), previous: null, context: null, extra };
  return events.insertOne(write, { ...row, actor: await noticeActor(write, nobody) });
}

export async function announceActor(
  write: Write,
  store: FeedStore,
  { actor, context, ids }: { actor: string; context: boolean; ids: readonly number[] },
): Promise<void> {
  const hasConsumers = (await store.state(write)).rows.some(isConsumer);
  // A consumer's copies may have events of the actor that have been pruned here.
  for (const events of ids.length > 0 ? chunks(ids, IDS_IN_A_NOTICE) : hasConsumers ? [[]] : []) {
    const id = await writeNotice(write, store.events, {
      rowId: ACTOR_NOTICE,
      event: 'erase',
      details: { events, context },
      nobody: actor,
    });
    if (hasConsumers) await store.add(write, PENDING + id, 0, actor);
  }
}

export const isActorNotice = ({ entity, rowId }: Pick<RowEvent, 'entity' | 'rowId'>): boolean =>
  entity === NOTICES && rowId === ACTOR_NOTICE;

/** The actor of a notice, while it is kept. */
export function pendingActor(rows: readonly FeedRow[], id: number): string | undefined {
  return rows.find(({ name }) => name === PENDING + id)?.note ?? undefined;
}

export const hasPendingActors = (rows: readonly FeedRow[]): boolean =>
  rows.some(({ name }) => name.startsWith(PENDING));

/** Forgets the actors whose notices every consumer has passed. */
export async function forgetActors(reader: Reader, store: FeedStore): Promise<void> {
  const { rows } = await store.state(reader);
  const ids = rows.filter(({ name }) => name.startsWith(PENDING)).map(({ name }) => Number(name.slice(PENDING.length)));
  if (ids.length === 0) return;
  const { events, position } = store;
  const least = Math.min(...rows.filter(isConsumer).map((row) => row.position));
  const params = new Params();
  const filter = { where: ` WHERE ${events.among(params, 'id', ids)}`, params: params.values };
  const notices = await selectRows(
    reader,
    events.table,
    `${events.sql.id} AS id, ${position.sql} AS place`,
    filter,
    'none',
  );
  const unread = notices
    .filter(({ place }) => Number(place ?? Number.MAX_SAFE_INTEGER) > least)
    .map(({ id }) => Number(id));
  for (const id of ids) if (!unread.includes(id)) await store.remove(reader, PENDING + id);
}
