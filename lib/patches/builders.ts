import {
  DeleteQueryBuilder,
  InsertQueryBuilder,
  QueryBuilder,
  UpdateQueryBuilder,
  type DataSource,
  type ObjectLiteral,
  type QueryResult,
  type QueryRunner,
  type UpdateResult,
} from 'typeorm';
import { ReturningResultsEntityUpdator } from 'typeorm/query-builder/ReturningResultsEntityUpdator.js';
import { SoftDeleteQueryBuilder } from 'typeorm/query-builder/SoftDeleteQueryBuilder.js';
import { dialectFor } from '../dialects/dialect-for';
import { unsupportedWrite } from '../errors';
import type { Schema } from '../schema/schema';
import type { Table } from '../schema/table';
import { TRIGGER_SUPPORT } from '../schema/trigger-support';
import { copyOf, isObject } from '../support/collections';
import { dataSourceOf } from '../typeorm/internals';
import { originalOf, wrap } from '../typeorm/wrap';
import { copyBuilder, expectBuilderMethods, type Builder } from '../typeorm/write-builder';
import { change } from '../writes/change/change';
import { requireSubscriber, Write } from '../writes/core/write';
import { insert } from '../writes/insert/insert';
import { currentPhase, type SavePhase } from '../writes/save/save-phase';
import { ChangeStatement } from '../writes/statements/change-statement';
import { InsertStatement } from '../writes/statements/insert-statement';
import { receiveValues } from './conversion';
import { activeSchema } from './migrations';
import { inflateReloaded } from './conversion';
import { withCallers } from './call-stack';
import { atomically } from '../connection/atomic-scope';
import { withRunner, transactionOf, carriesLock, runPlainly } from '../connection/state';
import { refuseUninterceptable, tableOf } from './builder-target';
import { planWrite, isListenedTo, planPlainCall } from '../writes/plan';
import type { ConnectionLock } from '../connection/lock';
import { reachOf, isSelfContained } from '../writes/reach';
import { changeByKey } from '../writes/change/by-key';
import { PLAIN_CALL } from '../connection/plain-call';
import { STORED_VALUES } from '../writes/core/assignment';

type Execute = (this: Builder) => Promise<unknown>;

/** What a builder writes, and the `save()` that it is part of. */
interface Target {
  schema: Schema;
  /** `undefined` for one that the library has no business with. */
  table: Table | undefined;
  phase: SavePhase | undefined;
}

/** What the builder's `execute()` takes for its QueryRunner, so that its one statement comes to us. */
interface StandIn extends Pick<QueryRunner, 'isTransactionActive' | 'broadcaster' | 'manager'> {
  dataSource: DataSource;
  connection: DataSource;
  query(): Promise<QueryResult>;
  reloaded(maps: ObjectLiteral[], entities: ObjectLiteral[]): void;
}

/** Lets TypeORM do all that surrounds the statement (listeners, reloads, the result), and runs the statement itself. */
function runThrough(
  execute: Execute,
  builder: Builder,
  table: Table,
  write: Write,
  { phase, written }: { phase?: SavePhase; written?: () => Promise<void> },
): Promise<unknown> {
  const { runner } = write;
  const inserts = builder.expressionMap.queryType === 'insert';
  let statement: InsertStatement | ChangeStatement | undefined;
  const dataSource = dataSourceOf(runner);
  const standIn: StandIn = {
    isTransactionActive: true,
    broadcaster: runner.broadcaster,
    manager: runner.manager,
    dataSource,
    connection: dataSource,
    query: async () => {
      const result = await (inserts
        ? insert(write, (statement = new InsertStatement(builder, table, phase?.subjects)), phase?.batch)
        : change(write, (statement = new ChangeStatement(builder, table, phase?.subjects)), phase?.batch));
      if (written) await written();
      return result;
    },
    reloaded: (maps, entities) =>
      inflateReloaded(write, table, { maps, entities, returned: statement?.returned ?? [], subjects: phase?.subjects }),
  };
  builder.queryRunner = standIn as unknown as QueryRunner;
  builder.getQueryAndParameters = () => ['', []];
  return execute.call(builder);
}

