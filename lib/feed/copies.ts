// Events as rows, for copying between two databases with nothing converted on the way.
import type { ObjectLiteral } from 'typeorm';
import { Params } from '../dialects/params';
import type { EventTable } from '../history/events/event-table';
import { JSON_FIELDS, parseEvent, type StoredEvent } from '../history/events/stored-event';
import { BATCH_BYTES, MAX_PARAMS, selectRows } from '../rows/read';
import type { Reader } from '../rows/reader';
import type { Column } from '../schema/column';
import { chunks, isNil } from '../support/collections';
import type { Values } from '../values/encoded';
import { Assignment } from '../writes/core/assignment';
import type { Write } from '../writes/core/write';
import { isActorNotice, pendingActor } from './notices';
import type { FeedStore } from './store';

export interface Copy {
  id: number;
  position: number;
  /** By property. The built-in JSON is text. */
  values: Values;
  /** For the notice of an actor's erasure, that actor. */
  erasedActor?: string;
}

const isJson = ({ path }: Column): boolean => (JSON_FIELDS as readonly string[]).includes(path);

/** Checkpoints change, and stand for events that the archive may hold in another form, so it has none. */
function copiedColumns({ table }: EventTable): Column[] {
  const own = table.columns.filter(({ path, metadata }) => path !== 'checkpoint' && !metadata.asExpression);
  return own.filter((column) => column === own.find(({ sql }) => sql === column.sql));
}

export function eventOf({ values }: Copy, { metadata }: EventTable): StoredEvent {
  return parseEvent({ ...values, checkpoint: null }, metadata);
}

/** Those of the events with these ids that exist, in the order of their positions. */
export async function readCopies(reader: Reader, store: FeedStore, ids: readonly number[]): Promise<Copy[]> {
  const { events } = store;
  const columns = copiedColumns(events);
  const filter = events.byIds(ids);
  const list = columns.map(({ exact, sql }, index) => `${exact.select(sql)} AS c${index}`).join(', ');
  const copyOf = (raw: ObjectLiteral): Copy => {
    const values: Values = {};
    for (const [index, column] of columns.entries()) {
      const selected: unknown = raw[`c${index}`];
      values[column.path] = isJson(column) && !isNil(selected) ? (selected as string) : column.read(selected);
    }
    return { id: Number(values.id), position: Number(values.position), values };
  };
  const copies = (await selectRows(reader, events.table, list, filter, 'none')).map(copyOf);
  const notices = copies.filter(({ values }) => isActorNotice(values as never));
  const { rows = [] } = notices.length > 0 ? await store.state(reader) : {};
  for (const notice of notices) notice.erasedActor = pendingActor(rows, notice.id);
  return copies.sort((a, b) => a.position - b.position);
}

const sizeOf = ({ values }: Copy): number =>
  JSON_FIELDS.reduce((sum, field) => sum + ((values[field] as string | null)?.length ?? 0), 200);

export async function insertCopies(write: Write, { events }: FeedStore, copies: readonly Copy[]): Promise<void> {
  const columns = copiedColumns(events);
  const head = `INSERT INTO ${events.table.sql} (${columns.map(({ sql }) => sql).join(', ')})${write.dialect.inserts.overridingIdentity}`;
  for (const part of chunks(copies, Math.floor(MAX_PARAMS / columns.length), { of: sizeOf, limit: BATCH_BYTES / 4 })) {
    const params = new Params();
    const valueOf = (column: Column, { values: { [column.path]: value = null } }: Copy): string =>
      (isJson(column) ? Assignment.exact(column, null, value) : Assignment.exact(column, value)).render(params);
    const tuples = part.map((copy) => `(${columns.map((column) => valueOf(column, copy)).join(', ')})`);
    await write.query(`${head} VALUES ${tuples.join(', ')}`, params);
  }
}
