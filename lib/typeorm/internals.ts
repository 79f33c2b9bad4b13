// typeorm/ types the private API of TypeORM. Its rule: a cast to an internal belongs here or in patches/, and names the versions.
import type {
  DataSource,
  EntitySubscriberInterface,
  EntityMetadata,
  ObjectLiteral,
  QueryResult,
  QueryRunner,
  ValueTransformer,
} from 'typeorm';
import { MetadataArgsStorage } from 'typeorm/metadata-args/MetadataArgsStorage.js';
import { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { RelationMetadata } from 'typeorm/metadata/RelationMetadata.js';
import { copyOf, getPath, isObject } from '../support/collections';

export type { ColumnMetadata, MetadataArgsStorage, RelationMetadata };

/** The DataSource behind a builder, runner, manager or metadata. TypeORM 0.3 calls it `connection`. */
export function dataSourceOf(holder: object): DataSource {
  const { dataSource, connection } = holder as { dataSource?: DataSource; connection: DataSource };
  return dataSource ?? connection;
}

/** The entity that owns the table, under single-table inheritance. */
export function rootOf(metadata: EntityMetadata): EntityMetadata {
  return metadata.tableType === 'entity-child' ? rootOf(metadata.parentEntityMetadata) : metadata;
}

/** The `EntitySchema` behind a class-less entity, where the DataSource lists it directly. */
export function listedSchema(metadata: EntityMetadata): object | undefined {
  const listed: unknown[] = Object.values(dataSourceOf(metadata).options.entities ?? []);
  return listed.filter(isObject).find((entity) => isObject(entity.options) && entity.options.name === metadata.target);
}

/** The driver's handling of a column's type, without its transformer. */
export function driverConversions(column: ColumnMetadata): {
  hydrate: (raw: unknown) => unknown;
  persist: (stored: unknown) => unknown;
} {
  const { driver } = dataSourceOf(column.entityMetadata);
  let bare: ColumnMetadata | undefined;
  const plain = (): ColumnMetadata => (bare ??= copyOf(column, { transformer: undefined }));
  return {
    hydrate: (raw): unknown => driver.prepareHydratedValue(raw, plain()),
    persist: (stored): unknown => driver.preparePersistentValue(stored, plain()),
  };
}

/** A column's transformer, or chain of them, as one. */
export function joinedTransformer({ transformer }: ColumnMetadata): ValueTransformer | undefined {
  if (!Array.isArray(transformer)) return transformer;
  return {
    to: (value: unknown) => transformer.reduce((current, step): unknown => step.to(current), value),
    from: (value: unknown) => transformer.reduceRight((current, step): unknown => step.from(current), value),
  };
}

/** The SQL that an INSERT uses for a column that is given no value. */
export function defaultSql(column: ColumnMetadata): string {
  if (column.default === undefined || column.default === null) return 'NULL';
  return dataSourceOf(column.entityMetadata).driver.normalizeDefault(column) ?? 'NULL';
}

/** Whether a new row gets the present moment in this column, if it is given nothing. */
export function defaultsToNow({ isCreateDate, isUpdateDate, default: fallback }: ColumnMetadata): boolean {
  return (
    isCreateDate ||
    isUpdateDate ||
    (typeof fallback === 'function' &&
      /^(current_timestamp|now)(\(\d?\))?$/i.test(String((fallback as () => unknown)())))
  );
}

/** A relation's value, without setting off a lazy load. */
export function readRelation(relation: RelationMetadata, entity: ObjectLiteral): unknown {
  const plain = Object.getPrototypeOf(entity) === Object.prototype;
  return plain ? getPath(entity, relation.propertyPath.split('.')) : relation.getEntityValue(entity);
}

/** SQL that has `:named` params, as the driver takes it. */
export function withPositionalParams(runner: QueryRunner, sql: string, params: ObjectLiteral): [string, unknown[]] {
  const driver = dataSourceOf(runner).driver as unknown as {
    escapeQueryWithParameters(sql: string, named: ObjectLiteral, native: ObjectLiteral): [string, unknown[]];
  };
  return driver.escapeQueryWithParameters(sql, params, {});
}

/** Runs SQL that has `:named` params. */
export function query(
  runner: QueryRunner,
  sql: string,
  params: ObjectLiteral,
  onParams?: (list: object) => void,
): Promise<QueryResult> {
  const [text, values] = withPositionalParams(runner, sql, params);
  onParams?.(values);
  return runner.query(text, values, true);
}

/** 1 inside a transaction, and one more for each of TypeORM's savepoints. */
export function transactionDepth(runner: QueryRunner): number {
  return (runner as unknown as { transactionDepth: number }).transactionDepth;
}

/** Whether any of the DataSource's subscribers has one of these methods. */
export function subscribesTo({ subscribers }: DataSource, ...names: (keyof EntitySubscriberInterface)[]): boolean {
  return subscribers.some((subscriber) => names.some((name) => name in subscriber));
}

/** The prototype of the driver's QueryRunners, whose class TypeORM does not hand out. */
export function runnerPrototype({ driver }: DataSource): object {
  return Object.getPrototypeOf(driver.createQueryRunner('master')) as object;
}

/** Tells TypeORM of a transaction that it did not start itself, or of its end. */
export function setTransactionDepth(runner: QueryRunner, depth: number): void {
  Object.assign(runner, { transactionDepth: depth, isTransactionActive: depth > 0 });
}

/** Whether a value is `MoreThan(1)` or its like, from any copy of TypeORM. */
export function isFindOperator(value: unknown): boolean {
  return isObject(value) && ['FindOperator', 'EqualOperator'].some((name) => value['@instanceof'] === Symbol.for(name));
}
