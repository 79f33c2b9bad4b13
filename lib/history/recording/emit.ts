import type { ObjectLiteral } from 'typeorm';
import { entityOf } from '../../schema/inflate';
import { groupBy, isNil, isObject, isPlainObject } from '../../support/collections';
import { toInstant } from '../../support/time';
import { copyJson, Exact, portableOf, type Values } from '../../values/encoded';
import { pack } from '../../values/packing';
import { packValues, unpackRecorded, type Notes } from '../../values/recorded';
import { Assignment, type Assignments } from '../../writes/core/assignment';
import type { Write } from '../../writes/core/write';
import { eventJson } from '../events/event-columns';
import { jsonText, type EventRow } from '../events/event-table';
import { AUTOMATIC_EVENTS, BUILT_IN_EVENTS, STATE_EVENTS } from '../events/row-event';
import { currentContext, mergeContexts, type EventContext } from '../tracking/context';
import { historyIds, keyNote } from '../tracking/row-ids';
import type { Tracker } from '../tracking/tracker';
import { askSubscriber, storedAuthor } from './author';
import { dropCheckpointsAfter, sampleForCheckpoint } from './checkpoints';
import { ConnectionState } from '../../connection/state';

export interface NewEvent {
  tracker: Tracker;
  rowId: string;
  event: string;
  details?: unknown;
  previous?: Values;
  /** The row's stored values, or at least its key. */
  row: Values;
  notes?: Notes;
  /** Says in the event's context which job of the library's wrote it. */
  mark?: 'repair' | 'backfill';
  /** What `record` was given. */
  given?: { values: ObjectLiteral; entity?: ObjectLiteral };
}

function askDefaults(
  write: Write,
  { tracker, event, details, previous, row, given }: NewEvent,
): Promise<ObjectLiteral | undefined> {
  const copy = (value: unknown): unknown =>
    value ? unpackRecorded(copyJson(packValues(value as Values))).loaded : null;
  const values = given ? { ...given.values } : { details: copy(details), previous: copy(previous) };
  const entity = given?.entity ?? entityOf(tracker.table, row, write.transaction);
  return ConnectionState.of(write.runner).withLock(async () =>
    ConnectionState.of(write.runner).unlessStarved(
      tracker.options.defaults?.(event, values, entity, { manager: write.manager }),
    ),
  );
}

function extraColumns({ tracker, row }: NewEvent, sources: readonly ObjectLiteral[]): Assignments {
  const extra: Assignments = new Map();
  for (const source of sources) {
    for (const column of [tracker.events.column.triggeredOn, ...tracker.events.added]) {
      const { relationMetadata: relation } = column.metadata;
      const value: unknown = relation?.getEntityValue(source) === null ? null : column.metadata.getEntityValue(source);
      if (value === undefined || (value === null && column.path === 'triggeredOn')) continue;
      extra.set(column, Assignment.of(column, value, { row: column.holderIn(source) }));
    }
  }
  for (const [column, own] of tracker.backLink) extra.set(column, Assignment.exact(column, row[own.path] ?? null));
  return extra;
}

function packDetails({ tracker, event, details, row, notes }: NewEvent, undoes: string | undefined): unknown {
  const key = STATE_EVENTS.includes(event) ? keyNote(tracker, row) : undefined;
  const undone = AUTOMATIC_EVENTS.includes(event) ? undoes : undefined;
  return packValues(details as Values, (notes ?? key ?? undone) ? { ...notes, key, undoes: undone } : undefined);
}

function hasExactKey({ tracker, row }: NewEvent): boolean {
  return tracker.table.keys.some(({ path }) => row[path] instanceof Exact);
}

