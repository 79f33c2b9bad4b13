import { RowkitError } from '../errors';
import { isEventClass } from '../history/events/row-event';
import type { TrackedEntity } from '../history/reading/tracked-entity';
import { relationTree, type Related } from '../history/relations/relation-tree';
import type { EntityRef } from '../history/search/filter';
import { hasSecretKey, isHidden, isSecret } from '../history/search/hidden';
import type { Mention } from '../history/search/labels';
import { allTrackers, covers, findTracker } from '../history/tracking/histories';
import { trackersOf, type Tracker } from '../history/tracking/tracker';
import type { Column } from '../schema/column';
import { isExcluded } from '../schema/excluded';
import type { Schema } from '../schema/schema';
import type { Table } from '../schema/table';
import { isObject } from '../support/collections';
import { Mark, REDACTED } from '../values/encoded';
import { mapValues } from '../values/packing';
import { isHashed } from '../values/row-id';
import type { Session } from '../writes/core/session';
import type { Query } from './address';

/** What one viewer may show. */
export class Scope {
  readonly schema: Schema;
  /** The tracked entities that it shows. */
  readonly trackers: Tracker[];

  constructor(
    readonly session: Session,
    private readonly entities: readonly EntityRef[] | undefined,
  ) {
    const schema = (this.schema = session.schema);
    const listed = entities?.map((entity) => findTracker(schema, entity, 'entities'));
    this.trackers = allTrackers(schema).filter((tracker) => listed?.some((each) => covers(each, tracker)) ?? true);
  }

  find(name: string): Tracker {
    return findTracker(this.schema, name, '', this.trackers);
  }

  /** Whether it shows anything of a table. An untracked one has only labels to show. */
  showsTable(table: Table): boolean {
    return !this.entities || this.trackers.some((tracker) => tracker.table === table);
  }

  needsFullRow({ table, tracker }: Mention): boolean {
    return tracker ? this.trackers.includes(tracker) : this.showsTable(table) && !this.entities;
  }

  /** Whether it shows a column's values. What history no longer records may have been dropped for being secret. */
  showsColumn(table: Table, column: Column): boolean {
    return (
      !isSecret(this.schema, table, column) &&
      trackersOf(table).some(({ visibleColumns }) => visibleColumns.includes(column))
    );
  }

  /** Free-form JSON without the members that are named like a hidden property. */
  mask(json: unknown, depth = 0): unknown {
    if (!isObject(json) || json instanceof Mark) return json;
    if (depth > MASK_DEPTH) return REDACTED;
    if (Array.isArray(json)) return json.map((item) => this.mask(item, depth + 1));
    return mapValues(json, (member, name) => (this.hiddenNames().has(name) ? REDACTED : this.mask(member, depth + 1)));
  }

  /** How a row is named in an address. A key that is hidden is replaced by the number of one of the row's events. */
  addressOf({ table, tracker, rowId, eventId }: Mention): Query | undefined {
    if (!tracker || !this.trackers.includes(tracker) || rowId === undefined) return undefined;
    const entity = tracker.metadata.name;
    if (!hasSecretKey(this.schema, table) && !isHashed(rowId) && /^\P{Cc}+$/u.test(rowId))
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

  /** Whether a relation is itself one that people may see. */
  showsRelation({ metadata, table }: Tracker, path: string): boolean {
    const relation = metadata.findRelationWithPropertyPath(path);
    if (!relation) return true;
    const holder = relation.isWithJoinColumn ? relation : relation.isManyToMany ? undefined : relation.inverseRelation;
    const other = holder === relation ? table : this.schema.find(relation.inverseEntityMetadata);
    const isHiddenKey = holder?.joinColumns.some((join) => other && isHidden(this.schema, other, other.column(join)));
    return !isHiddenKey && !isExcluded(relation.embeddedMetadata?.type ?? metadata.target, relation.propertyName);
  }

  private names: Set<string> | undefined;

  private hiddenNames(): Set<string> {
    return (this.names ??= new Set(
      this.schema.tables
        .filter((table) => !isEventClass(table.metadata.target))
        .flatMap((table) =>
          table.columns.filter(
            (column) =>
              isHidden(this.schema, table, column) || trackersOf(table).some(({ ignored }) => ignored.includes(column)),
          ),
        )
        .map(({ metadata }) => metadata.propertyName),
    ));
  }
}

const MASK_DEPTH = 32;
