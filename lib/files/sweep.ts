import { Duration, type DateTime } from 'luxon';
import type { DataSource, EntityManager } from 'typeorm';
import { RowkitError, show } from '../errors';
import { readByKeys } from '../rows/read';
import { countRows, scanKeys } from '../rows/scan';
import type { Column } from '../schema/column';
import type { Image, Table } from '../schema/table';
import { isSafeKey } from '../storage/file-key';
import type { FileStorage } from '../storage/file-storage';
import { chunks, groupBy, remember } from '../support/collections';
import { checkOptions, Job, JOB_OPTIONS, report, type FindingOptions, type JobOptions } from '../support/job';
import { toInstant } from '../support/time';
import { keepsOldValues } from '../writes/core/draft';
import { observersOf } from '../writes/core/observer';
import { Session } from '../writes/core/session';
import { fileColumnsOf, keysInUse } from './file-keeper';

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

interface Use {
  table: Table;
  column: Column;
  storage: FileStorage;
}

const UNITS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };

function cutOffOf(olderThan: SweepOptions['olderThan'] = '1d'): number {
  const [, amount, unit = ''] =
    /^\s*(\d+(?:\.\d+)?)\s*(s|sec(?:ond)?s?|m|min(?:ute)?s?|h|hours?|d|days?|w|weeks?)\s*$/i.exec(
      typeof olderThan === 'string' ? olderThan : '',
    ) ?? [];
  const age = amount
    ? Number(amount) * (UNITS[unit.charAt(0).toLowerCase()] ?? NaN)
    : Duration.isDuration(olderThan)
      ? olderThan.toMillis()
      : olderThan === '0'
        ? 0
        : olderThan;
  if (typeof age !== 'number') return toInstant(age, {});
  if (age >= 0) return Date.now() - age;
  throw new RowkitError(
    'INVALID_ARGUMENT',
    {},
    `olderThan is ${show(olderThan)}. Give an age of 0 or more, such as '24h'.`,
  );
}

class Sweep {
  readonly result: SweepResult = { files: 0, orphans: 0, recent: 0, removed: 0, missing: 0, findings: [] };
  private readonly job: Job;
  private readonly cutOff: number;
  /** The addresses of all files that a row or an event refers to, and of those that have been listed. */
  private readonly referred = new Set<string>();
  private readonly listed = new Set<string>();
  private readonly storageIds = new Map<FileStorage, number>();

  constructor(
    private readonly session: Session,
    private readonly uses: readonly Use[],
    private readonly options: SweepOptions,
  ) {
    this.job = new Job(options);
    this.cutOff = cutOffOf(options.olderThan);
  }

  async run(): Promise<void> {
    const byTable = groupBy(this.uses, ({ table }) => table);
    for (const table of byTable.keys())
      await this.job.estimate(async () => 2 * (await this.session.read((reader) => countRows(reader, table))));
    for (const [table, uses] of byTable) await this.eachRow(table, (row) => this.noteReferences(row, uses));
    for (const use of this.uses) await this.noteHistory(use);
    for (const [storage, uses] of groupBy(this.uses, (use) => use.storage)) await this.findOrphans(storage, uses);
    for (const [table, uses] of byTable) await this.eachRow(table, (row) => this.findMissing(row, uses));
  }

  private address(storage: FileStorage, key: string): string {
    const own = isSafeKey(key) ? storage.address?.(key) : undefined;
    return own ?? `${remember(this.storageIds, storage, () => this.storageIds.size)} ${key}`;
  }

  private async eachRow(table: Table, visit: (row: Image) => void | Promise<void>): Promise<void> {
    for await (const keys of scanKeys((work) => this.session.read(work), table, this.job.batchSize)) {
      const rows = await this.session.read((reader) =>
        readByKeys(
          reader,
          table,
          keys.map((key) => table.tuple(key)),
          'none',
        ),
      );
      for (const row of rows) await visit(row);
      this.job.advance(keys.length);
    }
  }

  private noteReferences({ values }: Image, uses: readonly Use[]): void {
    for (const { column, storage } of uses) {
      const key = values[column.path];
      if (typeof key === 'string') this.referred.add(this.address(storage, key));
    }
  }

  private async noteHistory({ table, column, storage }: Use): Promise<void> {
    for (const observer of keepsOldValues(column) ? observersOf(table) : []) {
      await this.session.read(async (reader) => {
        for await (const keys of observer.held?.(reader, column) ?? []) {
          for (const key of keys) this.referred.add(this.address(storage, key));
          this.job.check();
        }
      });
    }
  }

  private async findOrphans(storage: FileStorage, uses: readonly Use[]): Promise<void> {
    const { result, options } = this;
    const candidates: { key: string; recent: boolean }[] = [];
    for await (const { key, modifiedAt } of storage.list()) {
      this.job.check();
      const address = this.address(storage, key);
      if (this.listed.has(address)) continue;
      this.listed.add(address);
      result.files++;
      if (!this.referred.has(address)) candidates.push({ key, recent: modifiedAt.getTime() > this.cutOff });
    }
    const [
      {
        table: first,
        column: { path: property },
      },
    ] = uses as [Use];
    for (const part of chunks(candidates, this.job.batchSize)) {
      // A row may have taken the file, or moved past the scan, since the references were read.
      const used: Set<unknown>[] = [];
      for (const { table, column } of uses)
        used.push(
          await this.session.read((reader) =>
            keysInUse(
              reader,
              table,
              column,
              part.map(({ key }) => key),
            ),
          ),
        );
      for (const { key, recent } of part.filter((each) => !used.some((keys) => keys.has(each.key)))) {
        result.orphans++;
        if (recent) result.recent++;
        if (options.remove && !recent && isSafeKey(key)) {
          await storage.delete(key);
          result.removed++;
        }
        await report(result.findings, options, { kind: 'orphan', key, entity: first.name, property, recent });
      }
      this.job.check();
    }
  }

  private async findMissing(row: Image, uses: readonly Use[]): Promise<void> {
    for (const { table, column, storage } of uses) {
      const key = row.values[column.path];
      if (typeof key !== 'string' || this.listed.has(this.address(storage, key))) continue;
      if (isSafeKey(key) && (await storage.stat(key))) continue;
      const [again] = await this.session.read((reader) => readByKeys(reader, table, [table.tuple(row)], 'none'));
      if (again?.values[column.path] !== key) continue;
      this.result.missing++;
      await report(this.result.findings, this.options, {
        kind: 'missing',
        key,
        entity: table.name,
        property: column.path,
        rowId: row.rowId,
      });
    }
  }
}

/**
 * Lists the files that nothing refers to, as a crash leaves them, and the rows whose file is missing. It deletes only
 * with `remove`. Every file under a column's root counts, so keep nothing else there.
 */
export async function sweepFiles(source: DataSource | EntityManager, options: SweepOptions = {}): Promise<SweepResult> {
  checkOptions(options, 'sweepFiles', ['olderThan', 'remove', 'onFinding', ...JOB_OPTIONS]);
  const session = Session.of(source);
  if (!session) return { files: 0, orphans: 0, recent: 0, removed: 0, missing: 0, findings: [] };
  const uses = session.schema.tables.flatMap((table) =>
    fileColumnsOf(table).map(([column, file]) => ({ table, column, storage: file.storage() })),
  );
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
