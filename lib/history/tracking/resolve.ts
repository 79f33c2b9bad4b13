import type { EntityMetadata } from 'typeorm';
import type { EntityClass } from '../../schema/declarations';
import { rootOf } from '../../typeorm/internals';
import type { RowEvent } from '../events/row-event';
import { trackingOf, trackings, type Tracking } from './tracked';
import { coveringDeclaration, type TracksAllOptions } from './tracks-all';

/** How an entity is tracked, by its own declaration or by `@TracksAll`. */
export interface Resolved extends Tracking {
  /** Set where `options` have yet to be worked out from it, for the entity's columns. */
  covering?: TracksAllOptions;
}

/** Whether a class has a declaration other than those of `parent`. */
function declaresMore(metadata: EntityMetadata, parent: EntityMetadata): boolean {
  return trackings.of(metadata).some((tracking) => !trackings.of(parent).includes(tracking));
}

/** A second entity on a table gets no second history of the same name, unless it asks for one itself. */
function standsBack(metadata: EntityMetadata, all: readonly EntityMetadata[]): boolean {
  const root = rootOf(metadata);
  const mappings = all.filter((other) => rootOf(other) === other && other.tablePath === root.tablePath);
  if (trackings.of(metadata).length > 0) {
    const isParent = ({ target }: EntityMetadata): boolean =>
      typeof target === 'function' && typeof root.target === 'function' && root.target.prototype instanceof target;
    return mappings.some((other) => isParent(other) && !declaresMore(metadata, other));
  }
  if (mappings.length === 1) return false;
  const covered = mappings.filter((other) => coveringDeclaration(other, all));
  const first =
    mappings.find((other) => trackings.of(other).length > 0) ??
    covered.find(({ synchronize }) => synchronize) ??
    covered[0];
  return first !== root;
}

export function resolveTracking(metadata: EntityMetadata, all: readonly EntityMetadata[]): Resolved | undefined {
  const own = trackingOf(metadata);
  const found = own ? undefined : coveringDeclaration(metadata, all);
  if (!(own ?? found) || standsBack(metadata, all)) return undefined;
  return found
    ? { events: () => found.events.target as EntityClass<RowEvent>, options: {}, covering: found.options }
    : own;
}
