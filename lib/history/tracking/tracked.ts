import type { EntityManager, EntityMetadata, EntitySchema, ObjectLiteral } from 'typeorm';
import type { Actor } from '../../connection/options';
import { misconfigured } from '../../errors';
import { Declarations, type Declarable, type EntityClass } from '../../schema/declarations';
import { checkSettings } from '../../support/options';
import { shared } from '../../support/process-state';
import type { RowEvent } from '../events/row-event';

/** What `defaults` and `record` may set on an event. Keys that are no column are dropped. */
export type EventValues<E extends RowEvent = RowEvent> = Partial<Omit<E, keyof RowEvent>> & {
  triggeredOn?: Date | string;
  actor?: Actor;
  context?: unknown;
  /** Only on a custom event. */
  details?: unknown;
} & ObjectLiteral;

export interface TrackedOptions<T = ObjectLiteral, E extends RowEvent = RowEvent> {
  /** Who writes the events: the library, for TypeORM's writes (the default), or the database, for every write. */
  capture?: 'orm' | 'triggers';
  /** The properties to record. The primary key always is. */
  only?: readonly string[];
  /** The properties to leave out. A change to these alone makes no event. */
  ignore?: readonly string[];
  /** The properties whose changes are recorded, and whose values never are. */
  redact?: readonly string[];
  /**
   * Values for each new event. It gets the event's name, its values so far (`details` and `previous`, or those given
   * to `record`) the row, and the write's `manager`. Explicit values win.
   */
  defaults?(
    event: string,
    values: ObjectLiteral,
    row: T,
    write: { manager: EntityManager },
  ): EventValues<E> | undefined | Promise<EventValues<E> | undefined>;
  /** Names a row for people, in `describeEvents` and the viewer. By default that is its `name` or `title`, or else its key. */
  label?(row: T): string | number | null | undefined;
  /** `false` makes no checkpoints after a write. `rebuildCheckpoints` still does. */
  checkpoints?: boolean;
  /** What the events' `entity` column holds; the table name by default. */
  name?: string;
  /** `{ oldProperty: 'newProperty' }`, so that older events keep working. */
  renamed?: Readonly<Record<string, string>>;
  /** The event entity's many-to-one to fill in, where it has several to this entity; `false` for none. */
  relation?: string | false;
}

export const TRACKED_OPTIONS = 'capture checkpoints only ignore redact defaults label name renamed relation'.split(' ');

export type EventTarget<E extends RowEvent = RowEvent> = () => EntityClass<E> | EntitySchema<E>;

export interface Tracking {
  events: EventTarget;
  options: TrackedOptions;
}

export const trackings = shared('trackings', () => new Declarations<Tracking>());

/** The last declaration for the entity. What an earlier one redacts, a parent's included, stays redacted. */
export function trackingOf(metadata: EntityMetadata): Tracking | undefined {
  const all = trackings.of(metadata);
  const last = all.at(-1);
  const lists = all.flatMap(({ options }) => (options.redact === undefined ? [] : [options.redact]));
  if (!last || lists.length === 0) return last;
  const redact = lists.find((list) => !Array.isArray(list)) ?? lists.flat();
  return { ...last, options: { ...last.options, redact } };
}

/** The class of the event entity, unless the declaration names something else. */
export function eventClassOf({ events }: Tracking): { name: string } | undefined {
  const given = events() as ReturnType<Tracking['events']> | undefined;
  return typeof given === 'function' ? given : given?.options?.target;
}

/**
 * The function form of `@Tracked`, for an `EntitySchema` or plain JavaScript.
 *
 * ```ts
 * track(NoteSchema, () => NoteEvents, { redact: ['password'] }); // each change to a note now makes an event
 * ```
 *
 * The event entity still needs a class that extends `RowEvent`. A second call replaces the options, but keeps earlier
 * redactions.
 */
export function track<T extends object, E extends RowEvent>(
  target: Declarable<T>,
  events: EventTarget<E>,
  options: TrackedOptions<T, E> = {},
): void {
  checkSettings(options, 'Tracked', TRACKED_OPTIONS);
  if (typeof events !== 'function' || /^class\b/.test(String(events))) {
    const entity = typeof target === 'function' ? target.name : target.options.name;
    throw misconfigured(
      { entity },
      'Tracked needs a function that returns the event entity, as in @Tracked(() => ArtistEvent).',
    );
  }
  trackings.add(target, { events, options });
}

/**
 * Records every change to the entity's rows as an event, in the transaction that makes the change.
 *
 * ```ts
 * @Entity()
 * @Tracked(() => AuditEvent, { capture: 'triggers', redact: ['password'] })
 * class User {}
 *
 * await users.update(1, { name: 'Anne' }); // writes an event with details: { name: 'Anne' }
 * ```
 *
 * Secrets are recorded too, unless you list them in `redact`. Without `capture: 'triggers'`, raw SQL is not recorded.
 */
export function Tracked<E extends RowEvent, T extends object = ObjectLiteral>(
  events: EventTarget<E>,
  options?: TrackedOptions<T, E>,
): (target: EntityClass) => void {
  return (target) => track(target as EntityClass<T>, events, options);
}