/** Gives the events of rows that format 1 knew under other ids those ids. */
async function withHistoryIds(write: Write, events: readonly NewEvent[]): Promise<readonly NewEvent[]> {
  const exact = events.filter(hasExactKey);
  const ids = new Map<NewEvent, string | undefined>();
  for (const [tracker, all] of groupBy(exact, (event) => event.tracker)) {
    const own = all.filter(({ row, rowId }) => tracker.table.storedRowOf(row).rowId === rowId);
    const found = await historyIds(
      write,
      tracker,
      own.map(({ row, rowId }) => ({ rowId, values: row })),
    );
    own.forEach((event, index) => ids.set(event, found[index]));
  }
  return events.map((event) => ({ ...event, rowId: ids.get(event) ?? event.rowId }));
}

function marked({ actor, context }: EventContext, rowkit: NewEvent['mark']): EventContext {
  if (!rowkit) return { actor, context };
  return { actor, context: { ...(isNil(context) || isPlainObject(context) ? context : { context }), rowkit } };
}

/** Gives events their actor, context and defaults. From weakest to strongest: the subscriber, `defaults`, `withEventContext`, `record`. */
async function complete(write: Write, events: readonly NewEvent[]): Promise<EventRow[]> {
  let global = askSubscriber(write.schema.dataSource);
  if (global instanceof Promise) global = await ConnectionState.of(write.runner).unlessStarved(global);
  const ambient = currentContext();

  const rows: EventRow[] = [];
  let usual: Pick<EventRow, 'actor' | 'context'> | undefined;
  for (const event of events) {
    const { tracker, given } = event;
    const place = { entity: tracker.events.metadata.name };
    const defaults = tracker.options.defaults && (await askDefaults(write, event));
    const sources = (defaults ?? given) ? [defaults, given?.values].filter(isObject) : [];
    const who = (): Pick<EventRow, 'actor' | 'context'> =>
      storedAuthor(
        marked([defaults, ambient, given?.values].reduce<EventContext>(mergeContexts, global), event.mark),
        place,
      );
    const custom = (): unknown =>
      eventJson(sources.findLast(({ details }) => details !== undefined)?.details, { ...place, property: 'details' });
    const { actor, context } = sources.length > 0 || event.mark ? who() : (usual ??= who());
    rows.push({
      entity: tracker.name,
      rowId: event.rowId,
      event: event.event,
      details: jsonText(
        given && !BUILT_IN_EVENTS.includes(event.event) ? pack(custom()) : packDetails(event, ambient?.undoes),
      ),
      previous: jsonText(event.previous && packValues(event.previous)),
      actor,
      context,
      extra: sources.length + tracker.backLink.length > 0 ? extraColumns(event, sources) : undefined,
    });
  }
  return rows;
}

async function keepCheckpoints(write: Write, { tracker, rowId, event }: NewEvent, row: EventRow): Promise<void> {
  const dated = row.extra?.get(tracker.events.column.triggeredOn);
  if (dated && STATE_EVENTS.includes(event)) {
    await dropCheckpointsAfter(
      write,
      tracker,
      rowId,
      dated.sql ? undefined : toInstant(portableOf(dated.encoded), dated.column.place),
    );
  }
}

/** Writes events, in order, in the write's transaction. */
export async function emit(write: Write, events: readonly NewEvent[]): Promise<void> {
  const identified = events.some(hasExactKey) ? await withHistoryIds(write, events) : events;
  for (const [table, own] of groupBy(identified, ({ tracker }) => tracker.events)) {
    const rows = await complete(write, own);
    await table.insert(write, rows);
    for (const [index, event] of own.entries()) {
      if (rows[index]?.extra) await keepCheckpoints(write, event, rows[index]);
      if (event.event !== 'insert' && event.event !== 'delete') sampleForCheckpoint(write, event.tracker, event.rowId);
    }
  }
}

/** Writes one custom event, and resolves to its id. */
export async function emitOne(write: Write, event: NewEvent): Promise<number> {
  const [row] = await complete(write, [event]);
  sampleForCheckpoint(write, event.tracker, event.rowId);
  return event.tracker.events.insertOne(write, row as EventRow);
}
