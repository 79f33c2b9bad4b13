import { RowkitError } from '../errors';
import type { TrackedEntity } from '../history/reading/tracked-entity';
import { relationTree, type Related } from '../history/relations/relation-tree';
import { Audience } from '../history/search/audience';
import type { EntityRef } from '../history/search/filter';
import { hasSecretKey } from '../history/search/hidden';
import type { Mention } from '../history/search/labels';
import { findTracker } from '../history/tracking/histories';
import type { Tracker } from '../history/tracking/tracker';
import { isHashed } from '../values/row-id';
import type { Session } from '../writes/core/session';
import { href, type Query } from './address';

/** How one visitor sees the viewer. */
export interface Visit {
  entities?: readonly EntityRef[];
  /** The zone in which times are shown and typed, and whether the visitor chose it. */
  zone: string;
  choseZone?: boolean;
  mayUndo?: boolean;
}

/** What one request may be shown, and how. */
export class Scope extends Audience {
  readonly zone: string;
  readonly mayUndo: boolean;
  /** The parameters that every link and form passes on. */
  readonly carried: Query;

  constructor(
    readonly session: Session,
    { entities, zone, choseZone, mayUndo = false }: Visit,
  ) {
    super(session.schema, entities);
    [this.zone, this.mayUndo] = [zone, mayUndo];
    this.carried = { tz: choseZone ? zone : undefined };
  }

  href(query: Query): string {
    return href({ ...query, ...this.carried });
  }

  find(name: string): Tracker {
    return findTracker(this.schema, name, '', this.trackers);
  }

  /** How a row is named in an address. A key that is hidden is replaced by the number of one of the row's events. */
  addressOf({ table, tracker, rowId, eventId }: Mention): Query | undefined {
    if (!tracker || !this.trackers.includes(tracker) || rowId === undefined) return undefined;
    const entity = tracker.metadata.name;
    if (!hasSecretKey(this.schema, table) && !isHashed(rowId) && /^\P{Cc}+$/u.test(rowId) && rowId.trim() !== '')
      return { entity, key: rowId };
    return eventId === undefined ? undefined : { entity, via: String(eventId) };
  }

  /** The relations that it can follow from an entity, with their children's, as paths. */
  relationsOf(tracked: TrackedEntity, depth = 0): Related[] {
    return tracked.tracker.metadata.relations.flatMap(({ propertyPath }) => {
      try {
        const [related] = relationTree(tracked, [propertyPath]);
        if (
          !related?.target ||
          !this.trackers.includes(related.target.tracker) ||
          !this.showsRelation(tracked.tracker, propertyPath)
        )
          return [];
        const nested = depth === 0 && related.isChild ? this.relationsOf(related.target, 1) : [];
        return {
          ...related,
          nested: nested.filter(({ isChild, relation }) => isChild && relation !== related.relation.inverseRelation),
        };
      } catch (error) {
        if (error instanceof RowkitError) return [];
        throw error;
      }
    });
  }
}
