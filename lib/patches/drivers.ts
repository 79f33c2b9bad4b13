import type { DataSource, Driver, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Schema } from '../schema/schema';
import { isObject } from '../support/collections';
import { replace, wrap } from '../typeorm/wrap';
import { correctMysqlSchemas } from './mysql-schemas';

/** The sql.js driver (TypeORM 0.3.20 to 1.1) asks for the last rowid after the insert, when that is an event's. */
function correctGeneratedIds({ driver }: DataSource): void {
  type Create = (this: unknown, metadata: EntityMetadata, ...rest: unknown[]) => ObjectLiteral | undefined;
  wrap(driver, 'createGeneratedMap', function (create: Create, metadata, raw, ...rest) {
    const map = create.call(this, metadata, raw, ...rest);
    const counted = metadata.primaryColumns.find(({ generationStrategy }) => generationStrategy === 'increment');
    if (map && isObject(raw) && 'rowId' in raw) counted?.setEntityValue(map, raw.rowId);
    return map;
  });
}

/** Makes a PostgreSQL driver with one session hand out one QueryRunner, as SQLite's do, so that all callers know of an open transaction. */
function shareOneRunner({ driver }: DataSource): void {
  replace<Driver['createQueryRunner']>(driver, 'createQueryRunner', (create) => {
    const runner = create.call(driver, 'master');
    const { connectedQueryRunners: connected = [] } = driver as { connectedQueryRunners?: QueryRunner[] };
    runner.release = (): Promise<void> => {
      Object.assign(runner, { loadedTables: [], loadedViews: [] }).clearSqlMemory();
      // On disconnecting, the driver releases runners until this list is empty.
      if (connected.includes(runner)) connected.splice(connected.indexOf(runner), 1);
      return Promise.resolve();
    };
    return () => runner;
  });
}

/** Mends what only one of TypeORM's drivers gets wrong. */
export function correctDriver({ dataSource, dialect }: Schema): void {
  const { type } = dataSource.options;
  if (type === 'sqljs') correctGeneratedIds(dataSource);
  if (type === 'postgres' && dialect.traits.sharesOneConnection) shareOneRunner(dataSource);
  if (dialect.server) correctMysqlSchemas(dataSource);
}
