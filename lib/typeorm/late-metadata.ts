import type { ColumnOptions, EntityMetadata } from 'typeorm';
import { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { IndexMetadata } from 'typeorm/metadata/IndexMetadata.js';
import { dataSourceOf } from './internals';

/** Gives an entity a column after its metadata has been built, when more is known than a decorator can know. */
export function addColumn(metadata: EntityMetadata, name: string, options: ColumnOptions): ColumnMetadata {
  const dataSource = dataSourceOf(metadata);
  const args = { target: metadata.target, propertyName: name, mode: 'regular', options: { ...options, name } };
  // TypeORM 0.3 takes the DataSource as `connection`.
  const given: unknown = { dataSource, connection: dataSource, entityMetadata: metadata, args };
  const column = new ColumnMetadata(given as ConstructorParameters<typeof ColumnMetadata>[0]).build(dataSource);
  metadata.registerColumn(column);
  return column;
}

/** The same for an index. */
export function addIndex(metadata: EntityMetadata, properties: string[], where?: string): void {
  const index = new IndexMetadata({
    entityMetadata: metadata,
    args: { target: metadata.target, columns: properties, where },
  });

  metadata.indices.push(index.build(dataSourceOf(metadata).namingStrategy));
}
