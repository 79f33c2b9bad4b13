import { unsupportedWrite } from '../errors';
import type { Schema } from '../schema/schema';
import type { Table } from '../schema/table';
import type { Builder, ExpressionMap } from '../typeorm/write-builder';
import { hooksOn } from '../writes/core/draft';
import { ChangeStatement } from '../writes/statements/change-statement';
import { overwrittenColumns } from '../writes/statements/conflict-plan';
import { STORED_VALUES } from '../writes/core/assignment';

/** Whether a statement that goes to the table under another name would get past the history, hooks, files or cascades of `sameTableEntity`. */
function escapes(sameTableEntity: Table, own: Table | undefined, { queryType, valuesSet }: ExpressionMap): boolean {
  if (sameTableEntity.hasFeatures || (sameTableEntity.needsSubscriber && !own?.needsSubscriber)) return true;
  if (queryType === 'delete')
    return sameTableEntity.deleteCascades.some(
      (reference) => !own?.deleteCascades.some(({ child }) => child === reference.child),
    );
  const isSet = ({ metadata }: Table['keys'][number]): boolean =>
    [metadata.databaseName, metadata.propertyName].some((name) => name in (valuesSet ?? {}));
  return queryType === 'update' && sameTableEntity.updateCascades.some(({ referenced }) => referenced.some(isSet));
}

/** The observers of another entity on the same table hear of a write, but its hooks cannot run. */
function refuseSkippedHooks(schema: Schema, table: Table, builder: Builder): Table {
  const { queryType } = builder.expressionMap;
  for (const sameTableEntity of schema.tablesAt(table.metadata.tablePath)) {
    if (sameTableEntity === table || !sameTableEntity.hasHooks) continue;
    const set =
      queryType === 'update' ? new ChangeStatement(builder, table).columns() : overwrittenColumns(table, builder);
    const skipped = set.find((column) =>
      hooksOn(sameTableEntity, column).some((hook) => !hooksOn(table, column).includes(hook)),
    );
    if (skipped)
      throw unsupportedWrite(
        skipped.place,
        `A change to a column on which ${sameTableEntity.name} has hooks`,
        `Write through ${sameTableEntity.name}.`,
      );
  }
  return table;
}

/** The table that a builder writes, if the library has any business there. */
export function tableOf(schema: Schema, builder: Builder): Table | undefined {
  const map = builder.expressionMap;
  const table = map.mainAlias?.hasMetadata ? schema.find(map.mainAlias.metadata) : undefined;
  if (table?.hasFeatures) return refuseSkippedHooks(schema, table, builder);
  const path = table ? table.metadata.tablePath : map.mainAlias?.tablePath;
  const sameTableEntity = schema.tablesAt(path ?? '').find((other) => other !== table && escapes(other, table, map));
  if (sameTableEntity)
    throw unsupportedWrite(
      { entity: sameTableEntity.name },
      `A write to its table as '${table?.name ?? path}'`,
      `Write through ${sameTableEntity.name}.`,
    );
  return table?.needsLibrary || STORED_VALUES.get(map) ? table : undefined;
}

export function refuseUninterceptable(table: Table, { expressionMap: map }: Builder): void {
  const writes = ({ queryBuilder }: { queryBuilder: Builder | string }): boolean =>
    typeof queryBuilder === 'string'
      ? table.dialect.read(queryBuilder).changesRows
      : queryBuilder.expressionMap.queryType !== 'select';
  if (map.commonTableExpressions.some(writes)) {
    throw unsupportedWrite(
      { entity: table.name },
      'A statement whose CTE also writes',
      'Run the two writes one after the other in a transaction.',
    );
  }
  if (Object.keys(map.nativeParameters ?? {}).length > 0) {
    throw unsupportedWrite({ entity: table.name }, 'A statement with native parameters', 'Use setParameters().');
  }
}
