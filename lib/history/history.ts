import type { DateTime } from 'luxon';
import type {
  BaseEntity,
  DataSource,
  EntityManager,
  EntityTarget,
  FindManyOptions,
  FindOptionsWhere,
  ObjectLiteral,
} from 'typeorm';
import { RowkitError } from '../errors';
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
  /** Events older than this are folded. */
  before: When;
  /** Changes nothing, and ends as the real run would. */
  dryRun?: boolean;
}

export interface StateOptions<T = ObjectLiteral, E = RowEvent> {
  /** Folds only those of the row's own events that meet this. */
  where?: EventWhere<E>;
  /** Relations to load as they were then. */
  relations?: Relations<T>;
  /** Includes related rows that were soft-deleted then. */
  withDeleted?: boolean;
}

export interface AllAtOptions<T = ObjectLiteral> extends JobOptions {
  /** Only the rows that met this then. It takes what `find` takes, for the entity's own columns. */
  where?: FindOptionsWhere<T> | FindOptionsWhere<T>[];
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
   * The row's events, oldest first. `options` are those of TypeORM's `find`.
   *
   * ```ts
   * await history.events(1, { where: { event: 'update' }, take: 20 });
   * ```
   */
  async events(row: RowRef, options: FindManyOptions<E> = {}): Promise<E[]> {
    checkOptions(options, 'events', FIND_OPTIONS);
    const tracked = this.resolve();
    return findEvents(tracked, (await tracked.locate(row)).rowId, options) as Promise<E[]>;
  }

  /**
   * The row's events, newest first, with those of related rows for as long as each belonged to it.
   *
   * ```ts
   * const { events, cursor } = await orders.timeline(7, { relations: { lines: true } });
   * ```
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
   * How many events the row has.
   *
   * ```ts
   * await history.count(1, { event: 'update' }); // 3
   * ```
   */
  async count(row: RowRef, where?: EventWhere<E>): Promise<number> {
    const tracked = this.resolve();
    const own = whereOfRow(tracked, (await tracked.locate(row)).rowId, where);
    const { target } = tracked.tracker.events.metadata;
    return tracked.session.onPrimary((manager) => manager.count(target, { where: own, cache: false }));
  }

  /**
   * Writes and returns a custom event. It does not change what `stateAt` gives.
   *
   * ```ts
   * await history.record(band, 'name_change', { details: { old: 'Salmon', new: 'Trout' } });
   * ```
   */
  async record(row: RowRef, name: string, values: EventValues<E> = {}): Promise<E> {
    return recordEvent(this.resolve(), row, name, values) as Promise<E>;
  }

  /**
   * The whole row as of `when`, inclusive; `undefined` before its insert or after its delete. `where` filters the events.
   *
   * ```ts
   * await history.stateAt(1, '2026-05-29 08:00'); // { id: 1, name: 'Salmon' }
   * await orders.stateAt(7, '2026-05-29', { relations: { lines: true } });
   * ```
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
   * The properties that differ between two moments, by property path. A side at which the row did not exist is `undefined`.
   *
   * ```ts
   * await history.diff(1, '2026-05-01', new Date()); // { name: { from: 'Salmon', to: 'Trout' } }
   * ```
   */
  async diff(row: RowRef, from: When, to: When): Promise<Record<string, Change>> {
    const tracked = this.resolve();
    return diffRow(tracked, (await tracked.locate(row)).rowId, [tracked.moment(from), tracked.moment(to)]);
  }

  /**
   * Every row that history has as existing at `when`, in no particular order.
   *
   * ```ts
   * for await (const order of orders.allAt('2026-01-01', { where: { total: MoreThan(100) } })) console.log(order);
   * ```
   */
  async *allAt(when: When, options: AllAtOptions<T> = {}): AsyncGenerator<RowState<T>, void, undefined> {
    checkOptions(options, 'allAt', ['where', ...JOB_OPTIONS]);
    const tracked = this.resolve();
    yield* allStates(tracked, tracked.moment(when), options) as AsyncGenerator<RowState<T>, void, undefined>;
  }

