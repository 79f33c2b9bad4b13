import type { Lock } from '../../dialects/rows';
import { RowkitError, show } from '../../errors';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import type { Image } from '../../schema/table';
import { ERASED, shownOf, type Encoded, type Values } from '../../values/encoded';
import { mapValues, pack } from '../../values/packing';
import { packValues, type Notes } from '../../values/recorded';
import { Assignment } from '../../writes/core/assignment';
import type { Write } from '../../writes/core/write';
import type { EventField } from '../events/event-columns';
import { AUTOMATIC_EVENTS, BUILT_IN_EVENTS, LINK_EVENTS } from '../events/row-event';
import { JSON_FIELDS, packCheckpoint, type StoredEvent } from '../events/stored-event';
import { carriesState } from '../reading/fold';
import type { TrackedEntity } from '../reading/tracked-entity';
import { emit } from '../recording/emit';
import { withHistoryLock } from '../recording/history-lock';
import { KeptValues } from '../recording/kept-values';
import { markIncomplete } from './incomplete';
import { Scrubber } from './scrub';

export interface EraseOptions {
  /** Erase only these properties' values, and keep the events. */
  properties?: readonly string[];
  /** Changes nothing, and ends as the real run would. */
  dryRun?: boolean;
  /** Stops the work before it commits. */
  signal?: AbortSignal;
}

export interface EraseResult {
  /** Events that were deleted. */
  removed: number;
  /** Events that stay, without the erased values. */
  changed: number;
}

/** One row's history while it is locked for an erasure. */
interface Target {
  tracked: TrackedEntity;
  write: Write;
  rowId: string;
  kept: KeptValues;
  /** `change` where a plain read could miss the latest events. It also locks gaps, in which other rows' events would wait. */
  lock: Lock;
}

function pagesOf({ tracked: { tracker }, write, rowId }: Target, lock: Lock): AsyncGenerator<StoredEvent[]> {
  return tracker.events.pages(write, tracker.ofRow(rowId), 0, { lock, by: 'row' });
}

/** A rule, a trigger or a policy can make the database ignore a statement without an error. */
async function assertErased(target: Target, holdsValues: (event: StoredEvent) => boolean): Promise<void> {
  for await (const page of pagesOf(target, 'none')) {
    const left = page.find(holdsValues);
    if (!left) continue;
    throw new RowkitError(
      'ERASE_FAILED',
      target.tracked.place,
      `Event ${left.id} still holds what was to be erased, so the erasure was undone. Run it as a role that no rule, trigger or policy keeps from changing the event table.`,
    );
  }
}

async function eraseAll(target: Target): Promise<EraseResult> {
  const { tracked, write, rowId, kept } = target;
  const { events, backLink } = tracked.tracker;
  const blanks = events.added
    .filter((column) => column.metadata.isNullable && !backLink.some(([link]) => link === column))
    .map((column) => Assignment.exact(column, null));
  const result = { removed: 0, changed: 0 };
  for await (const page of pagesOf(target, target.lock)) {
    const ids = page.map(({ id }) => id);
    const referenced = await events.pointedAt(write, ids);
    result.removed += ids.length - referenced.size;
    result.changed += referenced.size;
    for (const event of page) kept.note(event);
    const transactions = page
      .filter(({ event }) => AUTOMATIC_EVENTS.includes(event))
      .map(({ transactionId }) => transactionId);
    await markIncomplete(write, tracked.tracker, [rowId], [...new Set(transactions)]);
    await events.update(
      write,
      [...referenced],
      { details: null, previous: null, actor: null, context: null, checkpoint: null },
      blanks,
    );
    await events.delete(
      write,
      ids.filter((id) => !referenced.has(id)),
    );
  }
  await assertErased(target, (event) => JSON_FIELDS.some((field) => event[field] !== null));
  return result;
}

