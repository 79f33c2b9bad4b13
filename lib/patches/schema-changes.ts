import { DataSource, type QueryRunner } from 'typeorm';
import { Query } from 'typeorm/driver/Query.js';
import { RdbmsSchemaBuilder } from 'typeorm/schema-builder/RdbmsSchemaBuilder.js';
import { reportingErrors } from '../connection/options';
import { triggerSupportOf, type SyncPlan } from '../schema/trigger-support';
import { dataSourceOf } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';

interface SchemaRunner extends QueryRunner {
  executeQueries(up: unknown, down: unknown): Promise<void>;
}

/** `migration:generate --pretty` assigns each query a reformatted text, which would break the body of a trigger. */
function verbatim(sql: string): Query {
  return Object.defineProperty(new Query(sql), 'query', { get: () => sql, set: () => undefined });
}

/** Runs TypeORM's changes to the schema, with those to the triggers around them. */
async function synchronize(runner: SchemaRunner, plan: SyncPlan, change: () => Promise<void>): Promise<void> {
  const execute = runner.executeQueries.bind(runner);
  // A migration runs the `down` queries last to first.
  const run = ({ up, down }: ReturnType<SyncPlan>['before']): Promise<void> =>
    execute(up.map(verbatim), down.toReversed().map(verbatim));
  let steps: ReturnType<SyncPlan> | undefined;
  runner.executeQueries = async (up, down): Promise<void> => {
    if (!steps && [up].flat().length > 0) await run((steps = plan(true)).before);
    return execute(up, down);
  };
  try {
    await change();
  } finally {
    Reflect.deleteProperty(runner, 'executeQueries');
  }
  if (!steps) await run((steps = plan(false)).before);
  await run(steps.after);
}

export function wrapSchemaChanges(): void {
  type Change = (this: { queryRunner: SchemaRunner }) => Promise<void>;
  wrap(RdbmsSchemaBuilder.prototype, 'executeSchemaSyncOperationsInProperOrder', async function (change: Change) {
    const support = triggerSupportOf(dataSourceOf(this));
    if (!support) return change.call(this);
    await synchronize(this.queryRunner, await support.planSync(this.queryRunner), () => change.call(this));
  });

  wrap(RdbmsSchemaBuilder.prototype, 'build', function (build: Change) {
    return build.call(this).finally(() => triggerSupportOf(dataSourceOf(this))?.schemaChanged());
  });

  wrap(DataSource.prototype, 'initialize', async function (initialize: (this: DataSource) => Promise<DataSource>) {
    const initialized = await initialize.call(this);
    // Should this fail, the first write looks again.
    await reportingErrors(this, () => triggerSupportOf(this)?.started());
    return initialized;
  });
}
