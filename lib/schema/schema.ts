// schema/ describes a DataSource's tables, columns and foreign keys. Its rule: it is built at start-up, and no write changes it.
import { DataSource, type EntityMetadata, type EntitySchema } from 'typeorm';
import type { MetadataArgsStorage } from 'typeorm/metadata-args/MetadataArgsStorage.js';
import { optionsOf } from '../connection/options';
import type { Dialect } from '../dialects/dialect';
import { dialectFor } from '../dialects/dialect-for';
import { otherTypeorm } from '../errors';
import { remember } from '../support/collections';
import { shared, Slot } from '../support/process-state';
import { rootOf } from '../typeorm/internals';
import { assertInternals } from '../typeorm/wrap';
import { converters } from './converter';
import { declarationChecks, declarationRevision } from './declarations';
import { linkTables, markCascades } from './references';
import { Table } from './table';

/** History, hooks, columns and files each plug into a DataSource as one of these. */
export interface Feature {
  uses(metadata: EntityMetadata): boolean;
  /** Adds to TypeORM's declarations before it builds metadata from them. */
  declare?(storage: MetadataArgsStorage): void;
  /** Makes, through `build`, entities of its own that go with the DataSource's. */
  addEntities?(
    metadatas: readonly EntityMetadata[],
    build: (schemas: EntitySchema[]) => Promise<EntityMetadata[]>,
  ): Promise<EntityMetadata[]>;
  /** Settles column types and converters, once, before TypeORM validates or synchronizes them. */
  shape?(metadata: EntityMetadata, dialect: Dialect, all: readonly EntityMetadata[]): void;
  /** Checks the declarations and adds observers to the tables. */
  attach?(schema: Schema): void;
}

export const features = shared('features', (): Feature[] => []);

/** What the library knows about one DataSource that uses it. */
export class Schema {
  readonly tables: Table[] = [];
  private readonly byMetadata = new Map<EntityMetadata, Table>();
  private readonly byPath = new Map<string, Table[]>();

  constructor(
    readonly dataSource: DataSource,
    readonly dialect: Dialect,
    metadatas: readonly EntityMetadata[],
  ) {
    for (const metadata of metadatas.filter((candidate) => rootOf(candidate) === candidate)) {
      const table = new Table(metadata, dialect);
      this.tables.push(table);
      for (const rowClass of table.classes) this.byMetadata.set(rowClass.metadata, table);
      const qualified = `${metadata.schema ?? dialect.names.defaultSchema}.${metadata.tableName}`;
      for (const path of new Set([metadata.tablePath, qualified]))
        remember(this.byPath, dialect.names.foldName(path), () => []).push(table);
    }
    linkTables(this.byMetadata);
    for (const feature of features) feature.attach?.(this);
    for (const table of this.tables)
      table.hasFeatures ||=
        table.usesTriggers && this.tablesAt(table.metadata.tablePath).some(({ hasFeatures }) => hasFeatures);
    for (const table of this.tables) {
      table.sameTableEntities = table.hasFeatures
        ? this.tablesAt(table.metadata.tablePath).filter(
            (other) => other !== table && other.hasFeatures && other.hasObservers,
          )
        : [];
      table.hasObservers ||= table.sameTableEntities.length > 0;
    }
    markCascades(this.tables);
  }

  find(metadata: EntityMetadata): Table | undefined {
    return this.byMetadata.get(metadata);
  }

  table(metadata: EntityMetadata): Table {
    return this.byMetadata.get(metadata) as Table;
  }

  /** The entities that are mapped to the table at a path. There may be several. */
  tablesAt(path: string): readonly Table[] {
    return this.byPath.get(this.dialect.names.foldName(path)) ?? [];
  }
}

interface Entry {
  metadatas: readonly EntityMetadata[];
  revision: number;
  schema?: Schema;
}

const entries = shared('schemas', () => new WeakMap<DataSource, Entry>());

const started = shared('data-sources', () => new Set<WeakRef<DataSource>>());

declarationChecks.set('schema', (concerns) => {
  for (const reference of started) {
    const dataSource = reference.deref();
    if (!dataSource) started.delete(reference);
    else if (dataSource.isInitialized && dataSource.entityMetadatas.some(concerns)) schemaOf(dataSource);
  }
});

function isUsed(metadatas: readonly EntityMetadata[]): boolean {
  return metadatas.some((metadata) => features.some((feature) => feature.uses(metadata)));
}

/** A foreign-key column has copied its type from the key before that was settled, so it is copied again. */
function followReferencedColumns(metadatas: readonly EntityMetadata[]): void {
  for (const metadata of metadatas) {
    const joins = metadata.relations.flatMap((relation) => (relation.isWithJoinColumn ? relation.joinColumns : []));
    for (const column of [...metadata.columns, ...joins]) {
      let key = column;
      for (const seen = new Set(); key.referencedColumn && !seen.has(key); key = key.referencedColumn) seen.add(key);
      const converter = converters.get(key);
      if (key === column || !converter) continue;
      Object.assign(column, { type: key.type, precision: key.precision });
      converters.set(column, converter);
    }
  }
}

/** Runs while a DataSource initializes: settles column types and makes the start-up checks. */
export async function prepareSchema(dataSource: DataSource, metadatas: readonly EntityMetadata[]): Promise<void> {
  const entry: Entry = { metadatas, revision: declarationRevision() };
  if (isUsed(metadatas)) {
    assertInternals();
    const dialect = dialectFor(dataSource);
    // Tools build the metadata without connecting.
    if (dataSource.isInitialized) await dialect.inspect?.();
    for (const feature of features) for (const metadata of metadatas) feature.shape?.(metadata, dialect, metadatas);
    followReferencedColumns(metadatas);
    entry.schema = new Schema(dataSource, dialect, metadatas);
  } else if (optionsOf(dataSource)) {
    // A subscriber on an unsupported driver is refused, even before any entity uses it.
    dialectFor(dataSource);
  }
  if (!entries.has(dataSource)) started.add(new WeakRef(dataSource));
  entries.set(dataSource, entry);
}

/** Makes the declarations that cannot be made at a known moment, such as hooks on providers that are still being built. */
export const LATE_DECLARATIONS = new Slot<DataSource, () => void>('late-declarations');

/** The DataSource's schema, with any declarations made since start-up; `undefined` if it uses none of the library. */
export function schemaOf(dataSource: DataSource): Schema | undefined {
  LATE_DECLARATIONS.get(dataSource)?.();
  let entry = entries.get(dataSource);
  if (!entry) {
    if (!dataSource.isInitialized || dataSource.entityMetadatas.length === 0) return undefined;
    if (!(dataSource instanceof DataSource)) throw otherTypeorm();
    entries.set(dataSource, (entry = { metadatas: dataSource.entityMetadatas, revision: -1 }));
  }
  if (entry.revision !== declarationRevision()) {
    if (isUsed(entry.metadatas)) {
      entry.schema = new Schema(dataSource, dialectFor(dataSource), entry.metadatas);
    }
    entry.revision = declarationRevision();
  }
  return entry.schema;
}
