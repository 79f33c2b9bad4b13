import type { DateTime, Duration } from 'luxon';
import type { DataSource, EntityManager } from 'typeorm';
import { RowkitError, rowsHidden } from '../errors';
import { filterByKeys, readRows } from '../rows/read';
import { countRows, scanKeys } from '../rows/scan';
import { SEE_ALL } from '../rows/visibility';
import type { StoredRow, Table } from '../schema/table';
import { isFileKey, isSafeKey, spellingsOf } from '../storage/file-key';
import type { FileStorage } from '../storage/file-storage';
import { cutOffOf } from '../support/age';
import { groupBy, remember } from '../support/collections';
import { Job, JOB_OPTIONS, report, type FindingOptions, type JobOptions } from '../support/job';
import { checkOptions } from '../support/options';
import { keepsOldValues } from '../writes/core/draft';
import { observersOf } from '../writes/core/observer';
import { Session } from '../writes/core/session';
import { findReferred, mayHideReferences, usesOf, type FileUse } from './references';

export interface FileFinding {
  /** `orphan`: nothing refers to the file. `missing`: a row refers to a file that is not there. */
  kind: 'orphan' | 'missing';
  key: string;
  /** The row's column; for an orphan, the first column that uses its storage. */
  entity: string;
  property: string;
  /** For a missing file. */
  rowId?: string;
  /** For an orphan: it is younger than `olderThan`, and may belong to a write in progress. */
  recent?: boolean;
}

export interface SweepOptions extends JobOptions, FindingOptions<FileFinding> {
  /** An age (milliseconds, a `Duration`, or text such as `'36h'` or `'7d'`) or a point in time. One day by default. */
  olderThan?: number | string | Duration | Date | DateTime;
  /** Deletes the orphans that are old enough. */
  remove?: boolean;
}

export interface SweepResult {
  /** Files that the storages hold. */
  files: number;
  orphans: number;
  /** Orphans that are too young to remove. */
  recent: number;
  removed: number;
  missing: number;
  /** The first 100 findings. */
  findings: FileFinding[];
}

interface Candidate {
  key: string;
  recent: boolean;
}

class Sweep {
  readonly result: SweepResult = { files: 0, orphans: 0, recent: 0, removed: 0, missing: 0, findings: [] };
  private readonly job: Job;
  private readonly cutOff: number;
  /** By address: all that a row or an event may refer to, and the files that have been listed. */
  private readonly referred = new Map<string, [FileStorage, string]>();
  private readonly listed = new Set<string>();
  private readonly storageIds = new Map<FileStorage, number>();

  constructor(
    private readonly session: Session,
    private readonly uses: readonly FileUse[],
    private readonly options: SweepOptions,
  ) {
    this.job = new Job(options);
    this.cutOff = cutOffOf(options.olderThan ?? '1d');
  }

  async run(): Promise<void> {
    const { session } = this;
    for (const table of new Set(this.uses.map((use) => use.table))) {
      const hiddenBy = await session.read((reader) => mayHideReferences(reader, table));
      if (hiddenBy)
        throw rowsHidden(
          { entity: table.name },
          hiddenBy,
          `so their files would look like orphans, and nothing was swept. ${SEE_ALL}`,
        );
    }
    // A view entity has no key to go by. The last search before a removal covers it.
    const byTable = groupBy(
      this.uses.filter(({ table }) => table.keys.length > 0),
      ({ table }) => table,
    );
    for (const table of byTable.keys())
      await this.job.estimate(async () => 2 * (await session.read((reader) => countRows(reader, table))));
    for (const [table, uses] of byTable) await this.eachRow(table, uses, (row) => this.noteReferences(row, uses));
    for (const use of this.uses) await this.noteHistory(use);
    const candidates: [FileUse, Candidate[]][] = [];
    for (const [storage, [use]] of groupBy(this.uses, (each) => each.storage))
      candidates.push([use as FileUse, await this.list(storage)]);
    const linked = await this.identifyUnlisted();
    for (const [use, files] of candidates) await this.reportOrphans(use, files, linked);
    for (const [table, uses] of byTable) await this.eachRow(table, uses, (row) => this.findMissing(row, uses));
  }

  private address(storage: FileStorage, key: string): string {
    const own = isSafeKey(key) ? storage.address?.(key) : undefined;
    return own ?? `${remember(this.storageIds, storage, () => this.storageIds.size)} ${key}`;
  }

  private async eachRow(
    table: Table,
    uses: readonly FileUse[],
    visit: (row: StoredRow) => void | Promise<void>,
  ): Promise<void> {
    const selection = table.select([...table.keys, ...uses.map(({ column }) => column)]);
    for await (const rows of scanKeys((work) => this.session.read(work), table, this.job.batchSize, selection)) {
      for (const row of rows) await visit(row);
      this.job.advance(rows.length);
    }
  }

