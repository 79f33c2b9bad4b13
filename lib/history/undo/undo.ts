// history/undo/ writes past values back, as ordinary writes. Its rule: all or nothing, and never over a change that it has not seen.
import type { DataSource, EntityManager } from 'typeorm';
import { checkOptions } from '../../support/options';
import { Write } from '../../writes/core/write';
import { undoing } from '../tracking/context';
import { findTracker, sessionOf } from '../tracking/histories';
import { undoConflict, type Conflict } from './conflicts';
import { writeBack } from './preview';
import { checkFilesOption } from './exact-writes';
import { LaterEvents } from './later-events';
import { passOver, type SkippedRow } from './skipped-rows';
import { eventsOf } from './transaction-events';
import { hasBothEnds, planLinks, relink, restoreLink } from './undo-links';
import { planRows, restoredValues, type RowPlan, type UndoOptions } from './undo-plan';
import { StepRunner } from './undo-steps';

/** What the undo did: rows that it brought back, changed back and removed, and links that it restored and removed. */
export interface UndoResult {
  inserted: number;
  updated: number;
  deleted: number;
  linked: number;
  unlinked: number;
  /** The rows that `skipUnrecorded` left as they were. Present only if there are any. */
  skipped?: SkippedRow[];
}

function netEffect(plan: RowPlan): 'inserted' | 'updated' | 'deleted' | undefined {
  const existsNow = plan.steps.at(-1)?.action !== 'insert';
  const restored = restoredValues(plan);
  if (!restored) return existsNow ? 'deleted' : undefined;
  if (!existsNow) return 'inserted';
  // The events may name only properties that the entity no longer has.
  return Object.keys(restored).length > 0 ? 'updated' : undefined;
}

/**
 * Reverses one transaction across all tracked tables, as a new recorded transaction.
 *
 * ```ts
 * await undoTransaction(dataSource, event.transactionId);
 * // { inserted: 0, updated: 1, deleted: 0, linked: 0, unlinked: 0 }
 * ```
 *
 * It is all or nothing. It throws `UNDO_CONFLICT` if a later change touched the same values, and `VALUE_NOT_RECORDED`
 * if it needs a value that was never stored.
 */
export async function undoTransaction(
  source: DataSource | EntityManager,
  transactionId: string,
  options: UndoOptions = {},
): Promise<UndoResult> {
  checkOptions(options, 'undoTransaction', [
    'files',
    'skipUnrecorded',
    'except',
    'listeners',
    'dryRun',
    'onChanges',
    'signal',
  ]);
  checkFilesOption(options);
  const session = sessionOf(source);
  const except = [options.except ?? []].flat().map((entity) => findTracker(session.schema, entity, 'except'));
  return writeBack(session, options, async ({ schema, runner }) => {
    const write = new Write(schema, runner, { hooks: options.listeners });
    const recorded = await eventsOf(write, transactionId, { ...options, except });
    const conflicts: Conflict[] = [];
    const planned = await planRows(write, recorded, new LaterEvents(write), conflicts, options);
    const links = await planLinks(write, recorded, new LaterEvents(write), conflicts);
    if (conflicts.length > 0) throw undoConflict(conflicts);

    const { possible: rows, skipped } = options.skipUnrecorded ? passOver(planned) : { possible: planned, skipped: [] };
    const possible = new Set(rows);
    const leftTables = new Set([...except, ...planned.filter((plan) => !possible.has(plan))].map(({ table }) => table));
    const [toLink, toUnlink] = [links.filter((link) => link.linkedBefore), links.filter((link) => !link.linkedBefore)];
    const result: UndoResult = { inserted: 0, updated: 0, deleted: 0, linked: 0, unlinked: toUnlink.length };
    if (skipped.length > 0) result.skipped = skipped;
    for (const effect of rows.map(netEffect)) if (effect) result[effect]++;
    await undoing(recorded[0]?.event.transactionId ?? transactionId, async () => {
      for (const link of toUnlink) await restoreLink(write, link);
      await new StepRunner(write, rows, options).run();
      for (const link of toLink) {
        if (link.junction.sides.some(({ table }) => leftTables.has(table)) && !(await hasBothEnds(write, link)))
          continue;
        await relink(write, link);
        result.linked++;
      }
    });
    return result;
  });
}
