import {
  OptimisticLockVersionMismatchError,
  SelectQueryBuilder,
  type Driver,
  type EntityMetadata,
  type ObjectLiteral,
  type QueryRunner,
} from 'typeorm';
import { DriverUtils } from 'typeorm/driver/DriverUtils.js';
import { RawSqlResultsToEntityTransformer } from 'typeorm/query-builder/transformer/RawSqlResultsToEntityTransformer.js';
import { show } from '../errors';
import type { Column } from '../schema/column';
import { isNil, isObject, remember, setPath } from '../support/collections';
import { dataSourceOf, type ColumnMetadata } from '../typeorm/internals';
import { replace, wrap } from '../typeorm/wrap';
import type { ExpressionMap } from '../typeorm/write-builder';
import { Hydrated, richColumns, richColumnsOf } from './conversion';
import { ConnectionState } from '../connection/state';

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
  loader.rowkitFields ??= new Map();
  const fields = remember(loader.rowkitFields, aliasName, () => new Map<ColumnMetadata, Field>());
  const field = (column: ColumnMetadata): Field =>
    remember(fields, column, () => fieldOf(loader.driver, aliasName, column));
  const rawOf = (column: ColumnMetadata): unknown =>
    raw[field(column).exact in raw ? field(column).exact : field(column).alias];
  const describeRow = (): string =>
    metadata.primaryColumns.map((key) => `${key.propertyPath} = ${show(rawOf(key))}`).join(', ');
  // TypeORM asks for plain objects only to reload values after a write, and those are inflated afterwards.
  const reloading = loader.expressionMap.options.includes('create-pojo');
  const transaction = ConnectionState.find(loader.queryRunner)?.knownTransaction;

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

/** Adds to TypeORM's select list what rich columns need: their exact form, and the siblings that they are made with. */
function completeSelects(selects: Select[], aliasName: string, metadata: EntityMetadata): void {
  const { driver } = dataSourceOf(metadata);
  const path = (column: ColumnMetadata): string => `${driver.escape(aliasName)}.${driver.escape(column.databaseName)}`;
  const selectOf = (name: string): Select | undefined => selects.find((select) => select.aliasName === name);
  for (const column of richColumnsOf(metadata)) {
    const { alias, exact } = fieldOf(driver, aliasName, column.metadata);
    const select = selectOf(alias);
    if (!select) continue;
    const selection = column.converter?.codec?.select(path(column.metadata)) ?? select.selection;
    // A time keeps its plain form beside the exact one, since DISTINCT needs it for ORDER BY.
    if (column.kind === 'json') select.selection = selection;
    else if (selection !== select.selection) selects.push({ selection, aliasName: exact, virtual: select.virtual });

    for (const sibling of column.converter?.inflatesWithRow ? metadata.nonVirtualColumns : []) {
      const field = fieldOf(driver, aliasName, sibling);
      const isPlainSibling =
        sibling.embeddedMetadata === column.metadata.embeddedMetadata &&
        !sibling.isVirtualProperty &&
        !richColumns.has(sibling);
      const { values } = column.dialect;
      const kind = isPlainSibling && !values.isSpatial(sibling) ? values.kindOf(sibling) : undefined;
      if (!kind || kind === 'bytes' || selectOf(field.alias) || selectOf(field.exact)) continue;
      const exactly = kind === 'json' ? values.select(sibling, path(sibling)) : path(sibling);
      selects.push({ selection: exactly, aliasName: field.exact, virtual: select.virtual });
    }
  }
}

interface Selecting {
  expressionMap: ExpressionMap & { lockMode?: string; lockVersion?: unknown };
  /** Set while the builder makes the SQL from which it will load entities. */
  rowkitLoading?: boolean;
  getRawAndEntities(): Promise<{ entities: ObjectLiteral[] }>;
}

/** Makes `find` read rich columns exactly, and inflate them with their row at hand. */
export function wrapLoading(): void {
  const { prototype } = SelectQueryBuilder;
  type Load = (this: Selecting, runner: QueryRunner) => Promise<unknown>;
  wrap(prototype, 'loadRawResults', function (load: Load, runner) {
    // For a paged join, 0.3 loads through a clone that has lost `queryEntity` and gained a condition.
    this.rowkitLoading = this.expressionMap.queryEntity || !!this.expressionMap.extraAppendedAndWhereCondition;
    try {
      return load.call(this, runner);
    } finally {
      this.rowkitLoading = false;
    }
  });

  type BuildSelects = (this: Selecting, aliasName: string, metadata: EntityMetadata) => Select[];
  wrap(prototype, 'buildEscapedEntityColumnSelects', function (build: BuildSelects, aliasName, metadata) {
    const selects = build.call(this, aliasName, metadata);
    if (this.rowkitLoading && richColumnsOf(metadata).length > 0) completeSelects(selects, aliasName, metadata);
    return selects;
  });

  // The optimistic lock in `getOne` of TypeORM (0.3.20 to 1.1) calls `getTime()` on the update date.
  wrap(prototype, 'getOne', function (getOne: (this: Selecting) => Promise<ObjectLiteral | null>) {
    const { lockMode, lockVersion, mainAlias } = this.expressionMap;
    const column =
      lockMode === 'optimistic' && mainAlias?.hasMetadata ? mainAlias.metadata.updateDateColumn : undefined;
    if (!column || !richColumns.has(column) || !isObject(lockVersion)) return getOne.call(this);
    return this.getRawAndEntities().then(({ entities: [entity = null] }) => {
      const [expected, actual] = [lockVersion, entity && column.getEntityValue(entity)].map(
        (time) => new Date(Number(time)),
      ) as [Date, Date];
      if (entity && +actual !== +expected)
        throw new OptimisticLockVersionMismatchError(column.entityMetadata.name, expected, actual);
      return entity;
    });
  });

  type Transform = (
    this: Loader,
    rows: ObjectLiteral[],
    alias: { name: string },
    entity: ObjectLiteral,
    metadata: EntityMetadata,
  ) => boolean;
  replace<Transform>(
    RawSqlResultsToEntityTransformer.prototype,
    'transformColumns',
    (transform) =>
      function (rows, alias, entity, metadata) {
        const rich = richColumnsOf(metadata);
        const given = rich.length > 0 && rows[0] ? [inflateRow(this, rows[0], alias.name, metadata, rich)] : rows;
        return transform.call(this, given, alias, entity, metadata);
      },
  );
}
