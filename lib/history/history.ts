import type { DateTime } from 'luxon';
import type {
  BaseEntity,
  DataSource,
  EntityManager,
  EntityTarget,
  FindManyOptions,
  FindOptionsOrder,
  FindOptionsWhere,
  ObjectLiteral,
} from 'typeorm';
import { RowkitError, show } from '../errors';
import { JOB_OPTIONS, type JobOptions } from '../support/job';
import { checkOptions } from '../support/options';
import type { RowEvent } from './events/row-event';
import { allStates, diffRow, findEvents, readState, whereOfRow, type Change, type EventWhere } from './reading/queries';
import { TrackedEntity } from './reading/tracked-entity';
import { recordEvent } from './recording/custom-events';
import { readGroupState } from './relations/past-relations';
import { relationTree, type Relations } from './relations/relation-tree';
import { PAGE_OPTIONS, readPage, type EventPage } from './search/pages';
import { timelineScans, type TimelineOptions } from './search/timeline';
import type { EventValues } from './tracking/tracked';
import { TriggerCapture } from './triggers/capture';
import { checkFilesOption, type RevertOptions } from './undo/exact-writes';
import { revertRow } from './undo/revert';
import { revertGroup } from './undo/revert-group';
import {
  backfill,
  rebuildCheckpoints,
  type BackfillResult,
  type CheckpointOptions,
  type CheckpointResult,
} from './upkeep/backfill';
import { erase, type EraseOptions } from './upkeep/erase';
import { eraseGroup } from './upkeep/erase-group';
import type { EraseResult } from './upkeep/erasure';
import { prune, type PruneResult } from './upkeep/prune';
import { verify, type VerifyOptions, type VerifyResult } from './upkeep/verify';
import { ArchiveSession, refuseArchive, withArchive, type ArchiveOption } from './reading/archive';

/** An entity (also one that `remove()` has blanked), a key, or an object of key properties. */
export type RowRef = object | string | number | bigint | boolean;

/** An event, a `Date`, a `DateTime`, or ISO-like text, which is UTC when it has no offset. */
export type When = RowEvent | Date | DateTime | string;

/** A row as a plain object. Ignored, redacted and erased properties are absent, as are those added later. */
export type RowState<T> = { [K in keyof T as T[K] extends (...args: never[]) => unknown ? never : K]?: T[K] };

type ListedEvent<T> = {
  [K in keyof T]-?: 0 extends 1 & T[K]
    ? never
    : Awaited<NonNullable<T[K]>> extends readonly (infer E extends RowEvent)[]
      ? E
      : never;
}[keyof T];

/** The event entity, where `T` has a list of its events. */
export type EventOf<T> = [ListedEvent<T>] extends [never] ? RowEvent : Extract<ListedEvent<T>, RowEvent>;

export interface PruneOptions extends JobOptions {
  /** Events older than this are compacted. It may be left out where `keepLast` is given. */
  before?: When;
  /** How many of each row's newest events to keep as they are, whatever their age. */
  keepLast?: number;
  /** Changes nothing, and ends as the real run would. */
  dryRun?: boolean;
}

export interface StateOptions<T = ObjectLiteral, E = RowEvent> {
  /** Replays only those of the row's own events that meet this. */
  where?: EventWhere<E>;
  /** Relations to load as they were then. */
  relations?: Relations<T>;
  /** Includes related rows that were soft-deleted then. */
  withDeleted?: boolean;
}

export interface AllAtOptions<T = ObjectLiteral> extends JobOptions {
  /** Only the rows that met this then. It takes what `find` takes, for the entity's own columns. */
  where?: FindOptionsWhere<T> | FindOptionsWhere<T>[];
  /** Sorts the rows by the values that their own columns had then. The first row comes once all have been read. */
  order?: FindOptionsOrder<T>;
}

const FIND_OPTIONS =
  'where order take skip select relations withDeleted comment lock transaction cache join relationLoadStrategy loadRelationIds loadEagerRelations'.split(
    ' ',
  );

