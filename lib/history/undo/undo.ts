import type { DataSource, EntityManager } from 'typeorm';
import { RowkitError } from '../../errors';
import { checkOptions } from '../../support/options';
import { Session } from '../../writes/core/session';
import { Write } from '../../writes/core/write';
import { undoing } from '../tracking/context';
import { checkFilesOption } from './exact-writes';
import { LaterEvents } from './later-events';
import { eventsOf } from './transaction-events';
import { planLinks, restoreLink } from './undo-links';
import { planRows, restoredValues, undoConflict, type RowPlan, type UndoOptions } from './undo-plan';
import { obstacleTo, StepRunner } from './undo-steps';

/** What the undo did: rows that it brought back, changed back and removed, and links that it restored and removed. */
export interface UndoResult {
  inserted: number;
  updated: number;
  deleted: number;
  linked: number;
  unlinked: number;
}

function netEffect(plan: RowPlan): 'inserted' | 'updated' | 'deleted' | undefined {
  const existsNow = plan.steps.at(-1)?.action !== 'insert';
  if (restoredValues(plan)) return existsNow ? 'updated' : 'inserted';
  return existsNow ? 'deleted' : undefined;
}

/**
 * Reverses one transaction across all tracked tables, as a new recorded transaction. It refuses whole if a later
 * change touched the same values, or if a value that it needs was never recorded.
 *
 * ```ts
 * await undoTransaction(dataSource, event.transactionId); // { inserted: 3, updated: 0, … }
 * ```
 */
export async function undoTransaction(
  source: DataSource | EntityManager,
  transactionId: string,
  options: UndoOptions = {},
): Promise<UndoResult> {
  checkOptions(options, 'undoTransaction', ['files', 'skipUnrecorded', 'listeners', 'dryRun', 'signal']);
  checkFilesOption(options);
  const session = Session.of(source);
  if (!session) throw new RowkitError('NOT_TRACKED', {}, 'This DataSource has no tracked entity. Add @Tracked to one.');
  return session.write(async ({ schema, runner }) => {
    const write = new Write(schema, runner, { hooks: options.listeners });
    const recorded = await eventsOf(write, transactionId, options);
    const conflicts: string[] = [];
    const rows = await planRows(write, recorded, new LaterEvents(write), conflicts, options);
    const links = await planLinks(write, recorded, new LaterEvents(write), conflicts);
    if (conflicts.length > 0) throw undoConflict(conflicts);

    const [toLink, toUnlink] = [links.filter((link) => link.linkedBefore), links.filter((link) => !link.linkedBefore)];
    const result = { inserted: 0, updated: 0, deleted: 0, linked: toLink.length, unlinked: toUnlink.length };
    for (const effect of rows.map(netEffect)) if (effect) result[effect]++;
    await undoing(recorded[0]?.event.transactionId ?? transactionId, async () => {
      for (const link of toUnlink) await restoreLink(write, link);
      await new StepRunner(write, rows, options).run();
      for (const link of toLink) {
        const obstacle = await obstacleTo(write, () => restoreLink(write, link));
        if (obstacle)
          throw undoConflict([
            `the link ${link.keys.map(({ rowId }) => rowId).join(' to ')} in ${link.junction.table.name} cannot be put back (${obstacle})`,
          ]);
      }
    });
    return result;
  }, options);
}
