import { RowkitError, show } from '../../errors';
import type { Image } from '../../schema/table';
import { isObject, isPlainObject } from '../../support/collections';
import { ERASED, Mark, same, type Encoded, type Values } from '../../values/encoded';
import { Assignment } from '../../writes/core/assignment';
import type { Write } from '../../writes/core/write';
import type { StoredEvent } from '../events/event-table';
import { AUTOMATIC_EVENTS, BUILT_IN_EVENTS } from '../events/row-event';
import { carriesState } from '../reading/fold';
import type { TrackedEntity } from '../reading/tracked-entity';
import { emit } from '../recording/emit';
import { withHistoryLock } from '../recording/history-lock';
import { KeptValues } from '../recording/kept-values';
import { markIncomplete } from './incomplete';

export interface EraseOptions {
  /** Erase only these properties' values, and keep the events. */
  properties?: readonly string[];
  /** Only count. */
  dryRun?: boolean;
}

export interface EraseResult {
  /** Events that were deleted. */
  removed: number;
  /** Events that stay, without the erased values. */
  changed: number;
}

/** Shorter text is looked for only as a whole value, since it would turn up inside too much else. */
const SEARCHED_LENGTH = 4;

function pagesOf({ tracker }: TrackedEntity, write: Write, rowId: string): AsyncGenerator<StoredEvent[]> {
  // A locking read, because the caller's transaction may have a snapshot that lacks the latest events.
  return tracker.events.pages(write, tracker.ofRow(rowId), 0, { lock: 'change', by: 'row' });
}

async function eraseAll(
  tracked: TrackedEntity,
  write: Write,
  rowId: string,
  kept: KeptValues,
  dryRun: boolean,
): Promise<EraseResult> {
  const { events, backLink } = tracked.tracker;
  const blanks = events.added
    .filter((column) => column.metadata.isNullable && !backLink.some(([link]) => link === column))
    .map((column) => Assignment.exact(column, null));
  const result = { removed: 0, changed: 0 };
  for await (const page of pagesOf(tracked, write, rowId)) {
    const ids = page.map(({ id }) => id);
    const referenced = await events.pointedAt(write, ids);
    result.removed += ids.length - referenced.size;
    result.changed += referenced.size;
    if (dryRun) continue;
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
  return result;
}

/** Replaces, at any depth of free-form JSON, the members named like an erased property and the text that it held. */
function scrub(value: unknown, isErased: (path: string) => boolean, texts: ReadonlySet<string>): unknown {
  if (typeof value === 'string') {
    return texts.has(value) || [...texts].some((text) => text.length >= SEARCHED_LENGTH && value.includes(text))
      ? ERASED
      : value;
  }
  if (typeof value === 'number') return texts.has(String(value)) ? ERASED : value;
  if (Array.isArray(value)) return value.map((member) => scrub(member, isErased, texts));
  if (!isPlainObject(value) || value.$rowkit === 'erased') return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, member]) => [name, isErased(name) ? ERASED : scrub(member, isErased, texts)]),
  );
}

function collectText(value: unknown, texts: Set<string>): void {
  if (typeof value === 'string' && value !== '') texts.add(value);
  else if (typeof value === 'number' && String(value).length >= SEARCHED_LENGTH) texts.add(String(value));
  else if (value instanceof Mark) collectText(value.text, texts);
  else if (isObject(value)) for (const member of Object.values(value)) collectText(member, texts);
}

async function eraseProperties(
  tracked: TrackedEntity,
  write: Write,
  rowId: string,
  properties: readonly string[],
  kept: KeptValues,
  dryRun: boolean,
): Promise<EraseResult> {
  const { tracker, table } = tracked;
  const paths = properties.flatMap((path) => [
    path,
    tracker.currentPath(path),
    ...tracker.resolve(tracker.currentPath(path)).map((column) => column.path),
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

  const texts = new Set<string>();
  const unseen = new Set(properties.filter((path) => tracker.resolve(tracker.currentPath(path)).length === 0));
  for await (const page of pagesOf(tracked, write, rowId)) {
    for (const event of page) {
      for (const [path, value] of [event.details, event.previous, event.checkpoint].flatMap((values) =>
        Object.entries(values ?? {}),
      )) {
        // A property that the entity no longer has can still be erased from its events.
        unseen.delete(path);
        if (isErased(path) && event.event !== 'erase') collectText(value, texts);
      }
    }
  }
  for (const path of unseen) throw tracker.unknown(path, 'erase()');

  const blank = (values: Values | null): Values | null =>
    values &&
    Object.fromEntries(Object.entries(values).map(([path, value]) => [path, isErased(path) ? ERASED : value]));
  let changed = 0;
  for await (const page of pagesOf(tracked, write, rowId)) {
    for (const event of page) {
      const custom = !BUILT_IN_EVENTS.includes(event.event);
      const fields = {
        details: carriesState(event)
          ? blank(event.details)
          : custom
            ? scrub(event.details, isErased, texts)
            : event.details,
        previous: blank(event.previous),
        checkpoint: blank(event.checkpoint),
        context: scrub(event.context, isErased, texts),
      };
      if (
        Object.entries(fields).every(([name, value]) =>
          same(value as Encoded, event[name as keyof typeof fields] as Encoded),
        )
      )
        continue;
      changed++;
      if (dryRun) continue;
      kept.note(event);
      await tracker.events.update(write, [event.id], fields);
    }
  }
  return { removed: 0, changed };
}

export function erase(
  tracked: TrackedEntity,
  key: Image,
  { properties, dryRun = false }: EraseOptions,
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
  return withHistoryLock(session, tracker, { rowId, key }, async (write, live) => {
    if (!live && (await tracker.events.select(write, { where: tracker.ofRow(rowId), limit: 1 })).length === 0) {
      throw new RowkitError(
        'ROW_NOT_FOUND',
        place,
        `Neither the table nor the history has a row with ${table.describe(key.values)}. Check the key.`,
      );
    }
    const kept = new KeptValues(tracker);
    const result = await (properties
      ? eraseProperties(tracked, write, rowId, properties, kept, dryRun)
      : eraseAll(tracked, write, rowId, kept, dryRun));
    if (dryRun) return result;
    await kept.releaseRow(write, rowId);
    await kept.releaseShared((work) => work(write));
    await emit(write, [
      { tracker, rowId, event: 'erase', details: { properties: properties ?? null }, row: (live ?? key).values },
    ]);
    return result;
  });
}