/** The history of one tracked entity. Get it from `historyOf`. */
export class History<T extends ObjectLiteral = ObjectLiteral, E extends RowEvent = EventOf<T>> {
  /** @internal */
  private readonly resolve: () => TrackedEntity;

  /** @internal */
  constructor(resolve: () => TrackedEntity) {
    this.resolve = resolve;
  }

  /**
   * Lists a row's events, oldest first. `options` are those of TypeORM's `find`.
   *
   * ```ts
   * await history.events(1, { where: { event: 'update' }, take: 20 });
   * // [{ event: 'update', actor: 'ann', details: { price: 25 }, previous: { price: 30 }, … }]
   * ```
   *
   * Events hold every recorded value, also those with `select: false` or `@Exclude`.
   */
  async events(row: RowRef, options: FindManyOptions<E> = {}): Promise<E[]> {
    checkOptions(options, 'events', FIND_OPTIONS);
    const tracked = this.resolve();
    return findEvents(tracked, (await tracked.locate(row)).rowId, options) as Promise<E[]>;
  }

  /**
   * Gives a page of a row's events, newest first, with those of related rows for as long as each belonged to it.
   *
   * ```ts
   * await orders.timeline(7, { relations: { lines: true }, take: 20 }); // { events: […], cursor: 'WzE3…' }
   * ```
   *
   * Pass `cursor` to get the next page. A relation to an untracked entity throws `NOT_TRACKED`.
   */
  async timeline(row: RowRef, options: TimelineOptions<T> = {}): Promise<EventPage> {
    checkOptions(options, 'timeline', ['relations', ...PAGE_OPTIONS]);
    const tracked = this.resolve();
    const tree = relationTree(tracked, options.relations);
    const { rowId } = await tracked.locate(row);
    return tracked.session.read(async (reader) =>
      readPage(reader, await timelineScans(reader, tracked, rowId, tree), options),
    );
  }

  /**
   * Counts a row's events, or those that meet `where`.
   *
   * ```ts
   * await history.count(1, { event: 'update' }); // 3
   * ```
   *
   * A row that has no history gives 0, whether or not it exists.
   */
  async count(row: RowRef, where?: EventWhere<E>): Promise<number> {
    const tracked = this.resolve();
    const own = whereOfRow(tracked, (await tracked.locate(row)).rowId, where);
    const { target } = tracked.tracker.events.metadata;
    return tracked.session.onPrimary(target, (manager) => manager.count(target, { where: own, cache: false }));
  }

  /**
   * Writes a custom event for a row, and returns it.
   *
   * ```ts
   * await history.record(invoice, 'sent', { details: { by: 'e-mail' } }); // { event: 'sent', details: { by: 'e-mail' }, … }
   * ```
   *
   * A custom event never changes what `stateAt` gives. The name of a built-in event throws `INVALID_EVENT`.
   */
  async record(row: RowRef, name: string, values: EventValues<E> = {}): Promise<E> {
    return recordEvent(this.own('record'), row, name, values) as Promise<E>;
  }

  /**
   * Gives the complete row as it was at `when`, that moment included.
   *
   * ```ts
   * await history.stateAt(1, '2026-05-29 08:00'); // { id: 1, name: 'Kettle', price: 30 }
   * await orders.stateAt(7, '2026-05-29', { relations: { lines: true } }); // { id: 7, lines: […] }
   * ```
   *
   * It is `undefined` before the row's insert and after its delete. Ignored, redacted and erased properties are absent.
   */
  async stateAt(row: RowRef, when: When, options: StateOptions<T, E> = {}): Promise<RowState<T> | undefined> {
    checkOptions(options, 'stateAt', ['where', 'relations', 'withDeleted']);
    const tracked = this.resolve();
    const tree = relationTree(tracked, options.relations);
    const { rowId } = await tracked.locate(row);
    const state =
      tree.length > 0
        ? readGroupState(tracked, rowId, when, tree, options)
        : readState(tracked, rowId, tracked.moment(when), options.where);
    return state as Promise<RowState<T> | undefined>;
  }

