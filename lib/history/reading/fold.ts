import { isObject } from '../../support/collections';
import type { Values } from '../../values/encoded';
import { STATE_EVENTS } from '../events/row-event';
import type { StoredEvent } from '../events/stored-event';
import type { Tracker } from '../tracking/tracker';

/** A point in a history: a time, and within its millisecond perhaps one event. */
export interface Moment {
  time: number;
  id?: number;
}

export function isBy(event: Pick<StoredEvent, 'time' | 'id'>, moment: Moment | undefined): boolean {
  return !moment || event.time < moment.time || (event.time === moment.time && event.id <= (moment.id ?? Infinity));
}

/** Whether the event says something about the row's columns. One that `erase` emptied does not. */
export function carriesState({ event, details }: StoredEvent): boolean {
  return isObject(details) && STATE_EVENTS.includes(event);
}

export const PRUNED = { rowkit: 'prune' };

export function isPruned({ event, context }: StoredEvent): boolean {
  return event === 'snapshot' && isObject(context) && context.rowkit === PRUNED.rowkit;
}

export function erasesAll({ event, details }: StoredEvent): boolean {
  return event === 'erase' && !Array.isArray(details?.properties);
}

/** What a row's events say about it, when they are added in the order of their ids. */
export class Fold {
  /** `undefined` while the row does not exist, or nothing is known of it. */
  values: Values | undefined;
  /** Whether this life began with an event that holds the whole row. */
  whole = false;
  /** Whether any event has said something about the row's columns. */
  stated = false;
  /** Whether values were erased, which must not be copied back from the table. */
  erased = false;
  /** The properties that were erased by name. */
  erasedProperties: readonly string[] = [];
  /** The last event that was added. */
  last: Pick<StoredEvent, 'id'> | undefined;
  /** Roughly how large the values are, at most. */
  bytes = 0;
  /** The row as it was when it was last deleted. */
  remains: Values | undefined;
  /** The first event after the moment that says something about the row's columns. */
  next: StoredEvent['event'] | undefined;
  /** The row as its next insert made it. */
  coming: Values | undefined;
  /** The properties that events after the moment have written, where all of those were read. */
  writtenLater: Set<string> | undefined;

  constructor(readonly tracker: Tracker) {}

  /** Whether the row may be older than its history, so that the events do not give all of it. */
  get isPartial(): boolean {
    return !!this.last && !this.whole && (!this.stated || !!this.values);
  }

  /** Whether history cannot tell if the row existed at the moment. */
  get isUnknown(): boolean {
    return !this.stated && this.next !== 'insert';
  }

  /** Adds the event if it had happened by `moment`, and otherwise only takes note of it. */
  meet(event: StoredEvent, moment: Moment | undefined): void {
    if (isBy(event, moment)) return this.add(event);
    if (!carriesState(event)) return;
    if (!this.next && event.event === 'insert') this.coming = this.tracker.current(event.details ?? {});
    this.next ??= event.event;
    if (event.event === 'snapshot') return;
    for (const property of Object.keys(this.tracker.current(event.details ?? {}))) this.writtenLater?.add(property);
  }

  add(event: StoredEvent): void {
    const { tracker } = this;
    this.last = { id: event.id };
    this.bytes += event.bytes;
    this.erased ||= event.event === 'erase';
    if (event.event === 'erase' && !erasesAll(event))
      this.erasedProperties = [...this.erasedProperties, ...(event.details?.properties as string[])];
    if (event.checkpoint) return this.begin(tracker.current(event.checkpoint));
    if (!carriesState(event)) return;
    const details = tracker.current(event.details as Values);
    // After an erase, the events that `prune` folds may not cover the whole row.
    const isPart = isPruned(event) && (event.context as { partial?: boolean }).partial;
    if (event.event === 'insert' || (event.event === 'snapshot' && !isPart)) return this.begin(details);
    this.stated = true;
    if (event.event === 'delete') this.remains = details;
    this.values = event.event === 'delete' ? undefined : { ...this.values, ...details };
    this.whole &&= !!this.values;
  }

  begin(values: Values): void {
    this.values = values;
    this.whole = this.stated = true;
  }
}
