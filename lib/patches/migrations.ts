import { AsyncLocalStorage } from 'node:async_hooks';
import { MigrationExecutor, type DataSource } from 'typeorm';
import { schemaOf, type Schema } from '../schema/schema';
import { triggerSupportOf } from '../schema/trigger-support';
import { shared } from '../support/process-state';
import { dataSourceOf } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';

const migrating = shared('migrating', () => new AsyncLocalStorage<{ dataSource: DataSource | undefined }>());

/** The schema that governs writes: none inside a migration, whose writes are plain TypeORM. */
export function activeSchema(dataSource: DataSource): Schema | undefined {
  const schema = schemaOf(dataSource);
  return schema && migrating.getStore()?.dataSource !== dataSource ? schema : undefined;
}

export function wrapMigrations(): void {
  type Execute = (this: object, ...args: unknown[]) => Promise<unknown>;
  for (const name of ['executePendingMigrations', 'executeMigration', 'undoLastMigration']) {
    wrap(MigrationExecutor.prototype, name, async function (execute: Execute, ...args) {
      const dataSource = dataSourceOf(this);
      if (!schemaOf(dataSource)) return execute.apply(this, args);
      const scope: { dataSource: DataSource | undefined } = { dataSource };
      try {
        return await migrating.run(scope, () => execute.apply(this, args));
      } finally {
        // A timer or socket that the migration started keeps its context, but not the exemption.
        scope.dataSource = undefined;
        triggerSupportOf(dataSource)?.schemaChanged();
      }
    });
  }
}