  /**
   * Gives the properties of a row that differ between two times.
   *
   * ```ts
   * await history.diff(1, '2026-05-01', new Date()); // { price: { from: 30, to: 25 } }
   * ```
   *
   * If the row did not exist at one of the times, that side of each change is `undefined`.
   */
  async diff(row: RowRef, from: When, to: When): Promise<Record<string, Change>> {
    const tracked = this.resolve();
    return diffRow(tracked, (await tracked.locate(row)).rowId, [tracked.moment(from), tracked.moment(to)]);
  }

  /**
   * Goes through every row that existed at `when`. Without `order`, they come in no particular order.
   *
   * ```ts
   * for await (const order of orders.allAt('2026-01-01', { where: { total: MoreThan(100) } }))
   *   console.log(order); // { id: 7, total: 120 }
   * ```
   *
   * It finds only rows that have events, so run `backfill` once on an existing table.
   */
  async *allAt(when: When, options: AllAtOptions<T> = {}): AsyncGenerator<RowState<T>, void, undefined> {
    checkOptions(options, 'allAt', ['where', 'order', ...JOB_OPTIONS]);
    const tracked = this.resolve();
    yield* allStates(tracked, tracked.moment(when), options) as AsyncGenerator<RowState<T>, void, undefined>;
  }

  /**
   * Puts a row back as it was at `when`, and returns it. A deleted row comes back under its own primary key.
   *
   * ```ts
   * await history.revert(1, '2026-05-29'); // Product { id: 1, name: 'Kettle', price: 30 }
   * ```
   *
   * It overwrites later changes without asking, and is recorded as a new change. Children go back only with
   * `relations`.
   */
  async revert(row: RowRef, when: When, options: RevertOptions & { relations?: Relations<T> } = {}): Promise<T> {
    checkOptions(options, 'revert', ['relations', 'files', 'dryRun', 'onChanges', 'signal']);
    checkFilesOption(options);
    const tracked = this.own('revert');
    const tree = relationTree(tracked, options.relations);
    const key = await tracked.locate(row);
    return (
      tree.length > 0
        ? revertGroup(tracked, key, when, tree, options)
        : revertRow(tracked, key, tracked.moment(when), options)
    ) as Promise<T>;
  }

  /**
   * Gives a `snapshot` to each row that has no history or lacks a newer column in it, and an event to each many-to-many
   * link that has none.
   *
   * ```ts
   * await history.backfill(); // { rows: 1200, snapshots: 1200 }
   * ```
   *
   * The snapshots are dated now, so they say nothing of earlier times.
   */
  async backfill(options: JobOptions = {}): Promise<BackfillResult> {
    checkOptions(options, 'backfill', JOB_OPTIONS);
    return backfill(this.own('backfill'), options);
  }

  /**
   * Finds the rows that differ from their history, as unrecorded writes leave them.
   *
   * ```ts
   * const { findings } = await history.verify(); // [{ rowId: '42', kind: 'changed', properties: ['name'] }]
   * ```
   *
   * `findings` has only the first 100, and `onFinding` gets them all. Nothing is changed without `repair`.
   */
  async verify(options: VerifyOptions = {}): Promise<VerifyResult> {
    checkOptions(options, 'verify', ['repair', 'onFinding', ...JOB_OPTIONS]);
    const tracked = this.own('verify');
    const { tracker, session } = tracked;
    if (tracker.byTriggers)
      await session.read(async ({ runner }) =>
        TriggerCapture.of(session.schema)?.drift.assertReliable(runner, tracker),
      );
    return verify(tracked, options);
  }

  /**
   * Compacts each row's events from before a time into one `snapshot`. Every later `stateAt` is unchanged.
   *
   * ```ts
   * await history.prune({ before: '2025-01-01' }); // { rows: 80, removed: 3100, snapshots: 75 }
   * ```
   *
   * The removed events are gone for good, and their transactions can no longer be undone. Custom events stay.
   */
  async prune(options: PruneOptions): Promise<PruneResult> {
    checkOptions(options, 'prune', ['before', 'keepLast', 'dryRun', ...JOB_OPTIONS]);
    const tracked = this.own('prune');
    const { before, keepLast } = options;
    if (keepLast !== undefined && !(Number.isSafeInteger(keepLast) && keepLast > 0))
      throw new RowkitError(
        'INVALID_ARGUMENT',
        tracked.place,
        `keepLast is ${show(keepLast)}. Give a whole number of 1 or more.`,
      );
    // A `before` that is there but undefined is more likely a slip than a wish to prune events of any age.
    return prune(tracked, tracked.moment(keepLast && !('before' in options) ? new Date() : before).time, options);
  }

