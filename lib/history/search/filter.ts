import { closest } from 'fastest-levenshtein';
import type { DateTime } from 'luxon';
import type { EntityTarget, ObjectLiteral } from 'typeorm';
import type { Actor } from '../../connection/options';
import type { Params } from '../../dialects/params';
import { isPlainName } from '../../dialects/search';
import { RowkitError, show } from '../../errors';
import type { Reader } from '../../rows/reader';
import type { Schema } from '../../schema/schema';
import { cutOffOf, isAge } from '../../support/age';
import { isObject, isPlainObject } from '../../support/collections';
import { toInstant } from '../../support/time';
import { looksSame } from '../../values/compare';
import type { Json, Values } from '../../values/encoded';
import { toJson } from '../../values/json';
import { UNSTORABLE_TEXT } from '../../values/packing';
import type { EventTable } from '../events/event-table';
import { readTransactionId, type RowEvent } from '../events/row-event';
import { eventsAbout } from '../reading/row-classes';
import { allTrackers, coversAll, eventTablesOf, findTracker } from '../tracking/histories';
import { ACTOR_COLUMN, indexedPart } from '../tracking/search-indexes';
import { trackersOf, type Tracker } from '../tracking/tracker';
import { ChangeFilter, isSearchableText, targetsOf } from './change-filter';
import { PAGE_OPTIONS, type EventScan, type PageOptions } from './pages';
import { Audience } from './audience';
import { TextFilter } from './text-filter';
import type { ArchiveOption } from '../reading/archive';

/** An entity's class or schema, or the name of its class or table. */
export type EntityRef = EntityTarget<ObjectLiteral>;

/** Which events to find. An event must meet every member that is given. */
export interface EventFilter extends PageOptions, ArchiveOption {
  entity?: EntityRef | readonly EntityRef[];
  /** One actor, or several. `null` finds the events that have none. */
  actor?: Actor | readonly Actor[];
  /** Text that a value, old or new, or the context contains, in any letter case. A hidden value never matches. */
  text?: string;
  /** The kind of event, such as `update`, or several. */
  event?: string | readonly string[];
  transactionId?: string;
  /** A time, or an age such as `2d`. Both ends are included. */
  since?: RowEvent | Date | DateTime | string;
  until?: RowEvent | Date | DateTime | string;
  /** Members that the event's context has, with equal values. */
  context?: Record<string, unknown>;
  /** A property that an update changed. The path may reach into JSON. */
  changed?: string;
  /** Its old and its new value, as the app has them. */
  from?: unknown;
  to?: unknown;
}

export const FILTER_OPTIONS = [
  'entity',
  'actor',
  'text',
  'event',
  'transactionId',
  'since',
  'until',
  'context',
  'changed',
  'from',
  'to',
  'archive',
  ...PAGE_OPTIONS,
];

type Condition = (events: EventTable, params: Params) => string;

function invalid(name: string, value: unknown, remedy: string): RowkitError {
  return new RowkitError('INVALID_ARGUMENT', {}, `${name} is ${show(value)}. ${remedy}`);
}

function timeOf(name: string, when: unknown): number {
  const given = isObject(when) && 'triggeredOn' in when ? when.triggeredOn : when;
  return typeof given === 'string' && isAge(given)
    ? toInstant(new Date(cutOffOf(given)), {})
    : toInstant(given, { property: name });
}

/** The condition for exactly this actor. */
export function byActor(actor: unknown): Condition {
  if (actor === null) return ({ sql }) => `${sql.actor} IS NULL`;
  const text =
    typeof actor === 'string' || typeof actor === 'number' || typeof actor === 'bigint' ? String(actor) : undefined;
  if (text === undefined || UNSTORABLE_TEXT.test(text))
    throw invalid('actor', actor, "Give text or a number, such as the user's id.");
  return ({ sql, table }, params) => {
    const indexed = table.find(ACTOR_COLUMN);
    const isSame = table.dialect.search.isSameText(sql.actor, params.add(text));
    return indexed ? `${indexed.sql} = ${params.add(indexedPart(text))} AND ${isSame}` : isSame;
  };
}

function byContext(context: Values): Condition[] {
  return Object.entries(context).flatMap(([name, value]): Condition[] => {
    if (!isPlainName(name)) return [];
    return [
      ({ sql, table: { dialect } }, params) => {
        const { search } = dialect;
        const own = isSearchableText(value)
          ? `${search.memberText(sql.context, name)} = ${params.add(String(value))}`
          : search.hasMember(sql.context, name);
        // A context with an odd name in it is stored whole under a mark.
        return `(${own} OR ${search.hasMember(sql.context, '$rowkit')})`;
      },
    ];
  });
}

