import { SelectQueryBuilder, type Driver, type EntityMetadata, type ObjectLiteral, type QueryRunner } from 'typeorm';
import { DriverUtils } from 'typeorm/driver/DriverUtils.js';
import { RawSqlResultsToEntityTransformer } from 'typeorm/query-builder/transformer/RawSqlResultsToEntityTransformer.js';
import { isNil, remember, setPath } from '../collections';
import { show } from '../errors';
import type { Column } from '../schema/column';
import { shared } from '../shared';
import { openTransaction } from '../writes/transaction';
import type { ExpressionMap } from './builder';
import { Hydrated, richColumns } from './conversion';
import { sourceOf, type ColumnMetadata } from './internals';
import { wrap } from './wrap';

interface Loader {
  driver: Driver;
  queryRunner?: QueryRunner;
  expressionMap: ExpressionMap;
  rowkitFields?: Map<string, Map<ColumnMetadata, Field>>;
}

interface Field {
  alias: string;
  exact: string;
}

interface Select {
  selection: string;
  aliasName?: string;
  virtual?: boolean;
}

const richByEntity = shared('rich-by-entity', () => new WeakMap<EntityMetadata, Column[]>());

function richColumnsOf(metadata: EntityMetadata): Column[] {
  return remember(richByEntity, metadata, () =>
    metadata.columns
      .flatMap((column) => (column.isVirtual ? [] : (richColumns.get(column) ?? [])))
      .sort((a, b) => Number(!!a.converter?.inflatesWithRow) - Number(!!b.converter?.inflatesWithRow)),
  );
}

function fieldOf(driver: Driver, aliasName: string, column: ColumnMetadata): Field {
  return {
    alias: DriverUtils.buildAlias(driver, undefined, aliasName, column.databaseName),
    exact: DriverUtils.buildAlias(driver, undefined, aliasName, column.databaseName, 'rowkit'),
  };
}

/** A copy of a raw row in which each rich value is already inflated. */
function inflateRow(
  loader: Loader,
  raw: ObjectLiteral,
  aliasName: string,
  metadata: EntityMetadata,
  rich: Column[],
): ObjectLiteral {
  const fields = remember(
    (loader.rowkitFields ??= new Map()),
    aliasName,
    () => new Map<ColumnMetadata, Field>(),
  ) as Map<ColumnMetadata, Field>;
  const field = (column: ColumnMetadata): Field =>
    remember(fields, column, () => fieldOf(loader.driver, aliasName, column));
  const rawOf = (column: ColumnMetadata): unknown => raw[field(column).exact] ?? raw[field(column).alias];
  const describeRow = (): string =>
    metadata.primaryColumns.map((key) => `${key.propertyPath} = ${show(rawOf(key))}`).join(', ');
  // TypeORM asks for plain objects only to reload values after a write, and those are inflated afterwards.
  const reloading = loader.expressionMap.options.includes('create-pojo');
  const transaction = loader.queryRunner && openTransaction(loader.queryRunner);

  const siblings: ObjectLiteral | undefined = !reloading && rich.at(-1)?.converter?.inflatesWithRow ? {} : undefined;
  for (const column of siblings ? metadata.columns : []) {
    const value = rawOf(column);
    if (value === undefined || column.isVirtual || richColumns.has(column)) continue;
    setPath(
      siblings as ObjectLiteral,
      column.propertyPath.split('.'),
      loader.driver.prepareHydratedValue(value, column),
    );
  }

  const copy = { ...raw };
  for (const column of rich) {
    let value = rawOf(column.metadata);
    if (!isNil(value)) {
      const row = siblings && (column.holderIn(siblings) ?? {});
      if (!reloading) value = column.load(value, { row, describeRow, transaction });
      copy[field(column.metadata).alias] = new Hydrated(value);
    }
    if (siblings && value !== undefined) setPath(siblings, column.steps, value);
  }
  return copy;
}

/** Makes `find` read rich columns exactly, and inflate them with their row at hand. */
export function wrapLoading(): void {
  type BuildSelects = (this: { expressionMap: ExpressionMap }, aliasName: string, metadata: EntityMetadata) => Select[];
  wrap(
    SelectQueryBuilder.prototype,
    'buildEscapedEntityColumnSelects',
    (build: BuildSelects) =>
      function (aliasName, metadata) {
        const selects = build.call(this, aliasName, metadata);
        // For a paged join, 0.3 loads through a clone that has lost `queryEntity` and gained a condition.
        if (!this.expressionMap.queryEntity && !this.expressionMap.extraAppendedAndWhereCondition) return selects;
        const { driver } = sourceOf(metadata);
        for (const column of richColumnsOf(metadata)) {
          const { alias, exact } = fieldOf(driver, aliasName, column.metadata);
          const select = selects.find((candidate) => candidate.aliasName === alias);
          const selection = select && column.converter?.codec?.select(`${driver.escape(aliasName)}.${column.sql}`);
          if (!select || !selection || selection === select.selection) continue;
          // A time keeps its plain form beside the exact one, since DISTINCT needs it for ORDER BY.
          if (column.kind === 'json') select.selection = selection;
          else selects.push({ selection, aliasName: exact, virtual: select.virtual });
        }
        return selects;
      },
  );

  type Transform = (
    this: Loader,
    rows: ObjectLiteral[],
    alias: { name: string },
    entity: ObjectLiteral,
    metadata: EntityMetadata,
  ) => boolean;
  wrap(
    RawSqlResultsToEntityTransformer.prototype,
    'transformColumns',
    (transform: Transform) =>
      function (rows, alias, entity, metadata) {
        const rich = richColumnsOf(metadata);
        const given = rich.length > 0 && rows[0] ? [inflateRow(this, rows[0], alias.name, metadata, rich)] : rows;
        return transform.call(this, given, alias, entity, metadata);
      },
  );
}
