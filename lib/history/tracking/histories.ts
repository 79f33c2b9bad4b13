import type { DataSource, EntityManager, EntityTarget, ObjectLiteral } from 'typeorm';
import { notTracked, RowkitError, show } from '../../errors';
import { lineage } from '../../schema/declarations';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { groupBy } from '../../support/collections';
import { Session } from '../../writes/core/session';
import { EventTable } from '../events/event-table';
import { isEventClass, type RowEvent } from '../events/row-event';
import { trackersOf, type Tracker } from './tracker';
import { Slot } from '../../support/process-state';

export function allTrackers({ tables }: Schema): Tracker[] {
  return tables.flatMap(trackersOf);
}

const BY_NAME = new Slot<Schema, Map<string, Tracker[]>>('trackers-by-name');

/** A tracker that writes into an event's history; `undefined` if its entity is no longer tracked. */
export function trackerOfEvent(schema: Schema, event: RowEvent): Tracker | undefined {
  const byName = BY_NAME.get(schema) ?? groupBy(allTrackers(schema), ({ name }) => name);
  BY_NAME.set(schema, byName);
  const named = byName.get(event.entity) ?? [];
  const isOwn = ({ events: { table } }: Tracker): boolean =>
    typeof table.metadata.target === 'function' && event instanceof table.metadata.target;
  return named.find(isOwn) ?? named[0];
}

/** Every event table of the DataSource, once. */
export function eventTablesOf({ tables }: Schema): EventTable[] {
  const own = tables.filter(({ metadata }) => isEventClass(metadata.target));
  return [...groupBy(own, ({ sql }) => sql).values()].map(
    ([table]) => new EventTable(table as Table, (table as Table).metadata),
  );
}

/** The tracker of an entity, or of a class, table or history name in any letter case. `namedBy` is for the error. */
export function findTracker(schema: Schema, entity: unknown, namedBy = '', among = allTrackers(schema)): Tracker {
  const wanted = typeof entity === 'string' ? entity.trim() : undefined;
  const isLike = (name: string): boolean => name.toLowerCase() === wanted?.toLowerCase();
  const { dataSource } = schema;
  const target = entity as EntityTarget<ObjectLiteral>;
  const given =
    entity && wanted === undefined && dataSource.hasMetadata(target) ? dataSource.getMetadata(target) : undefined;
  const tests: ((tracker: Tracker) => boolean)[] = [
    ({ metadata }) => metadata === given || metadata.name === wanted,
    ({ name }) => name === wanted,
    ({ metadata }) => isLike(metadata.name),
    ({ metadata, name }) => isLike(name) || isLike(metadata.tableName),
  ];
  const [tracker] = tests.flatMap((test) => among.filter(test));
  if (tracker) return tracker;
  const names = among.map(({ metadata }) => metadata.name).sort();
  throw notTracked(
    entity,
    {},
    `${given?.name ?? show(entity)}${namedBy && `, in ${namedBy},`} is not a tracked entity. ${names.length > 0 ? `Use one of: ${names.join(', ')}.` : 'This DataSource has none.'}`,
  );
}

/** The session of a call that is about all histories. */
export function sessionOf(source: DataSource | EntityManager): Session {
  const session = Session.of(source);
  if (session) return session;
  throw new RowkitError('NOT_TRACKED', {}, 'This DataSource has no tracked entity. Add @Tracked to one.');
}

/** Whether a row of the class of `own` belongs to the history of `tracker`: it is of that class, or of a subclass. */
export function covers(tracker: Tracker, own: Tracker | undefined): own is Tracker {
  const target = own?.metadata.target;
  const isRelated =
    own === tracker ||
    (typeof target === 'function' && (lineage(target) as unknown[]).includes(tracker.metadata.target));
  return isRelated && tracker.sharesHistory(own);
}

/** Whether every event under the tracker's name belongs to it, whatever its row's class. */
export function coversAll(tracker: Tracker): boolean {
  return trackersOf(tracker.table).every((other) => !tracker.sharesHistory(other) || covers(tracker, other));
}
