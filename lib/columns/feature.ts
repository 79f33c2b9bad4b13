// columns/ has the JSON, DateTime and custom columns. Its rule: a value loads the same on every database.
import { getMetadataArgsStorage, type EntityMetadata } from 'typeorm';
import type { Dialect } from '../dialects/dialect';
import { misconfigured } from '../errors';
import { specOf } from '../schema/column-spec';
import { converters, type Converter } from '../schema/converter';
import type { Feature } from '../schema/schema';
import { groupBy, remember } from '../support/collections';
import { shared } from '../support/process-state';
import type { ColumnMetadata } from '../typeorm/internals';
import { classOptions, classOptionsOf } from './date-time-column';
import { bindDateTime, checkZoneAndLocale } from './date-time-converter';

/** The converters of each entity class that a DataSource has started with, by property path. */
export const boundConverters = shared('bound-converters', () => new WeakMap<object, Map<string, Converter>>());

function converterOf(column: ColumnMetadata, dialect: Dialect): Converter | undefined {
  if (column.transformer) return specOf(column.transformer)?.bind(column, dialect);
  const options = classOptionsOf(column);
  const isTime = ['instant', 'date'].includes(dialect.values.kindOf(column)) && !column.isArray;
  if (!options || !isTime || column.referencedColumn || column.isVirtualProperty) return undefined;
  return bindDateTime(column, dialect, { ...options, wallTime: options.wallTime && !dialect.time.isZoned(column) });
}

function declaresDateTimes(metadata: EntityMetadata): boolean {
  return (
    classOptions.of(metadata).length > 0 ||
    metadata.allEmbeddeds.some(({ type }) => typeof type === 'function' && classOptions.ofClass(type).length > 0)
  );
}

/** Classes that share a table share a column of the same name, which TypeORM builds from the first one's options. */
function checkSharedColumns({ childEntityMetadatas: children, name }: EntityMetadata): void {
  const targets: unknown[] = children
    .filter(({ tableType }) => tableType === 'entity-child')
    .map(({ target }) => target);
  const declared =
    targets.length > 1 ? getMetadataArgsStorage().columns.filter(({ target }) => targets.includes(target)) : [];
  const print = (transformer: unknown): string =>
    String(Object.entries(specOf(transformer)?.options ?? { plain: true }).sort());
  for (const [property, columns] of groupBy(declared, ({ propertyName }) => propertyName)) {
    if (new Set(columns.map(({ options }) => print(options.transformer))).size === 1) continue;
    throw misconfigured(
      { entity: name, property },
      'Its subclasses declare this column differently, but they share it. Give each its own property name.',
    );
  }
}

function checkClassOptions(metadata: EntityMetadata): void {
  for (const options of classOptions.of(metadata)) checkZoneAndLocale(options, { entity: metadata.name });
}

/** Binds every column that carries a spec, file columns included. */
export const columnsFeature: Feature = {
  uses: (metadata) =>
    declaresDateTimes(metadata) ||
    metadata.columns.some((column) => converters.has(column) || !!specOf(column.transformer)),

  shape(metadata, dialect) {
    checkSharedColumns(metadata);
    checkClassOptions(metadata);
    for (const column of metadata.columns) {
      const converter = converters.get(column) ?? converterOf(column, dialect);
      if (!converter) continue;
      converters.set(column, converter);
      // A column whose values mean nothing without a database, such as a file, has no use for the accessors.
      const standsAlone = !column.transformer || !!specOf(column.transformer)?.standalone;
      if (typeof metadata.target === 'function' && standsAlone)
        remember(boundConverters, metadata.target, () => new Map()).set(column.propertyPath, converter);
    }
  },

  attach({ tables }) {
    for (const { metadata } of tables.flatMap(({ classes }) => classes)) checkClassOptions(metadata);
  },
};
