// Reads events as the seal sees them, and writes their seals.
import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Lock } from '../../dialects/rows';
import { listInGroups } from '../../history/search/in-order';
import { BATCH_ROWS, selectRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import { chunks, isNil } from '../../support/collections';
import type { Write } from '../../writes/core/write';
import type { FeedStore } from '../store';
import { inOrder, jsonSlots, slotOf, type Header, type Slot } from './scheme';

export interface SealedEvent {
  position: number | null;
  entity: string;
  header: Header;
  slots: Slot[];
  seal: string | null;
}

const JSON_COLUMNS = ['details', 'previous', 'context'] as const;
/** Its salt goes with the event, so that not even the kind and time of a removed one can be guessed at. */
const SALT_SLOT = slotOf(['salt'], null);
const SQLITE_TIME = /^(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d\.\d{3})$/;
/** A CASE is searched from its start for each row. */
const SEALS_AT_ONCE = 250;

/** The entity's own columns, apart from those that the database changes or computes by itself. */
function addedColumns({ events: { table, column }, position, seal }: FeedStore): Column[] {
  const builtIn = new Set([...Object.values(column), position, seal].map((each) => each?.sql));
  return table.columns.filter(
    ({ sql, metadata }) =>
      !metadata.asExpression && !metadata.isUpdateDate && !metadata.onUpdate && !builtIn.has(sql) && builtIn.add(sql),
  );
}

function addedSlot({ metadata, dialect, exact }: Column, selected: unknown): Slot {
  const path = ['column', metadata.databaseName];
  if (selected instanceof Uint8Array) return slotOf(['bytes', ...path], Buffer.from(selected).toString('hex'));
  const { text } = dialect.exact.read(metadata, selected as string);
  try {
    return slotOf(path, exact.type === 'json' ? JSON.parse(text) : text);
  } catch {
    return slotOf(['text', ...path], text);
  }
}

/** SQLite compares times as text, so there another spelling or type of the same instant is a change. */
function timeOf(column: Column, selected: unknown): unknown {
  if (!column.dialect.feed.timesAreText) return column.read(selected);
  const isUsual = typeof selected === 'string' && SQLITE_TIME.test(selected);
  return isUsual ? selected.replace(SQLITE_TIME, '$1T$2Z') : [selected];
}

/** SQLite lets any column hold bytes, which are then not read as JSON. */
function slotsIn(name: string, selected: unknown): Slot[] {
  if (isNil(selected)) return [];
  return selected instanceof Uint8Array
    ? [slotOf(['bytes', name], Buffer.from(selected).toString('hex'))]
    : jsonSlots(name, `${selected as string | number}`);
}

/** Those of the events with these ids that exist, in pages that are bounded in bytes. */
export async function* readSealed(
  reader: Reader,
  store: FeedStore,
  ids: readonly number[],
  lock: Lock,
): AsyncGenerator<SealedEvent[]> {
  const { events, position, seal } = store;
  const { sql, column } = events;
  const added = addedColumns(store);
  const select = (each: Column): string => each.exact.select(each.sql);
  const list = [
    ...(['id', 'entity', 'rowId', 'event', 'transactionId', 'formatVersion', 'actor'] as const).map(
      (name) => `${sql[name]} AS e_${name.toLowerCase()}`,
    ),
    ...([...JSON_COLUMNS, 'triggeredOn'] as const).map((name) => `${select(column[name])} AS e_${name.toLowerCase()}`),
    ...added.map((each, index) => `${select(each)} AS c${index}`),
    `${position.sql} AS e_position, ${seal?.sql} AS e_seal`,
  ].join(', ');
  const eventOf = (raw: ObjectLiteral): SealedEvent => ({
    position: isNil(raw.e_position) ? null : Number(raw.e_position),
    entity: raw.e_entity as string,
    header: {
      position: isNil(raw.e_position) ? null : Number(raw.e_position),
      id: Number(raw.e_id),
      entity: raw.e_entity,
      rowId: raw.e_rowid,
      event: raw.e_event,
      triggeredOn: timeOf(column.triggeredOn, raw.e_triggeredon),
      transactionId: raw.e_transactionid,
      formatVersion: Math.abs(Number(raw.e_formatversion)) || 0,
    },
    slots: inOrder([
      SALT_SLOT,
      ...JSON_COLUMNS.flatMap((name) => slotsIn(name, raw[`e_${name}`])),
      ...(isNil(raw.e_actor) ? [] : [slotOf(['actor'], raw.e_actor)]),
      ...added.flatMap((each, index) => (isNil(raw[`c${index}`]) ? [] : [addedSlot(each, raw[`c${index}`])])),
    ]),
    seal: isNil(raw.e_seal) ? null : String(raw.e_seal),
  });
  for (const part of chunks(ids, BATCH_ROWS)) {
    const groups = await listInGroups(reader, events, events.byIds(part));
    // On MySQL, a locking read also finds events that are newer than the snapshot which has listed these.
    const listed = new Set(groups.flat());
    const rest = lock === 'none' ? [] : part.filter((id) => !listed.has(id));
    for (const group of rest.length > 0 ? [...groups, rest] : groups)
      yield (await selectRows(reader, events.table, list, events.byIds(group), lock)).map(eventOf);
  }
}

/** The ids and positions of the next events after a position. */
export async function listAfter(
  reader: Reader,
  store: FeedStore,
  [after, upTo]: [number, number],
  limit: number,
): Promise<{ id: number; position: number }[]> {
  const { events, position } = store;
  const where = ` WHERE ${position.sql} > ${after} AND ${position.sql} <= ${upTo}`;
  const list = `${events.sql.id} AS id, ${position.sql} AS place`;
  const listed = await selectRows(
    reader,
    events.table,
    list,
    { ...store.byPosition, where, limit, params: {} },
    'none',
  );
  return listed.map(({ id, place }) => ({ id: Number(id), position: Number(place) }));
}

/** A seal is base64 of the library's own making, and so can stand in the SQL. */
export async function writeSeals(
  write: Write,
  { events, seal }: FeedStore,
  seals: readonly [id: number, seal: string][],
): Promise<void> {
  for (const part of chunks(seals, SEALS_AT_ONCE)) {
    const params = new Params();
    const choice = `CASE ${events.sql.id} ${part.map(([id, text]) => `WHEN ${id} THEN '${text}'`).join(' ')} END`;
    const where = events.among(
      params,
      'id',
      part.map(([id]) => id),
    );
    await write.query(
      `UPDATE ${events.table.sql}${events.hintFor('id')} SET ${seal?.sql} = ${choice} WHERE ${where}`,
      params,
    );
  }
}
