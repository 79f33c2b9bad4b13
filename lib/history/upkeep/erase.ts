import type { ObjectLiteral } from 'typeorm';
import { RowkitError, show } from '../../errors';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import type { StoredRow } from '../../schema/table';
import { Assignment } from '../../writes/core/assignment';
import { AUTOMATIC_EVENTS } from '../events/row-event';
import { JSON_FIELDS } from '../events/stored-event';
import type { TrackedEntity } from '../reading/tracked-entity';
import { emit } from '../recording/emit';
import { withHistoryLock } from '../recording/history-lock';
import { KeptValues } from '../recording/kept-values';
import type { Relations } from '../relations/relation-tree';
import { eraseProperties } from './erase-properties';
import { assertErased, pagesOf, type EraseResult, type Erasure } from './erasure';
import { markIncomplete } from './incomplete';
import { assertOwnHistory } from '../tracking/tenants';
import { archiveNames } from './archives';

export interface EraseOptions<T = ObjectLiteral> {
  /** Erase only these properties' values, and keep the events. A path may reach into JSON, as in `settings.phone`. */
  properties?: readonly string[];
  /** Also erase the whole histories of these children: those that belong to the row, or did when they were deleted. */
  relations?: Relations<T>;
  /** Changes nothing, and ends as the real run would. */
  dryRun?: boolean;
  /** Stops the work before it commits. */
  signal?: AbortSignal;
}

export async function eraseAll(target: Erasure): Promise<EraseResult> {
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
    await events.amend(write, { kind: 'erase', ids }, async () => {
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
    });
  }
  await assertErased(target, (event) => JSON_FIELDS.some((field) => event[field] !== null));
  return result;
}

export function erase(
  tracked: TrackedEntity,
  key: StoredRow,
  { properties, dryRun, signal }: Omit<EraseOptions, 'relations'>,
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
    await assertOwnHistory(write, [tracker]);
    const isPartial = (await archiveNames(write, tracker.events)).length > 0 ? 'beside an archive' : undefined;
    if (!live && !isPartial && !(await tracker.events.first(write, { where: tracker.ofRow(rowId) }))) {
      throw new RowkitError(
        'ROW_NOT_FOUND',
        place,
        `Neither the table nor the history has a row with ${table.describe(key.values)}. Check the key.`,
      );
    }
    const kept = new KeptValues(tracker);
    const target: Erasure = { tracked, write, rowId, kept, lock: mayLag ? 'change' : 'none', isPartial };
    const announce = (): Promise<void> =>
      emit(write, [
        { tracker, rowId, event: 'erase', details: { properties: properties ?? null }, row: (live ?? key).values },
      ]);
    // Before the properties go, so that their values go from this event's context too.
    if (properties) await announce();
    const result = await (properties ? eraseProperties(target, properties) : eraseAll(target));
    await kept.releaseRow(write, rowId);
    await kept.releaseShared((work) => work(write));
    if (!properties) await announce();

    return result;
  });
}
