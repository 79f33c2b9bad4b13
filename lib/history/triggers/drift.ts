import { QueryFailedError, type DataSource, type QueryRunner } from 'typeorm';
import { RowkitError } from '../../errors';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { remember } from '../../support/collections';
import { shared } from '../../support/process-state';
import { Session } from '../../writes/core/session';
import type { Tracker } from '../tracking/tracker';
import { reachedFrom } from './cascades';
import type { Installer } from './installer';
import { isCurrent, isSameObject, predecessorsOf, shortcomingOf, type Definition, type Installation } from './manifest';
import { SchemaSwitches } from './schema-switches';

/** How one entity's triggers stand. */
export interface TriggerState {
  entity: string;
  /**
   * `differs`: they record all that is needed, but a migration would change them. `outdated`: writes are refused.
   * `unknown`: the role may not see them.
   */
  state: 'current' | 'differs' | 'outdated' | 'unknown';
  /** Why they are outdated. */
  problem?: string;
}

interface Finding extends Omit<TriggerState, 'entity'> {
  /** The SQL names of the tables that must not be written meanwhile. */
  blocked: string[];
}

const REMEDY = 'Generate and run a migration, or run the statements of triggerSql().';

const GRAVITY: TriggerState['state'][] = ['current', 'differs', 'unknown', 'outdated'];

/** The definitions that were last found sound. A late declaration makes a new `Drift`, which need not look again. */
const soundFor = shared('sound-triggers', () => new WeakMap<DataSource, string>());

/** Knows whether the installed triggers record what the entities need. */
export class Drift {
  /** `undefined` until it has looked, and after the schema has changed. */
  private findings: Map<Tracker, Finding> | undefined;
  private isSound: boolean;
  private hasWarned = false;
  /** Where schemas are switched: the writes that were found sound, by the very table that they reach. */
  private readonly admitted = new Set<string>();

  constructor(
    private readonly schema: Schema,
    private readonly installer: Installer,
    private readonly switches: SchemaSwitches,
  ) {
    this.isSound = soundFor.has(schema.dataSource) && soundFor.get(schema.dataSource) === this.signature;
  }

  private get signature(): string {
    return this.installer.definitions.map(({ fingerprint }) => fingerprint).join();
  }

  forget(): void {
    soundFor.delete(this.schema.dataSource);
    this.findings = undefined;
    this.isSound = false;
    this.admitted.clear();
  }

  async look(runner: QueryRunner): Promise<Map<Tracker, Finding>> {
    const { definitions, catalog } = this.installer;
    const found = definitions.length > 0 ? await this.installer.installations(runner) : [];
    const counterpart = (wanted: Definition): Installation | undefined =>
      found.find((each) => isSameObject(each, wanted));
    const unseen = definitions.flatMap((wanted) => (counterpart(wanted) ? [] : (wanted.table ?? [])));
    const hidden = unseen.length > 0 ? await catalog.hiddenOn?.(runner, unseen) : undefined;
    const isSharedCurrent = definitions.every((wanted) => !wanted.isShared || isCurrent(wanted, counterpart(wanted)));

    const findings = new Map<Tracker, Finding>();
    for (const wanted of definitions) {
      const sameTableEntity = predecessorsOf(wanted, found).find(({ table }) => table);
      for (const recording of wanted.recordings) {
        const { tracker } = recording;
        const finding = remember(findings, tracker, (): Finding => ({ state: 'current', blocked: [] }));
        const isHidden = !!wanted.table && hidden?.includes(wanted.table);
        const problem = isHidden
          ? undefined
          : (shortcomingOf(recording, wanted, counterpart(wanted)) ??
            (sameTableEntity &&
              `The trigger ${sameTableEntity.name}, from before the table was renamed, records it too`));
        const state = problem
          ? 'outdated'
          : isHidden
            ? 'unknown'
            : isSharedCurrent && isCurrent(wanted, counterpart(wanted))
              ? 'current'
              : 'differs';
        if (GRAVITY.indexOf(state) > GRAVITY.indexOf(finding.state)) Object.assign(finding, { state, problem });
        const isParent = wanted.moments.every((moment) => moment.startsWith('before'));
        if (problem) finding.blocked.push(tracker.table.sql, ...(wanted.table && !isParent ? [wanted.table.sql] : []));
      }
    }
    this.warnIfUnknown(findings);
    this.isSound = [...findings.values()].every(({ problem }) => !problem);
    if (this.isSound) soundFor.set(this.schema.dataSource, this.signature);
    else soundFor.delete(this.schema.dataSource);
    return (this.findings = findings);
  }