/** Runs an UPDATE the general way, in the atomic scope of a direct write that has given way. */
export function interceptUpdate(builder: object, table: Table, write: Write): Promise<UpdateResult> {
  const execute = originalOf(Reflect.get(builder, 'execute') as object) as Execute;
  return runThrough(execute, builder as Builder, table, write, {}) as Promise<UpdateResult>;
}

/** Refuses a write that triggers should record and would not. `undefined` where it may go ahead at once. */
function checkTriggers(
  schema: Schema,
  { expressionMap: { mainAlias, queryType }, queryRunner }: Builder,
): Promise<void> | undefined {
  const [table] = schema.tablesAt((mainAlias?.hasMetadata ? mainAlias.metadata : mainAlias)?.tablePath ?? '');
  if (table?.usesTriggers) requireSubscriber(schema, table);
  return table && TRIGGER_SUPPORT.get(schema)?.admit(table, queryType === 'delete', queryRunner);
}

/** Plans the write, and runs it by that plan. */
function runPlanned(
  execute: Execute,
  builder: Builder,
  { schema, table, phase }: Target,
  runner: QueryRunner,
): Promise<unknown> {
  const map = builder.expressionMap;
  const plan = planWrite(table, builder, phase, runner);
  // The write may come from a hook, whose own row must then be read again.
  if (table?.usesTriggers && runner.isTransactionActive) transactionOf(runner).writeCount++;
  if (!table || plan.strategy === 'plain') return execute.call(Object.assign(builder, { queryRunner: runner }));

  const write = new Write(schema, runner, plan);
  if (write.isIntercepted) {
    if (table.deleteCascades.length + table.updateCascades.length > 0) requireSubscriber(schema, table);
    refuseUninterceptable(table, builder);
  }
  // Listeners that plain TypeORM calls after the write has committed may count on that, on another connection.
  const commitsFirst =
    !runner.isTransactionActive && !map.useTransaction && map.callListeners && isListenedTo(table, 'after');
  const run = (commit?: () => Promise<void>, retreat = phase?.retreat): Promise<unknown> => {
    if (plan.strategy === 'with its events') write.retreat = retreat;
    return runThrough(execute, builder, table, write, { phase, written: commitsFirst ? commit : undefined });
  };
  if (plan.strategy === 'by key') return changeByKey(write, builder, table, () => run());
  // A `save()` that has a batch is one atomic scope already.
  const needsScope = write.isIntercepted ? !phase?.batch : map.useTransaction && !runner.isTransactionActive;
  return needsScope ? atomically(runner, run, { notifiesListeners: map.useTransaction }) : run();
}

/** Runs the write under the connection lock. */
function runLocked(execute: Execute, original: Builder, target: Target): Promise<unknown> {
  const { schema, table, phase } = target;
  // The caller may go on to change its builder, or run it again; `save()` does neither.
  const builder = phase ? original : copyBuilder(original);
  const { valuesSet, mainAlias } = builder.expressionMap;
  if (table?.needsSubscriber) requireSubscriber(schema, table);
  if (table?.converted.length)
    for (const values of [valuesSet].flat()) if (isObject(values)) receiveValues(table, values);
  const run = (runner: QueryRunner, lock: ConnectionLock): Promise<unknown> => {
    // A hook's write shows our silent transaction to subscribers, so they must get its commit or rollback event too.
    if (lock.hookDepth > 0 && runner.isTransactionActive) transactionOf(runner).exposeToListeners();
    const planned = (): Promise<unknown> => runPlanned(execute, builder, target, runner);
    return phase ? phase.run(planned) : planned();
  };
  const reach = reachOf(schema, mainAlias?.hasMetadata ? schema.find(mainAlias.metadata) : undefined, 'statement');
  const purpose = !phase && isSelfContained(schema, reach, original.queryRunner) ? 'self-contained write' : 'write';
  return withRunner(schema.dataSource, original.queryRunner, run, purpose);
}

