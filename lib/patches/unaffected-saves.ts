import type { EntityMetadata, QueryRunner } from 'typeorm';
import { SUBSCRIBER_OPTIONS } from '../connection/options';
import type { Schema } from '../schema/schema';
import { remember } from '../support/collections';
import { shared } from '../support/process-state';

const saveTargets = shared('save-saveTargets', () => new WeakMap<EntityMetadata, EntityMetadata[]>());

/** Private connections on which only plain TypeORM will run, so that nothing has to take turns on them. */
export const plainRunners = shared('plain-runners', () => new WeakSet<QueryRunner>());

/** The entities that a `save()` of this one could write. */
function saveTargetsOf(metadata: EntityMetadata): EntityMetadata[] {
  const reached = new Set([metadata]);
  for (const { relations, childEntityMetadatas } of reached) {
    for (const child of childEntityMetadatas) reached.add(child);
    for (const { inverseEntityMetadata, junctionEntityMetadata } of relations) {
      reached.add(inverseEntityMetadata).add(junctionEntityMetadata ?? inverseEntityMetadata);
    }
  }
  return [...reached];
}

/** Whether a `save()` of these entities can reach nothing of ours, nor a subscriber that could. */
export function isUnaffectedSave(schema: Schema, entities: Iterable<EntityMetadata>): boolean {
  for (const metadata of entities) {
    if (remember(saveTargets, metadata, () => saveTargetsOf(metadata)).some((each) => schema.find(each)?.needsLibrary))
      return false;
  }
  return schema.dataSource.subscribers.every((subscriber) => SUBSCRIBER_OPTIONS in subscriber);
}
