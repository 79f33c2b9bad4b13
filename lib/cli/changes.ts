import type { DescribedEvent } from '../history/search/describe';
import { undoTransaction } from '../history/undo/undo';
import { count } from '../support/text';
import { confirmable, type Confirmable, type Report } from './report';
import { printNote, safe } from './terminal';
import { changeLines, stateLines, timeText } from './timeline';
import type { Workspace } from './workspace';
import { readingSession, refuseArchive } from '../history/reading/archive';

/** For the commands that follow relations. */
export interface WithRelations {
  with?: string[];
}

const NO_PROVIDER_HOOKS =
  'Hooks on NestJS providers do not run from this command. Hooks on entities do. If the application has the former, call the API from it instead.';

/** Says what a write from here leaves out, before it starts. JSON has it as its first member. */
async function withWarning({ flags }: Workspace, write: () => Promise<Report>): Promise<Report> {
  if (!flags.json) printNote(NO_PROVIDER_HOOKS);
  const report = await write();
  return { ...report, json: { notice: NO_PROVIDER_HOOKS, ...(report.json as object) } };
}

const listed = (changes: readonly DescribedEvent[]): string[] =>
  changes.length > 0 ? ['Changes:', ...changeLines(changes)] : [];

type UndoFlags = Confirmable & { leaveFiles?: boolean; skipUnrecorded?: boolean; except?: string[]; hooks: boolean };

export function undo(workspace: Workspace, transaction: string, options: UndoFlags): Promise<Report> {
  return options.hooks
    ? withWarning(workspace, () => runUndo(workspace, transaction, options))
    : runUndo(workspace, transaction, options);
}

async function runUndo(workspace: Workspace, typed: string, options: UndoFlags): Promise<Report> {
  const { dataSource, signal } = workspace;
  refuseArchive(readingSession(dataSource, workspace), 'undoTransaction');
  const transaction = await workspace.transaction(typed);
  let changes: DescribedEvent[] = [];
  const { yes, leaveFiles, skipUnrecorded, except, hooks } = options;
  const result = await undoTransaction(dataSource, transaction, {
    dryRun: !yes,
    files: leaveFiles ? 'leave' : 'refuse',
    skipUnrecorded,
    except,
    listeners: hooks,
    onChanges: (given) => (changes = given),
    signal,
  });
  const effects = [
    [result.inserted, 'row', 'brought back'],
    [result.updated, 'row', 'changed back'],
    [result.deleted, 'row', 'deleted'],
    [result.linked, 'link', 'restored'],
    [result.unlinked, 'link', 'removed'],
  ] as const;
  const lines = effects
    .filter(([number]) => number > 0)
    .map(([number, noun, effect]) => `  ${count(number, noun)} ${yes ? '' : 'would be '}${effect}`);
  for (const { entity, rowId, property } of result.skipped ?? [])
    lines.push(`  ${entity} ${safe(rowId)} ${yes ? 'was' : 'would be'} left, for want of ${property}`);
  return confirmable(
    yes,
    [`${yes ? 'Undid' : 'Undoing'} transaction ${safe(transaction)}:`, ...lines, ...listed(changes)],
    { ...result, changes },
  );
}

export function revert(
  workspace: Workspace,
  entity: string,
  key: string,
  options: Confirmable & WithRelations & { at: string; leaveFiles?: boolean },
): Promise<Report> {
  const { yes, at, leaveFiles } = options;
  const target = workspace.target(entity);
  const { name, history } = target;
  const when = workspace.time('--at', at);
  return withWarning(workspace, async () => {
    let changes: DescribedEvent[] = [];
    const row = await history.revert(await workspace.key(target, key), when, {
      onChanges: (given) => (changes = given),
      relations: options.with,
      files: leaveFiles ? 'leave' : 'refuse',
      dryRun: !yes,
      signal: workspace.signal,
    });
    const heading = `${yes ? 'Put' : 'Would put'} ${name} ${safe(key)} back as it was at ${timeText(when, workspace)}:`;
    return confirmable(yes, [heading, ...stateLines(row, '  '), ...listed(changes)], { row, changes });
  });
}