  private refer(storage: FileStorage, value: string): void {
    for (const key of spellingsOf(value)) this.referred.set(this.address(storage, key), [storage, key]);
  }

  private noteReferences({ values }: StoredRow, uses: readonly FileUse[]): void {
    for (const { column, storage } of uses) {
      const key = values[column.path];
      if (typeof key === 'string') this.refer(storage, key);
    }
  }

  private async noteHistory({ table, column, storage }: FileUse): Promise<void> {
    for (const observer of keepsOldValues(column) ? observersOf(table) : []) {
      await this.session.read(async (reader) => {
        for await (const keys of observer.held?.(reader, column) ?? []) {
          for (const key of keys) this.refer(storage, key);
          this.job.check();
        }
      });
    }
  }

  /** The storage's files that nothing names. */
  private async list(storage: FileStorage): Promise<Candidate[]> {
    const candidates: Candidate[] = [];
    for await (const { key, modifiedAt } of storage.list()) {
      this.job.check();
      const address = this.address(storage, key);
      if (this.listed.has(address)) continue;
      this.listed.add(address);
      this.result.files++;
      if (!this.referred.has(address)) candidates.push({ key, recent: modifiedAt.getTime() > this.cutOff });
    }
    return candidates;
  }

  /** The files that references reach under another name than the listed one, by a link or in another letter case. */
  private async identifyUnlisted(): Promise<Set<string | undefined>> {
    const identities = new Set<string | undefined>();
    for (const [address, [storage, key]] of this.referred) {
      if (!this.listed.has(address)) identities.add(await storage.identify?.(key));
    }
    identities.delete(undefined);
    return identities;
  }

  private async reportOrphans(
    { table, column, storage }: FileUse,
    candidates: readonly Candidate[],
    linked: ReadonlySet<unknown>,
  ): Promise<void> {
    const { result, options } = this;

    const keys = candidates.map(({ key }) => key).filter(isSafeKey);
    // A row may have taken the file, or moved past the scan, since the references were read.
    const used = await this.session.read((reader) => findReferred(reader, storage, keys, { thorough: true }));
    for (const { key, recent } of candidates) {
      const isSafe = isSafeKey(key);
      if (used.has(key) || (isSafe && linked.size > 0 && linked.has(await storage.identify?.(key)))) continue;
      this.job.check();
      result.orphans++;
      if (recent) result.recent++;
      if (options.remove && !recent && isSafe) {
        await storage.delete(key);
        result.removed++;
      }
      await report(result.findings, options, {
        kind: 'orphan',
        key,
        entity: table.name,
        property: column.property,
        recent,
      });
    }
  }

  private async findMissing(row: StoredRow, uses: readonly FileUse[]): Promise<void> {
    for (const { table, column, storage } of uses) {
      const key = row.values[column.path];
      if (!isFileKey(key) || this.listed.has(this.address(storage, key))) continue;
      if (isSafeKey(key) && (await storage.stat(key))) continue;
      const [again] = await this.session.read((reader) =>
        readRows(reader, table, filterByKeys(table, [row]), 'none', table.select([...table.keys, column])),
      );
      if (again?.values[column.path] !== key) continue;
      this.result.missing++;
      await report(this.result.findings, this.options, {
        kind: 'missing',
        key,
        entity: table.name,
        property: column.property,
        rowId: row.rowId,
      });
    }
  }
}

/**
 * Lists the files that no row refers to, as a crash leaves them, and the rows whose file is missing.
 *
 * ```ts
 * await sweepFiles(dataSource, { olderThan: '7d', remove: true }); // { files: 900, orphans: 2, removed: 2, missing: 0, … }
 * ```
 *
 * It deletes only with `remove`. Every file under a column's root counts, so keep nothing else there.
 */
export async function sweepFiles(source: DataSource | EntityManager, options: SweepOptions = {}): Promise<SweepResult> {
  checkOptions(options, 'sweepFiles', ['olderThan', 'remove', 'onFinding', ...JOB_OPTIONS]);
  const session = Session.of(source);
  if (!session) return { files: 0, orphans: 0, recent: 0, removed: 0, missing: 0, findings: [] };
  const uses = usesOf(session.schema);
  if (options.remove && (await session.read(({ runner }) => Promise.resolve(runner.isTransactionActive)))) {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      'sweepFiles cannot remove files inside a transaction, whose rollback would need them. Call it after the commit.',
    );
  }
  const sweep = new Sweep(session, uses, options);
  await sweep.run();
  return sweep.result;
}
