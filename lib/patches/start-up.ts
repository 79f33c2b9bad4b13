import type { EntityMetadata } from 'typeorm';
import { ConnectionMetadataBuilder } from 'typeorm/connection/ConnectionMetadataBuilder.js';
import { EntityMetadataBuilder } from 'typeorm/metadata-builder/EntityMetadataBuilder.js';
import { features, prepareSchema } from '../schema/schema';
import { dataSourceOf, type MetadataArgsStorage } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';

/** Gives the features their moments while a DataSource initializes: the driver is known, and nothing is synchronized. */
export function wrapStartUp(): void {
  type Build = (this: { metadataArgsStorage: MetadataArgsStorage }, classes?: unknown[]) => EntityMetadata[];
  wrap(EntityMetadataBuilder.prototype, 'build', function (build: Build, classes) {
    for (const feature of features) feature.declare?.(this.metadataArgsStorage);
    return build.call(this, classes);
  });

  type BuildAll = (this: object, entities: unknown[]) => Promise<EntityMetadata[]>;
  wrap(ConnectionMetadataBuilder.prototype, 'buildEntityMetadatas', async function (build: BuildAll, entities) {
    const metadatas = await build.call(this, entities);
    await prepareSchema(dataSourceOf(this), metadatas);
    return metadatas;
  });
}
