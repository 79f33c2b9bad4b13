// history/triggers/ plans, installs and checks triggers. Its rule: a write that they would not record rightly is refused.
import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import {
  Identified,
  TRIGGER_SUPPORT,
  type InterceptedWrite,
  type SyncPlan,
  type TriggerSupport,
} from '../../schema/trigger-support';
import { Session } from '../../writes/core/session';
import { Drift, type TriggerState } from './drift';
import { Installer, type TriggerStatements } from './installer';
import { TriggerContextBuilder } from './context-builder';
import { planTriggers, type TriggerPlan } from './plan';
import { ContextTransport } from '../../dialects/triggers/context';
import { Reader } from '../../rows/reader';
import { allTrackers } from '../tracking/histories';
import { copiesFor, sharedEventTable } from '../tracking/tenants';
import { Tracker } from '../tracking/tracker';
import { sqlTableOf } from './recording';
import { SchemaSwitches } from './schema-switches';
import { SqlText } from '../../dialects/sql-text/sql-text';
import { currentContext } from '../tracking/context';

/** Trigger capture for one DataSource. */
export class TriggerCapture implements TriggerSupport {
  readonly plan: TriggerPlan;
  readonly installer: Installer;
  readonly drift: Drift;
  private readonly contexts: TriggerContextBuilder;
  private readonly transport: ContextTransport;
  private readonly switches: SchemaSwitches;

  constructor(private readonly schema: Schema) {
    const dialect = schema.dialect.triggers();
    this.plan = planTriggers(schema, dialect);
    this.installer = new Installer(schema, dialect.catalog, this.plan.programs);
    this.switches = new SchemaSwitches(schema);
    this.drift = new Drift(schema, this.installer, this.switches);
    this.transport = dialect.transport;
    this.contexts = new TriggerContextBuilder(schema, dialect.transport, this.plan);
  }

  static of(schema: Schema): TriggerCapture | undefined {
    return TRIGGER_SUPPORT.get(schema) as TriggerCapture | undefined;
  }

  runnerFor(
    runner: QueryRunner,
    sql: SqlText,
    intercepted: InterceptedWrite | undefined,
    transaction: Identified | undefined,
  ): QueryRunner | Promise<QueryRunner> {
    this.transport.see?.(sql.text);
    if (this.plan.recorded.size > 0 && !intercepted) this.switches.see(runner, sql);
    return this.contexts.runnerFor(runner, sql, intercepted, transaction);
  }

  get admitsAll(): boolean {
    return this.plan.recorded.size === 0 || this.drift.admitsAll;
  }

  get hearsAll(): boolean {
    return this.plan.recorded.size > 0 || !!currentContext()?.paused;
  }

  get contextCostsRoundTrip(): boolean {
    return !!this.transport.costsRoundTrip;
  }

  explain(runner: QueryRunner, error: unknown): Promise<unknown> {
    return this.drift.explain(runner, error);
  }

  admit(table: Table, deletes: boolean, runner: QueryRunner | undefined): Promise<void> | undefined {
    return this.plan.recorded.size > 0 ? this.drift.admit(table, deletes, runner) : undefined;
  }

  planSync(runner: QueryRunner): Promise<SyncPlan> {
    return this.installer.planSync(runner);
  }

  schemaChanged(): void {
    this.drift.forget();
  }

  started(): Promise<void> {
    const { schema } = this;
    return new Session(schema, schema.dataSource.manager).read(async (reader) => {
      await this.transport.inspect?.(
        reader.runner,
        schema.tables.map(({ metadata }) => metadata.tableName),
      );
      await this.lookForTenants(reader);
      if (this.plan.recorded.size > 0) await this.drift.look(reader.runner);
    });
  }

  private async lookForTenants(reader: Reader): Promise<void> {
    const trackers = allTrackers(this.schema);
    const copies = await copiesFor(reader, trackers);
    // A function, or a hook of the pool, may be choosing among them where no statement of the DataSource shows it.
    const isChosenBySettings = ({ table }: Tracker): boolean => {
      const { own, all = [] } = copies.get(table) ?? {};
      return !sqlTableOf(table).prefix && all.some((schema) => schema !== own);
    };
    if (trackers.some(isChosenBySettings)) this.switches.expect();
    const [shared] = trackers.flatMap((tracker) => sharedEventTable(tracker, copies) ?? []);
    if (shared) process.emitWarning(shared.message, 'RowkitWarning');
  }
}

/**
 * Gives the statements that install a DataSource's triggers, for a migration that you write by hand.
 *
 * ```ts
 * await triggerSql(dataSource); // { up: ['CREATE TRIGGER …', …], down: ['DROP TRIGGER …', …] }
 * ```
 *
 * Paste them into the migration, so that it does not change with your entities. `down` goes back to the triggers that
 * the database has now, or removes them if `up` would change nothing.
 */
export async function triggerSql(source: DataSource | EntityManager): Promise<TriggerStatements> {
  const session = Session.of(source);
  const capture = session && TriggerCapture.of(session.schema);
  return capture ? session.read(({ runner }) => capture.installer.statements(runner)) : { up: [], down: [] };
}

/** How each entity's triggers stand, and the names of those that no entity needs any more. */
export async function inspectTriggers(source: DataSource): Promise<{ entities: TriggerState[]; obsolete: string[] }> {
  const session = Session.of(source);
  const capture = session && TriggerCapture.of(session.schema);
  if (!capture) return { entities: [], obsolete: [] };
  const { drift, installer } = capture;
  return session.read(async ({ runner }) => ({
    entities: [...(await drift.look(runner))].map(([{ metadata }, { state, problem }]) => ({
      entity: metadata.name,
      state,
      problem,
    })),
    obsolete: installer
      .leftOver(await installer.installations(runner), installer.definitions)
      .obsolete.map(({ name }) => name),
  }));
}