function conditionsOf({ actor, event, transactionId, since, until }: EventFilter): Condition[] {
  const actors = actor === undefined ? undefined : [actor].flat().map(byActor);
  if (actors?.length === 0) throw invalid('actor', actor, 'Give at least one, or leave it out to search all.');
  const conditions: Condition[] = actors
    ? [(events, params): string => `(${actors.map((isOwn) => isOwn(events, params)).join(' OR ')})`]
    : [];
  if (event !== undefined) {
    const names: unknown[] = [event].flat();
    if (
      names.length === 0 ||
      !names.every((name) => typeof name === 'string' && name !== '' && !UNSTORABLE_TEXT.test(name))
    )
      throw invalid('event', event, "Give a kind of event, such as 'update', or several.");
    conditions.push((events, params) => events.among(params, 'event', names));
  }
  if (transactionId !== undefined) {
    const id = readTransactionId(transactionId);
    conditions.push(({ sql }, params) => `${sql.transactionId} = ${params.add(id)}`);
  }
  for (const [name, when, operator] of [
    ['since', since, '>='],
    ['until', until, '<='],
  ] as const) {
    const time = when === undefined ? undefined : timeOf(name, when);
    if (time !== undefined)
      conditions.push((events, params) => `${events.sql.triggeredOn} ${operator} ${events.time(params, time)}`);
  }
  return conditions;
}

/** The filter on `changed` for each of the trackers that records the property. */
function changeFilters(among: readonly Tracker[], filter: EventFilter): Map<Tracker, ChangeFilter> | undefined {
  const { changed, from, to } = filter;
  if (changed === undefined && from === undefined && to === undefined) return undefined;
  if (typeof changed !== 'string')
    throw invalid('changed', changed, 'Give the name of a property, to which from and to then apply.');
  const filters = new Map<Tracker, ChangeFilter>();
  let refusal: RowkitError | undefined;
  for (const tracker of among) {
    const targets = targetsOf(tracker, changed).filter(({ column }) =>
      trackersOf(tracker.table).some(({ recorded }) => recorded.includes(column)),
    );
    try {
      if (targets.length > 0) filters.set(tracker, new ChangeFilter(tracker, targets, filter));
    } catch (error) {
      // Another entity may have a property of that name which can hold the value.
      if (!(error instanceof RowkitError)) throw error;
      refusal ??= error;
    }
  }
  if (filters.size > 0) return filters;
  const known = [...new Set(among.flatMap(({ recorded }) => recorded.map(({ property }) => property)))];
  const hint = known.length > 0 ? ` Did you mean '${closest(changed, known)}'?` : '';
  throw (
    refusal ??
    new RowkitError(
      'UNKNOWN_PROPERTY',
      { entity: among.length === 1 ? among[0]?.metadata.name : undefined },
      `changed is ${show(changed)}, which is no recorded property.${hint}`,
    )
  );
}

/** Checks a filter, and turns it into a scan for each event table that it concerns. */
export function scansFor(schema: Schema, filter: EventFilter, audience?: Audience): EventScan[] {
  const named =
    filter.entity === undefined
      ? undefined
      : [filter.entity].flat().map((entity) => findTracker(schema, entity, 'entity'));
  if (named?.length === 0) throw invalid('entity', filter.entity, 'Give at least one, or leave it out to search all.');
  if (filter.context !== undefined && !isPlainObject(filter.context))
    throw invalid('context', filter.context, 'Give an object of the members to compare.');
  const context = toJson(filter.context ?? {}, { property: 'context' }) as Values;
  const conditions = [...conditionsOf(filter), ...byContext(context)];
  const text = filter.text === undefined ? undefined : new TextFilter(audience ?? new Audience(schema), filter.text);
  if (text) conditions.push((events, params) => text.sql(events, params));
  const changes = changeFilters(named ?? allTrackers(schema), filter);
  const hasContext = ({ context: own }: RowEvent): boolean =>
    Object.entries(context).every(
      ([name, value]) => isObject(own) && Object.hasOwn(own, name) && looksSame(own[name] as Json, value),
    );

  return eventTablesOf(schema).flatMap((events): EventScan[] => {
    const own = (changes ? [...changes.keys()] : named)?.filter(
      (tracker) => tracker.events.table.sql === events.table.sql,
    );
    if (own?.length === 0) return [];
    const ofEntity = (params: Params): string[] => {
      if (!own) return [];
      if (!changes) return [events.among(params, 'entity', [...new Set(own.map(({ name }) => name))])];
      return [
        `(${own.map((tracker) => `${events.sql.entity} = ${params.add(tracker.name)} AND ${changes.get(tracker)?.sql(params)}`).join(' OR ')})`,
      ];
    };
    const pick = async (reader: Reader, loaded: RowEvent[]): Promise<RowEvent[]> => {
      const meeting = loaded.filter((event) => hasContext(event) && (!text || text.find(event)));
      if (!own) return meeting;
      if (!changes) return [...(await eventsAbout(reader, own, meeting))];
      const picked: RowEvent[] = [];
      for (const tracker of own) {
        const changed = await changes.get(tracker)?.pick(
          reader,
          meeting.filter(({ entity }) => entity === tracker.name),
        );
        picked.push(...(await eventsAbout(reader, [tracker], changed ?? [])));
      }
      return picked;
    };
    const isExact = !changes && !text && Object.keys(context).length === 0 && (own ?? []).every(coversAll);
    return [
      {
        events,
        by: filter.transactionId === undefined ? undefined : 'transaction',
        where: (params) => [...ofEntity(params), ...conditions.map((condition) => condition(events, params))],
        pick: isExact ? undefined : pick,
        readsAll: !!text,
      },
    ];
  });
}