  get admitsAll(): boolean {
    return this.isSound && !this.switches.areExpected;
  }

  /** `undefined` where the write may go ahead at once. Otherwise it looks again, since the triggers may have been mended. */
  admit(table: Table, deletes: boolean, given: QueryRunner | undefined): Promise<void> | undefined {
    const { schema, switches } = this;
    const isKnown = switches.areExpected
      ? ![...this.written(table, deletes)].some((sql) =>
          schema.tables.some((each) => each.usesTriggers && each.sql === sql),
        )
      : this.isSound || (this.findings && !this.obstacle(this.findings, table, deletes));
    if (isKnown) return undefined;
    return new Session(schema, given?.manager ?? schema.dataSource.manager).read(async ({ runner }) => {
      const write = switches.areExpected ? `${await switches.identify(runner, table)} ${deletes}` : undefined;
      if (write && this.admitted.has(write)) return;
      const obstacle = this.obstacle(await this.look(runner), table, deletes);
      if (obstacle) throw outdated(obstacle[0], obstacle[1], 'so the write was not run');
      if (write) this.admitted.add(write);
    });
  }

  /** The error for a statement that a trigger which no longer fits has made fail; any other error as it is. */
  async explain(runner: QueryRunner, error: unknown): Promise<unknown> {
    const isOurs =
      error instanceof QueryFailedError &&
      (await this.installer.catalog.isOutdatedError?.(runner, error.driverError as Error));
    if (!isOurs) return error;
    this.forget();
    return new RowkitError(
      'TRIGGERS_OUTDATED',
      {},
      `A trigger no longer fits its tables, so the write failed: ${error.message}. ${REMEDY}`,
      { cause: error },
    );
  }

  async assertReliable(runner: QueryRunner, tracker: Tracker): Promise<void> {
    for (const [other, finding] of await this.look(runner)) {
      if (finding.problem && tracker.sharesHistory(other))
        throw outdated(other, finding, 'so its history may lack changes');
    }
  }

  /** The SQL names of the tables that a write can change. */
  private written({ sql }: Table, deletes: boolean): Set<string> {
    return deletes ? reachedFrom(this.schema, sql) : new Set([sql]);
  }

  private obstacle(
    findings: ReadonlyMap<Tracker, Finding>,
    table: Table,
    deletes: boolean,
  ): [Tracker, Finding] | undefined {
    const written = this.written(table, deletes);
    return [...findings].find(([, { blocked }]) => blocked.some((each) => written.has(each)));
  }

  private warnIfUnknown(findings: ReadonlyMap<Tracker, Finding>): void {
    const names = [...findings].flatMap(([{ metadata }, { state }]) => (state === 'unknown' ? metadata.name : []));
    if (names.length === 0 || this.hasWarned) return;
    this.hasWarned = true;
    process.emitWarning(
      `typeorm-rowkit cannot check the triggers of ${names.join(', ')}, because this role lacks the TRIGGER right. Writes go ahead. Run \`rowkit triggers\` as a role that has it.`,
    );
  }
}

function outdated({ metadata }: Tracker, { problem }: Finding, consequence: string): RowkitError {
  return new RowkitError('TRIGGERS_OUTDATED', { entity: metadata.name }, `${problem}, ${consequence}. ${REMEDY}`);
}