/** Leaves a statement to TypeORM, if that will do. */
function tryPlainly(execute: Execute, builder: Builder, schema: Schema): Promise<unknown> | undefined {
  const map = builder.expressionMap;
  const table = map.mainAlias?.hasMetadata && !builder.queryRunner ? schema.find(map.mainAlias.metadata) : undefined;
  const reach = table && reachOf(schema, table, 'statement');
  if (!reach?.isPlain || STORED_VALUES.get(map) || map.commonTableExpressions.length > 0) return undefined;
  const isUsual =
    map.queryType === 'update' || (map.queryType === 'insert' && !map.onConflict && !map.insertFromSelect);
  const mayBePlain = (isUsual || !reach.needsLibrary) && isSelfContained(schema, reach, undefined);
  const call = mayBePlain ? planPlainCall(schema, reach, true) : undefined;
  return (
    call && runPlainly(schema.dataSource, call, (runner) => execute.call(copyOf(builder, { queryRunner: runner })))
  );
}

/** A logger is handed the call's runner, and may write to another table through it. */
function isPartOfPlainCall({ queryRunner, expressionMap: { mainAlias } }: Builder): boolean {
  const call = queryRunner && PLAIN_CALL.get(queryRunner);
  return !!call && !!mainAlias?.hasMetadata && call.entities.has(mainAlias.metadata);
}

async function runBuilder(execute: Execute, builder: Builder): Promise<unknown> {
  const schema = activeSchema(dataSourceOf(builder));
  if (!schema) return execute.call(builder);
  try {
    const plain = tryPlainly(execute, builder, schema);
    if (plain) return await plain;
    const checking = checkTriggers(schema, builder);
    if (checking) await checking;
    const { queryRunner } = builder;
    const [table, phase] = [tableOf(schema, builder), queryRunner && currentPhase(queryRunner)];
    // No intercepted write can share a runner that is private, or whose `save()` holds the lock and is not intercepted.
    const isAlone = !schema.dialect.traits.sharesOneConnection && (!queryRunner || (!!phase && !phase.batch));
    const needsNoLock = isAlone || (!!queryRunner && !phase && carriesLock(queryRunner));
    return await (!table && needsNoLock
      ? execute.call(builder)
      : runLocked(execute, builder, { schema, table, phase }));
  } catch (error) {
    throw withCallers(error);
  }
}

/** Every ORM write but `clear()` ends in the `execute()` of one of these four builders. */
export function wrapBuilders(): void {
  for (const { prototype } of [InsertQueryBuilder, UpdateQueryBuilder, DeleteQueryBuilder, SoftDeleteQueryBuilder]) {
    wrap(prototype, 'execute', function (execute: Execute) {
      return isPartOfPlainCall(this) ? execute.call(this) : runBuilder(execute, this);
    });
  }
  expectBuilderMethods();

  // A builder inside a CTE is never executed: it becomes text in another statement.
  wrap(QueryBuilder.prototype, 'createCteExpression', function (create: (this: Builder) => string) {
    for (const { queryBuilder: inner } of this.expressionMap.commonTableExpressions) {
      if (typeof inner === 'string' || inner.expressionMap.queryType === 'select') continue;
      const schema = activeSchema(dataSourceOf(this));
      const table = schema && tableOf(schema, inner);
      if (table && planWrite(table, inner).strategy === 'intercept') {
        throw unsupportedWrite(
          { entity: table.name },
          'A write inside a CTE',
          'Execute that builder by itself, with returning(), in a transaction.',
        );
      }
    }
    return create.call(this);
  });

  type Reload = (
    this: { queryRunner: Partial<StandIn> },
    result: { raw: object; generatedMaps: ObjectLiteral[] },
    entities: ObjectLiteral[],
  ) => Promise<void>;
  for (const name of ['insert', 'update']) {
    wrap(ReturningResultsEntityUpdator.prototype, name, function (reload: Reload, result, entities) {
      const { queryRunner } = this;
      if (!queryRunner.reloaded) return reload.call(this, result, entities);
      const { inserts } = dialectFor(dataSourceOf(queryRunner));
      const run = (): Promise<void> => reload.call(this, result, entities);
      const reloading = inserts.aroundReload ? inserts.aroundReload(result, run) : run();
      return reloading.then(() => queryRunner.reloaded?.(result.generatedMaps, entities));
    });
  }
}
