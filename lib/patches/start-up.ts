import type { EntityMetadata } from 'typeorm';
import { ConnectionMetadataBuilder } from 'typeorm/connection/ConnectionMetadataBuilder.js';
import type { MetadataArgsStorage } from 'typeorm/metadata-args/MetadataArgsStorage.js';
import { EntityMetadataBuilder } from 'typeorm/metadata-builder/EntityMetadataBuilder.js';
import { KEPT_SUBSCRIBERS } from '../connection/options';
import { features, prepareSchema } from '../schema/schema';
import { dataSourceOf } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';
import { ownBuilds } from './other-copies';

/** Gives the features their moments while a DataSource initializes: the driver is known, and nothing is synchronized. */
export function wrapStartUp(): void {
  type Build = (this: { metadataArgsStorage: MetadataArgsStorage }, classes?: unknown[]) => EntityMetadata[];
  wrap(EntityMetadataBuilder.prototype, 'build', function (build: Build, classes) {
    for (const feature of features) feature.declare?.(this.metadataArgsStorage);
    ownBuilds.count++;
    try {
      return build.call(this, classes);
    } finally {
      ownBuilds.count--;
    }
  });

  type BuildSubscribers = (this: object, listed: unknown) => Promise<unknown[]>;
  wrap(ConnectionMetadataBuilder.prototype, 'buildSubscribers', async function (build: BuildSubscribers, listed) {
    ownBuilds.count++;
    const subscribers = await build.call(this, listed).finally(() => ownBuilds.count--);
    return [...subscribers, ...(KEPT_SUBSCRIBERS.get(dataSourceOf(this)) ?? [])];
  });

  type BuildAll = (this: object, entities: unknown[]) => Promise<EntityMetadata[]>;
  wrap(ConnectionMetadataBuilder.prototype, 'buildEntityMetadatas', async function (build: BuildAll, entities) {
    const metadatas = await build.call(this, entities);
    for (const feature of features)
      metadatas.push(...((await feature.addEntities?.(metadatas, (schemas) => build.call(this, schemas))) ?? []));
    await prepareSchema(dataSourceOf(this), metadatas);
    return metadatas;
  });
}