  /**
   * Puts the row back as it was, under its own key if it was deleted, as an ordinary recorded write. Resolves to the row.
   *
   * ```ts
   * await orders.revert(7, '2026-05-29', { relations: { lines: true }, dryRun: true });
   * ```
   */
  async revert(row: RowRef, when: When, options: RevertOptions & { relations?: Relations<T> } = {}): Promise<T> {
    checkOptions(options, 'revert', ['relations', 'files', 'dryRun', 'signal']);
    checkFilesOption(options);
    const tracked = this.resolve();
    const tree = relationTree(tracked, options.relations);
    const key = await tracked.locate(row);
    return (
      tree.length > 0
        ? revertGroup(tracked, key, when, tree, options)
        : revertRow(tracked, key, tracked.moment(when), options)
    ) as Promise<T>;
  }

  /**
   * Writes a `snapshot` for each row that has no history or lacks a newer column in it, and an event for each many-to-many link that has none.
   *
   * ```ts
   * await history.backfill(); // { rows: 1200, snapshots: 1200 }
   * ```
   */
  async backfill(options: JobOptions = {}): Promise<BackfillResult> {
    checkOptions(options, 'backfill', JOB_OPTIONS);
    return backfill(this.resolve(), options);
  }

  /**
   * Finds the rows whose history and table differ, as raw SQL leaves them.
   *
   * ```ts
   * const { findings } = await history.verify(); // [{ rowId: '42', kind: 'changed', properties: ['name'] }]
   * ```
   */
  async verify(options: VerifyOptions = {}): Promise<VerifyResult> {
    checkOptions(options, 'verify', ['repair', 'onFinding', ...JOB_OPTIONS]);
    const tracked = this.resolve();
    const { tracker, session } = tracked;
    if (tracker.byTriggers)
      await session.read(async ({ runner }) =>
        TriggerCapture.of(session.schema)?.drift.assertReliable(runner, tracker),
      );
    return verify(tracked, options);
  }

  /**
   * Folds older automatic events into one `snapshot` a row. Every later `stateAt` is unchanged.
   *
   * ```ts
   * await history.prune({ before: '2025-01-01' }); // { rows, removed, snapshots }
   * ```
   */
  async prune(options: PruneOptions): Promise<PruneResult> {
    checkOptions(options, 'prune', ['before', 'dryRun', ...JOB_OPTIONS]);
    const tracked = this.resolve();
    return prune(tracked, tracked.moment(options.before).time, options);
  }

  /**
   * Removes the row's history, or some properties' values from all of it, and records that it did. The row is not changed.
   *
   * ```ts
   * await history.erase(42, { properties: ['email'] }); // { removed: 0, changed: 3 }
   * ```
   */
  async erase(row: RowRef, options: EraseOptions<T> = {}): Promise<EraseResult> {
    checkOptions(options, 'erase', ['properties', 'relations', 'dryRun', 'signal']);
    const tracked = this.resolve();
    const tree = relationTree(tracked, options.relations);
    const key = await tracked.locate(row);
    return tree.length > 0 ? eraseGroup(tracked, key, tree, options) : erase(tracked, key, options);
  }

  /**
   * Makes all checkpoints anew, as after events were imported or edited in raw SQL. Triggers make none, so run it now
   * and then with `onlyMissing`.
   *
   * ```ts
   * await history.rebuildCheckpoints({ onlyMissing: true }); // { rows, checkpoints }
   * ```
   */
  async rebuildCheckpoints(options: CheckpointOptions = {}): Promise<CheckpointResult> {
    checkOptions(options, 'rebuildCheckpoints', ['onlyMissing', ...JOB_OPTIONS]);
    return rebuildCheckpoints(this.resolve(), options);
  }
}

/**
 * The history of a tracked entity. Given a manager, it works inside that manager's transaction.
 *
 * ```ts
 * await historyOf(dataSource, Artist).stateAt(1, '2026-05-29 08:00'); // { id: 1, name: 'Salmon' }
 * ```
 */
export function historyOf<T extends ObjectLiteral, E extends RowEvent = EventOf<T>>(
  source: DataSource | EntityManager,
  entity: EntityTarget<T>,
): History<T, E>;
/** The history of a tracked `BaseEntity`, on the DataSource that it uses. */
export function historyOf<T extends BaseEntity, E extends RowEvent = EventOf<T>>(
  entity: new (...args: never[]) => T,
): History<T, E>;
export function historyOf(first: unknown, entity?: EntityTarget<ObjectLiteral>): History {
  // Resolved at each call: the DataSource may not be initialized yet, and packages swap its manager by async context.
  if (entity !== undefined) return new History(() => new TrackedEntity(first as DataSource, entity));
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