  /**
   * Removes a row's history, or some properties' values from all of it, and records that it did.
   *
   * ```ts
   * await history.erase(42, { properties: ['email'] }); // { removed: 0, changed: 3 }
   * ```
   *
   * The row itself is not changed, so change or delete it first.
   */
  async erase(row: RowRef, options: EraseOptions<T> = {}): Promise<EraseResult> {
    checkOptions(options, 'erase', ['properties', 'relations', 'dryRun', 'signal']);
    const { session, tracker } = this.resolve();
    const [own, archive] = session instanceof ArchiveSession ? [session.own, session.archive.dataSource] : [session];
    const tracked = TrackedEntity.in(own, tracker);
    const tree = relationTree(tracked, options.relations);
    const key = await tracked.locate(row);
    return tree.length > 0 ? eraseGroup(tracked, key, tree, { ...options, archive }) : erase(tracked, key, options);
  }

  /**
   * Makes the checkpoints that keep `stateAt` fast: all anew, or with `onlyMissing` those that are due.
   *
   * ```ts
   * await history.rebuildCheckpoints({ onlyMissing: true }); // { rows: 1200, checkpoints: 14 }
   * ```
   *
   * Triggers make no checkpoints, so run this on a schedule. After editing events in raw SQL, leave out `onlyMissing`.
   */
  async rebuildCheckpoints(options: CheckpointOptions = {}): Promise<CheckpointResult> {
    checkOptions(options, 'rebuildCheckpoints', ['onlyMissing', ...JOB_OPTIONS]);
    return rebuildCheckpoints(this.own('rebuildCheckpoints'), options);
  }

  /** @internal */
  private own(call: string): TrackedEntity {
    const tracked = this.resolve();
    refuseArchive(tracked.session, call);
    return tracked;
  }
}

/**
 * Gives the history of a tracked entity.
 *
 * ```ts
 * await historyOf(dataSource, Product).stateAt(1, '2026-05-29 08:00'); // { id: 1, name: 'Kettle', price: 30 }
 * ```
 *
 * Inside a transaction, pass that transaction's manager, or the history works outside it.
 */
export function historyOf<T extends ObjectLiteral, E extends RowEvent = EventOf<T>>(
  source: DataSource | EntityManager,
  entity: EntityTarget<T>,
  options?: ArchiveOption,
): History<T, E>;
/** The history of a tracked `BaseEntity`, on the DataSource that it uses. */
export function historyOf<T extends BaseEntity, E extends RowEvent = EventOf<T>>(
  entity: new (...args: never[]) => T,
): History<T, E>;
export function historyOf(first: unknown, entity?: EntityTarget<ObjectLiteral>, options: ArchiveOption = {}): History {
  checkOptions(options, 'historyOf', ['archive']);
  // Resolved at each call: the DataSource may not be initialized yet, and packages swap its manager by async context.
  if (entity !== undefined) {
    return new History(() => {
      const tracked = new TrackedEntity(first as DataSource, entity);
      return options.archive === undefined
        ? tracked
        : TrackedEntity.in(withArchive(tracked.session, options), tracked.tracker);
    });
  }
  const active = first as Partial<typeof BaseEntity> | undefined;
  if (typeof active?.getRepository !== 'function' || typeof first !== 'function') {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      'historyOf needs a DataSource or manager and an entity, as in historyOf(dataSource, Artist). Only a BaseEntity can stand alone.',
    );
  }
  return new History(() => new TrackedEntity((first as typeof BaseEntity).getRepository().manager, first));
}
