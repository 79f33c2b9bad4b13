import {
  InsertQueryBuilder,
  QueryBuilder,
  type EntityMetadata,
  type ObjectLiteral,
  type QueryRunner,
  type SelectQueryBuilder,
} from 'typeorm';
import { copyOf } from '../support/collections';
import type { ColumnMetadata } from './internals';
import { SoftDeleteQueryBuilder } from 'typeorm/query-builder/SoftDeleteQueryBuilder.js';
import { expectMethods } from './wrap';
import type { QueryExpressionMap } from 'typeorm/query-builder/QueryExpressionMap.js';
import { ReturningResultsEntityUpdator } from 'typeorm/query-builder/ReturningResultsEntityUpdator.js';

export interface OnUpdate {
  overwrite?: string[];
  columns?: string[];
  conflict?: string[] | string;
  indexPredicate?: string;
  skipUpdateIfNoValuesChanged?: boolean;
  overwriteCondition?: unknown[];
}

export interface ExpressionMap {
  queryType: string;
  mainAlias?: { hasMetadata: boolean; metadata: EntityMetadata; tablePath?: string };
  valuesSet?: ObjectLiteral | ObjectLiteral[];
  wheres: unknown[];
  whereEntities: ObjectLiteral[];
  limit?: number;
  comment?: string;
  returning?: string | string[];
  extraReturningColumns: ColumnMetadata[];
  callListeners: boolean;
  useTransaction: boolean;
  queryEntity: boolean;
  extraAppendedAndWhereCondition: string;
  options: string[];
  parameters: ObjectLiteral;
  nativeParameters?: ObjectLiteral;
  locallyGenerated: Record<number, ObjectLiteral>;
  commonTableExpressions: { queryBuilder: Builder | string }[];
  insertFromSelect?: SelectQueryBuilder<ObjectLiteral>;
  onIgnore: boolean;
  onConflict?: string;
  onUpdate?: OnUpdate;
}

/** The parts of TypeORM's write builders that the library uses, most of them protected. */
export interface Builder {
  expressionMap: ExpressionMap;
  queryRunner?: QueryRunner;
  getQuery(): string;
  getParameters(): ObjectLiteral;
  getQueryAndParameters(): [string, unknown[]];
  replacePropertyNamesForTheWholeQuery(sql: string): string;
  createComment(): string;
  createCteExpression(): string;
  createWhereExpression(): string;
  createOrderByExpression?(): string;
  createLimitExpression?(): string;
  createUpdateExpression(): string;
  createReturningExpression(type: 'insert' | 'update' | 'delete'): string;
  createPropertyPath(metadata: EntityMetadata, values: ObjectLiteral): string[];
  getInsertedColumns(): ColumnMetadata[];
  getValueSets(): ObjectLiteral[];
}

/** A builder that can be changed without touching the caller's. `clone()` in 0.3.20 to 1.1 loses parts of an INSERT. */
export function copyBuilder(builder: Builder): Builder {
  return copyOf(builder, { expressionMap: copyOf(builder.expressionMap) });
}

/** The list that TypeORM's own statement would have after RETURNING. */
export function returningOf(builder: Builder, type: 'insert' | 'update' | 'delete'): string {
  const list = builder.createReturningExpression(type);
  return typeof builder.expressionMap.returning === 'string'
    ? builder.replacePropertyNamesForTheWholeQuery(list)
    : list;
}

/** What gives a statement's generated values to its entities, and reads them where it has returned none. */
export function resultReader(runner: QueryRunner, map: ExpressionMap): ReturningResultsEntityUpdator {
  return new ReturningResultsEntityUpdator(runner, map as unknown as QueryExpressionMap);
}

/** Whether TypeORM reads the column back after the UPDATE of a `save()`. */
export function isReloadedAfterUpdate({ isVersion, isUpdateDate, asExpression }: ColumnMetadata): boolean {
  return isVersion || isUpdateDate || asExpression !== undefined;
}

/** Takes our aliases out of returned rows, which are then as TypeORM asked for them. */
export function withoutAliases(rows: readonly ObjectLiteral[], aliases: readonly string[]): ObjectLiteral[] {
  const names = Object.keys(rows[0] ?? {}).filter((name) => !aliases.includes(name));
  return rows.map((row) => {
    const kept: ObjectLiteral = {};
    for (const name of names) kept[name] = row[name] as unknown;
    return kept;
  });
}

/** Has start-up check the private methods that `Builder` declares. */
export function expectBuilderMethods(): void {
  expectMethods(QueryBuilder.prototype, [
    'replacePropertyNamesForTheWholeQuery',
    'createComment',
    'createWhereExpression',
    'createReturningExpression',
    'createPropertyPath',
  ]);
  expectMethods(InsertQueryBuilder.prototype, ['getInsertedColumns', 'getValueSets']);
  expectMethods(SoftDeleteQueryBuilder.prototype, [
    'createUpdateExpression',
    'createOrderByExpression',
    'createLimitExpression',
  ]);
}
