import type { EntityMetadata } from 'typeorm';
import type { EntityClass } from '../../schema/declarations';
import { sortedBy } from '../../support/collections';
import { rootOf } from '../../typeorm/internals';
import type { RowEvent } from '../events/row-event';
import { trackingOf, trackings, type Tracking } from './tracked';
import { coveringDeclaration, overridesFor, type TracksAllOptions } from './tracks-all';

/** How an entity is tracked, by its own declaration or by `@TracksAll`. */
export interface Resolved extends Tracking {
  /** Set where `options` have yet to be worked out from it, for the entity's columns. */
  covering?: TracksAllOptions;
}

/** Whether a class has a declaration other than those of `parent`. */
function declaresMore(metadata: EntityMetadata, parent: EntityMetadata): boolean {
  return trackings.of(metadata).some((tracking) => !trackings.of(parent).includes(tracking));
}

function entitiesOnTableOf(metadata: EntityMetadata, all: readonly EntityMetadata[]): EntityMetadata[] {
  return all.filter((other) => rootOf(other) === other && other.tablePath === metadata.tablePath);
}

/** A subclass on its parent's table gets no second history of the same name, unless it asks for one itself. */
function onlyInherits(metadata: EntityMetadata, all: readonly EntityMetadata[]): boolean {
  const own = rootOf(metadata).target;
  const isParent = ({ target }: EntityMetadata): boolean =>
    typeof target === 'function' && typeof own === 'function' && own.prototype instanceof target;
  return entitiesOnTableOf(metadata, all).some((other) => isParent(other) && !declaresMore(metadata, other));
}

/** Of several entities on one table, one has the table's name for its history, whatever order they are listed in. */
function historyName(metadata: EntityMetadata, all: readonly EntityMetadata[]): string | undefined {
  const root = rootOf(metadata);
  const mappings = entitiesOnTableOf(metadata, all);
  const tracked =
    mappings.length > 1 ? mappings.filter((other) => trackingOf(other) ?? coveringDeclaration(other, all)) : [];
  const [first = root] = sortedBy(
    tracked,
    (other) => `${Number(!trackingOf(other))}${Number(!other.synchronize)}${other.name}`,
  );
  return first === root ? undefined : `${root.tableName}.${root.name}`;
}

export function resolveTracking(metadata: EntityMetadata, all: readonly EntityMetadata[]): Resolved | undefined {
  const own = trackingOf(metadata);
  if (own) return onlyInherits(metadata, all) ? undefined : own;
  const found = coveringDeclaration(metadata, all);
  const events = (): EntityClass<RowEvent> => found?.events.target as EntityClass<RowEvent>;
  if (!found) return undefined;
  const { name = historyName(metadata, all), renamed } = overridesFor(metadata, found.options);
  return { events, options: { name, renamed }, covering: found.options };
}
