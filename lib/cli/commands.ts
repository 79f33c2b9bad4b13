import { sweepFiles, type FileFinding } from '../files/sweep';
import { inspectTriggers } from '../history/triggers/capture';
import type { Difference } from '../history/upkeep/verify';
import type { JobOptions } from '../support/job';
import { count } from '../support/text';
import { confirmable, type Confirmable, type Report } from './report';
import { safe, withProgress } from './terminal';
import type { Target, Workspace } from './workspace';
import { RowkitError } from '../errors';

interface Batched {
  batchSize?: number;
}

const DIFFERS = 1;

async function forEach<T>(
  workspace: Workspace,
  names: readonly string[],
  { batchSize }: Batched,
  work: (target: Target, job: JobOptions) => Promise<T>,
): Promise<[string, T][]> {
  const results: [string, T][] = [];
  for (const target of workspace.targets(names)) {
    results.push([
      target.name,
      await withProgress(target.name, (onProgress) =>
        work(target, { batchSize, onProgress, signal: workspace.signal }),
      ),
    ]);
  }
  return results;
}

export async function backfill(workspace: Workspace, names: readonly string[], options: Batched): Promise<Report> {
  const results = await forEach(workspace, names, options, ({ history }, job) => history.backfill(job));
  return {
    json: Object.fromEntries(results),
    lines: results.map(
      ([name, { rows, snapshots }]) => `${name}: ${count(snapshots, 'snapshot')} written for ${count(rows, 'row')}`,
    ),
  };
}

export async function checkpoints(
  workspace: Workspace,
  names: readonly string[],
  options: Batched & { rebuild?: boolean },
): Promise<Report> {
  const results = await forEach(workspace, names, options, ({ history }, job) =>
    history.rebuildCheckpoints({ ...job, onlyMissing: !options.rebuild }),
  );
  return {
    json: Object.fromEntries(results),
    lines: results.map(
      ([name, result]) =>
        `${name}: ${count(result.checkpoints, 'checkpoint')} written for ${count(result.rows, 'row')}`,
    ),
  };
}

const TRIGGER_STATES = {
  current: 'current',
  differs: 'working, but a migration would change them',
  outdated: 'outdated',
  unknown: 'unknown, since this role lacks the TRIGGER right',
};

export async function triggers({ dataSource }: Workspace): Promise<Report> {
  const result = await inspectTriggers(dataSource);
  const { entities, obsolete } = result;
  const lines = [
    ...entities.map(
      ({ entity, state, problem }) => `${entity}: ${TRIGGER_STATES[state]}${problem ? `. ${safe(problem)}.` : ''}`,
    ),
    ...(entities.length === 0 ? [`No entity has capture: 'triggers'.`] : []),
    ...(obsolete.length > 0 ? [`No longer needed: ${safe(obsolete.join(', '))}`] : []),
  ];
  const isBehind = obsolete.length > 0 || entities.some(({ state }) => state === 'differs' || state === 'outdated');
  if (isBehind) lines.push('Generate and run a migration to bring them up to date.');
  return { lines, json: result, exitCode: entities.some(({ state }) => state === 'outdated') ? DIFFERS : 0 };
}

function describeDifference({ rowId, kind, properties }: Difference): string {
  const problems = {
    changed: `differs in ${properties.join(', ')}`,
    unrecorded: 'is in the table, but not in its history',
    missing: 'is in its history, but not in the table',
  };
  return `  ${safe(rowId)} ${problems[kind]}`;
}

export async function verify(
  workspace: Workspace,
  names: readonly string[],
  options: Batched & { repair?: boolean },
): Promise<Report> {
  const results = await forEach(workspace, names, options, ({ history }, job) =>
    history.verify({ ...job, repair: options.repair }),
  );
  const lines = results.flatMap(([name, { rows, differences, repaired, findings }]) => [
    `${name}: ${count(rows, 'row')}, ${count(differences, 'difference')}${repaired > 0 ? `, ${repaired} repaired` : ''}`,
    ...findings.map(describeDifference),
    ...(differences > findings.length ? [`  and ${differences - findings.length} more`] : []),
  ]);
  const differs = results.some(([, { differences, repaired }]) => differences > repaired);
  if (differs) lines.push('Add --repair to record these differences as events.');
  return { lines, json: Object.fromEntries(results), exitCode: differs ? DIFFERS : 0 };
}

export async function prune(
  workspace: Workspace,
  names: readonly string[],
  options: Batched & Confirmable & { before?: string; keepLast?: number },
): Promise<Report> {
  const { yes, keepLast } = options;
  if (options.before === undefined && keepLast === undefined)
    throw new RowkitError('INVALID_ARGUMENT', {}, 'Say what to keep, with --before, --keep-last or both.');
  const before = workspace.time('--before', options.before ?? 'now');
  const results = await forEach(workspace, names, options, ({ history }, job) =>
    history.prune({ ...job, before, keepLast, dryRun: !yes }),
  );
  const lines = results.map(
    ([name, { rows, removed, snapshots, heldBy }]) =>
      `${name}: ${yes ? 'removed' : 'would remove'} ${count(removed, 'event')} of ${count(rows, 'row')}, leaving ${count(snapshots, 'snapshot')}${heldBy ? `. More is kept until it has been read by: ${safe(heldBy.join(', '))}` : ''}`,
  );
  return confirmable(yes, lines, Object.fromEntries(results));
}

function describeFile({ kind, key, entity, property, rowId, recent }: FileFinding): string {
  if (kind === 'missing') return `  missing  ${safe(key)}  (${entity}.${property} of row ${safe(rowId ?? '')})`;
  return `  orphan   ${safe(key)}${recent ? '  (too recent to remove)' : ''}`;
}

export async function sweep(
  { dataSource, signal }: Workspace,
  options: Batched & Confirmable & { olderThan: string },
): Promise<Report> {
  const { yes, olderThan, batchSize } = options;
  const result = await withProgress('Files', (onProgress) =>
    sweepFiles(dataSource, { olderThan, remove: yes, batchSize, onProgress, signal }),
  );
  const { files, orphans, recent, removed, missing, findings } = result;
  const lines = [
    `${count(files, 'file')}: ${count(orphans, 'orphan')}, ${missing} missing`,
    ...findings.map(describeFile),
    yes ? `Removed ${count(removed, 'file')}.` : `Would remove ${count(orphans - recent, 'file')}.`,
  ];
  return confirmable(yes, lines, result);
}
