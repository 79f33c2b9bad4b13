import type { DataSource, EntityManager, ObjectLiteral } from 'typeorm';
import { RowkitError, show } from '../../errors';
import type { Reader } from '../../rows/reader';
import type { Schema } from '../../schema/schema';
import { groupBy, isObject, isPlainObject } from '../../support/collections';
import { toInstant } from '../../support/time';
import type { Values } from '../../values/encoded';
import { AUTOMATIC_EVENTS, LINK_EVENTS, type RowEvent } from '../events/row-event';
import { rowsAfter } from '../reading/row-classes';
import { trackerOfEvent } from '../tracking/histories';
import type { Tracker } from '../tracking/tracker';
import { differencesOf, linkDifference, mentionsIn, type RowDifference, type Version } from './changes';
import { readLabels, type Mention } from './labels';
import { actorLabels } from './actors';
import type { Audience } from './audience';
import { guessNames } from './guesses';
import { checkOptions } from '../../support/options';
import { readingSession, type ArchiveOption } from '../reading/archive';

/** One change, with its values as the event holds them. */
export interface DescribedChange {
  /** The property. It reaches into JSON, as in `settings.seats`. */
  path: string;
  /** `undefined` on the side at which the row, the member or the link did not exist. */
  from: unknown;
  to: unknown;
  /** For a relation, the labels of the rows that it pointed at; `null` for none. */
  fromLabel?: string | null;
  toLabel?: string | null;
}

export interface DescribedEvent<E extends RowEvent = RowEvent> {
  event: E;
  /** What the row was called then. */
  label: string;
  /** What the actor is called, where the subscriber has an `actorEntity` and the actor is the key of one of its rows. */
  actorLabel?: string;
  changes: DescribedChange[];
}

/** An event with its row and its differences. Its entity may no longer be tracked, and then it has no `row`. */
export interface Explained {
  event: RowEvent;
  row: Mention | undefined;
  differences: RowDifference[];
  actorLabel?: string;
}

/** The unchanged parts of the composite keys of which an update changed another. */
function missingParts(tracker: Tracker, { previous }: RowEvent): string[] {
  const changed = tracker.current(previous ?? {});
  const keys = tracker.table.columns
    .filter(({ property }) => property in changed)
    .flatMap(({ metadata }) => metadata.relationMetadata?.joinColumns ?? []);
  return keys.map(({ propertyPath }) => propertyPath).filter((property) => !(property in changed));
}

async function unchangedParts(reader: Reader, events: readonly RowEvent[]): Promise<Map<RowEvent, Values>> {
  const parts = new Map<RowEvent, Values>();
  for (const [tracker, all] of groupBy(events, (event) => trackerOfEvent(reader.schema, event))) {
    if (!tracker) continue;
    const own = all.filter((event) => missingParts(tracker, event).length > 0);
    const rows = await rowsAfter(reader, tracker, own);
    for (const [index, event] of own.entries())
      parts.set(
        event,
        Object.fromEntries(missingParts(tracker, event).map((property) => [property, rows[index]?.[property] ?? null])),
      );
  }
  return parts;
}

function explainOne(schema: Schema, event: RowEvent, unchanged: Values | undefined): Explained {
  const tracker = trackerOfEvent(schema, event);
  const moment = { time: toInstant(event.triggeredOn, {}), id: event.id };
  const row = tracker && { table: tracker.table, tracker, rowId: event.rowId, moment, eventId: event.id };
  if (!isPlainObject(event.details) || !AUTOMATIC_EVENTS.includes(event.event)) return { event, row, differences: [] };
  if (LINK_EVENTS.includes(event.event))
    return { event, row, differences: [linkDifference(schema, tracker, event, moment)] };
  const [old, now] = event.event === 'delete' ? [event.details, null] : [event.previous, event.details];
  if (!tracker) {
    const differences = Object.keys(event.details).map((path) => ({
      path,
      from: old?.[path] as unknown,
      to: now?.[path],
      columns: [],
    }));
    return { event, row, differences };
  }
  const version = (values: ObjectLiteral | null): Version => ({
    values: values && tracker.current(values),
    unchanged,
    moment,
  });
  return { event, row, differences: differencesOf(schema, tracker.table, version(old), version(now)) };
}

/** With an audience, the rows that have no label get a guess. */
export async function explainEvents(
  reader: Reader,
  events: readonly RowEvent[],
  audience?: Audience,
): Promise<Explained[]> {
  const unchanged = await unchangedParts(reader, events);
  const explained = events.map((event) => explainOne(reader.schema, event, unchanged.get(event)));
  const mentions = explained.flatMap(({ row, differences }) => [...(row ? [row] : []), ...mentionsIn(differences)]);
  await readLabels(reader, mentions);
  if (audience) await guessNames(reader, audience, mentions);
  const actors = await actorLabels(reader, events);
  return explained.map((each) => ({ ...each, actorLabel: actors.get(each.event.actor) }));
}

export function keyText(key: unknown): string {
  return isObject(key) ? JSON.stringify(Object.values(key)) : String(key);
}

export function described({ event, row, differences, actorLabel }: Explained): DescribedEvent {
  const labelOf = (other: Mention | undefined, key: unknown): string | null =>
    other ? (other.label ?? keyText(key)) : null;
  return {
    event,
    label: row?.label ?? event.rowId,
    ...(actorLabel !== undefined && { actorLabel }),
    changes: differences.map(({ path, from, to, relation }) => ({
      path,
      from,
      to,
      ...(relation && { fromLabel: labelOf(relation.from, from), toLabel: labelOf(relation.to, to) }),
    })),
  };
}

/**
 * Adds to each event its row's label and a list of its changes, for showing to people.
 *
 * ```ts
 * await describeEvents(dataSource, events);
 * // [{ event, label: 'Acme', changes: [{ path: 'settings.seats', from: 3, to: 5 }] }]
 * ```
 *
 * The values are the stored ones, so an encrypted column stays encrypted.
 */
export async function describeEvents<E extends RowEvent>(
  source: DataSource | EntityManager,
  events: readonly E[],
  options: ArchiveOption = {},
): Promise<DescribedEvent<E>[]> {
  checkOptions(options, 'describeEvents', ['archive']);
  const given: unknown = events;
  const isEvent = (each: unknown): boolean =>
    isObject(each) && ['entity', 'rowId', 'event'].every((name) => typeof each[name] === 'string');
  if (!Array.isArray(given) || !given.every(isEvent))
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `events is ${show(given)}. Give an array of whole events, such as the events of a page.`,
    );
  const explained = await readingSession(source, options).read((reader) => explainEvents(reader, events));
  return explained.map(described) as DescribedEvent<E>[];
}
