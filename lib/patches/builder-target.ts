import { unsupportedWrite } from '../errors';
import { updateCascadesOf } from '../schema/references';
import type { Schema } from '../schema/schema';
import type { Table } from '../schema/table';
import { dataSourceOf, subscribesTo } from '../typeorm/internals';
import type { Builder, ExpressionMap } from '../typeorm/write-builder';
import { filledColumns, isConcerned } from '../writes/core/concern';
import { hooksOn } from '../writes/core/draft';
import type { SavePhase } from '../writes/save/save-phase';
import { ChangeStatement } from '../writes/statements/change-statement';
import type { Subjects } from '../writes/statements/save-subject';
import { STORED_VALUES } from '../writes/statements/stored-values';

/** Whether a statement that goes to the table under another name would get past what `twin` follows. */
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
  const { queryType, onUpdate } = builder.expressionMap;
  for (const sameTableEntity of schema.tablesAt(table.metadata.tablePath)) {
    if (sameTableEntity === table || !sameTableEntity.hasHooks) continue;
    const set =
      queryType === 'update'
        ? new ChangeStatement(builder, table).columns()
        : table.columns.filter(({ metadata }) => onUpdate?.overwrite?.includes(metadata.databaseName));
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

/** Whether listeners could still add to what a statement sets. */
export function listensBefore({ metadata }: Table): boolean {
  return (
    subscribesTo(dataSourceOf(metadata), 'beforeInsert', 'beforeUpdate') ||
    metadata.listeners.some(({ type }) => type === 'before-insert' || type === 'before-update')
  );
}

/** Whether a statement on a table that triggers record touches its hooks or files. */
function concernsPipeline(table: Table, builder: Builder, subjects: Subjects | undefined): boolean {
  const { queryType, onUpdate, onConflict, insertFromSelect, callListeners } = builder.expressionMap;
  if (queryType === 'delete') return true;
  if (queryType !== 'insert' && queryType !== 'update') return isConcerned(table, []);
  if ((callListeners && listensBefore(table)) || onConflict || insertFromSelect) return true;
  if (queryType === 'update')
    return isConcerned(table, new ChangeStatement(builder, table, subjects).columns(), 'update');
  const overwritten = table.columns.filter(({ metadata }) => onUpdate?.overwrite?.includes(metadata.databaseName));
  const stored = STORED_VALUES.get(builder.expressionMap);
  return (
    isConcerned(table, stored ? [...stored.keys()] : filledColumns(table, builder.getValueSets())) ||
    (!!onUpdate && isConcerned(table, overwritten, 'update'))
  );
}

/** Whether the statement must be followed row by row, in a transaction. */
export function isFollowed(table: Table, builder: Builder, phase?: SavePhase): boolean {
  const { queryType, onUpdate, onConflict } = builder.expressionMap;
  const subjects = phase?.subjects;
  const isSpared = table.usesTriggers && !phase?.batch && !concernsPipeline(table, builder, subjects);
  if (table.hasObservers && !isSpared) return true;
  if (queryType === 'delete') return table.deleteCascades.length > 0;
  if (queryType === 'insert')
    return !!(onUpdate ?? onConflict) && ((table.hasHooks && !isSpared) || table.updateCascades.length > 0);
  if (queryType !== 'update') return false;
  if (table.hasHooks && !isSpared) return true;
  const statement = new ChangeStatement(builder, table, subjects);
  const columns = statement.columns();
  return (
    updateCascadesOf(table, columns).length > 0 ||
    (!statement.subject && columns.some((column) => column.converter?.deflatesWithRow))
  );
}

export function refuseUninterceptable(table: Table, { expressionMap: map }: Builder): void {
  const writes = ({ queryBuilder }: { queryBuilder: Builder | string }): boolean =>
    typeof queryBuilder === 'string'
      ? /^\s*(insert|update|delete|merge)\b/i.test(queryBuilder)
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

/** Whether listeners hear of a write once it has run. */
export function listensAfter({ dataSource }: Schema, { metadata }: Table): boolean {
  return (
    subscribesTo(dataSource, 'afterInsert', 'afterUpdate', 'afterRemove', 'afterSoftRemove', 'afterRecover') ||
    metadata.listeners.some(({ type }) => /^after-(?!load)/.test(type))
  );
}