async function eraseProperties(target: Target, properties: readonly string[]): Promise<EraseResult> {
  const { tracked, write, kept } = target;
  const { tracker, table } = tracked;
  const paths = properties.flatMap((path) => [
    path,
    tracker.currentPath(path),
    ...tracker.resolve(tracker.currentPath(path)).map((column) => column.property),
  ]);
  const identifying = [...table.keys, table.discriminator].find((column) => column && paths.includes(column.path));
  if (identifying) {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      identifying.place,
      'History finds the row by this column, so it cannot be erased alone. Erase the whole row.',
    );
  }
  const isErased = (path: string): boolean =>
    [path, tracker.currentPath(path)].some((name) =>
      paths.some((each) => name === each || name.startsWith(`${each}.`)),
    );

  const scrubber = new Scrubber(isErased);
  const unseen = new Set(properties.filter((path) => tracker.resolve(tracker.currentPath(path)).length === 0));
  for await (const page of pagesOf(target, target.lock)) {
    for (const event of page) {
      for (const [path, value] of [event.details, event.previous, event.checkpoint].flatMap((values) =>
        Object.entries(values ?? {}),
      )) {
        // A property that the entity no longer has can still be erased from its events.
        unseen.delete(path);
        if (isErased(path) && !['erase', ...LINK_EVENTS].includes(event.event)) scrubber.collect(value);
      }
    }
  }
  for (const path of unseen) throw tracker.unknown(path, 'erase()');

  const blank = (values: Values | null): Values | null =>
    values &&
    Object.fromEntries(Object.entries(values).map(([path, value]) => [path, isErased(path) ? ERASED : value]));
  /** The event's JSON columns that hold something to erase, packed without it. */
  const changesTo = (event: StoredEvent): Partial<Record<EventField, unknown>> => {
    const holds = (values: Values | null): boolean =>
      Object.entries(values ?? {}).some(([path, value]) => isErased(path) && value !== ERASED);
    // An event of format 1 stays one.
    const repack = (values: Values | null, notes?: Notes): unknown =>
      event.format < 2
        ? pack(mapValues(blank(values) ?? {}, (value) => shownOf(value as Encoded)))
        : packValues(blank(values) ?? {}, notes);
    const changes: Partial<Record<EventField, unknown>> = {};
    if (carriesState(event) && holds(event.details)) changes.details = repack(event.details, event.notes);
    if (holds(event.previous)) changes.previous = repack(event.previous);
    if (holds(event.checkpoint)) changes.checkpoint = packCheckpoint(blank(event.checkpoint) ?? {});
    const free = {
      context: scrubber.scrubContext(event),
      details: BUILT_IN_EVENTS.includes(event.event) ? event.details : scrubber.scrub(event.details),
    };
    for (const field of ['context', 'details'] as const) {
      if (free[field] !== event[field] && JSON.stringify(free[field]) !== JSON.stringify(event[field]))
        changes[field] = pack(free[field]);
    }
    return changes;
  };
  let changed = 0;
  for await (const page of pagesOf(target, target.lock)) {
    for (const event of page) {
      const changes = changesTo(event);
      if (Object.keys(changes).length === 0) continue;
      changed++;
      kept.note(event);
      await tracker.events.update(write, [event.id], changes);
    }
  }
  await assertErased(target, (event) => Object.keys(changesTo(event)).length > 0);
  return { removed: 0, changed };
}

export function erase(
  tracked: TrackedEntity,
  key: Image,
  { properties, dryRun, signal }: EraseOptions,
): Promise<EraseResult> {
  const { session, tracker, table, place } = tracked;
  const listed: unknown = properties;
  if (
    listed !== undefined &&
    (!Array.isArray(listed) || listed.length === 0 || listed.some((path) => typeof path !== 'string'))
  ) {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      place,
      `properties is ${show(properties)}. List at least one, or leave it out to erase the row's whole history.`,
    );
  }
  const { rowId } = key;
  const mayLag = !!session.manager.queryRunner?.isTransactionActive && table.dialect.traits.readsLagBehindWrites;
  return withHistoryLock(session, tracker, { rowId, key, dryRun, signal }, async (write, live) => {
    await assertNoPolicies(write, tracker.events.table, `so nothing was erased. ${SEE_ALL}`);
    if (!live && !(await tracker.events.first(write, { where: tracker.ofRow(rowId) }))) {
      throw new RowkitError(
        'ROW_NOT_FOUND',
        place,
        `Neither the table nor the history has a row with ${table.describe(key.values)}. Check the key.`,
      );
    }
    const kept = new KeptValues(tracker);
    const target: Target = { tracked, write, rowId, kept, lock: mayLag ? 'change' : 'none' };
    const result = await (properties ? eraseProperties(target, properties) : eraseAll(target));
    await kept.releaseRow(write, rowId);
    await kept.releaseShared((work) => work(write));
    await emit(write, [
      { tracker, rowId, event: 'erase', details: { properties: properties ?? null }, row: (live ?? key).values },
    ]);
    return result;
  });
}
