import { MigrationExecutor, type DataSource } from 'typeorm';
import { schemaOf, type Schema } from '../schema/schema';
import { triggerSupportOf } from '../schema/trigger-support';
import { shared } from '../support/process-state';
import { dataSourceOf } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';
import { TransientContext } from '../support/transient-context';

const migrating = shared('migration-context', () => new TransientContext<{ dataSource: DataSource | undefined }>());

/** The schema that governs writes: none inside a migration, whose writes are plain TypeORM. */
export function activeSchema(dataSource: DataSource): Schema | undefined {
  const schema = schemaOf(dataSource);
  return schema && migrating.value?.dataSource !== dataSource ? schema : undefined;
}

export function wrapMigrations(): void {
  type Execute = (this: object, ...args: unknown[]) => Promise<unknown>;
  for (const name of ['executePendingMigrations', 'executeMigration', 'undoLastMigration']) {
    wrap(MigrationExecutor.prototype, name, async function (execute: Execute, ...args) {
      const dataSource = dataSourceOf(this);
      if (!schemaOf(dataSource)) return execute.apply(this, args);
      const scope: { dataSource: DataSource | undefined } = { dataSource };
      migrating.retain();
      try {
        return await migrating.run(scope, () => execute.apply(this, args));
      } finally {
        // A timer or socket that the migration started keeps its context, but not the exemption.
        scope.dataSource = undefined;
        migrating.release();
        triggerSupportOf(dataSource)?.schemaChanged();
      }
    });
  }
}
