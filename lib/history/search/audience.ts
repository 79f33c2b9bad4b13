import type { Column } from '../../schema/column';
import { isExcluded } from '../../schema/excluded';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { isObject, isPlainObject, remember } from '../../support/collections';
import { Mark, REDACTED } from '../../values/encoded';
import { mapValues } from '../../values/packing';
import { isEventClass, LINK_EVENTS, STATE_EVENTS, type RowEvent } from '../events/row-event';
import { allTrackers, covers, findTracker, trackerOfEvent } from '../tracking/histories';
import { linkEndOf } from '../tracking/junctions';
import { trackersOf, type Tracker } from '../tracking/tracker';
import { hasSecretKey, isHidden, isSecret } from './hidden';

const MASK_DEPTH = 32;

export type ShownValues = Record<'details' | 'previous' | 'context', unknown>;

/** What people may see of a history: in the viewer, in an export, and through a search for text. */
export class Audience {
  /** The tracked entities that it shows. */
  readonly trackers: Tracker[];
  /** Whether it shows only some entities. */
  readonly isLimited: boolean;
  private readonly shown = new Map<Table, Set<string>>();
  private names: Set<string> | undefined;

  constructor(
    readonly schema: Schema,
    entities?: readonly unknown[],
  ) {
    const listed = entities?.map((entity) => findTracker(schema, entity, 'entities'));
    this.trackers = allTrackers(schema).filter((tracker) => listed?.some((each) => covers(each, tracker)) ?? true);
    this.isLimited = !!listed;
  }

  /** The `entity` of a filter for all that it shows. */
  get entityFilter(): Tracker['metadata']['target'][] | undefined {
    return this.isLimited ? this.trackers.map(({ metadata }) => metadata.target) : undefined;
  }

  /** Whether it shows anything of a table. An untracked one has only labels to show. */
  showsTable(table: Table): boolean {
    return !this.isLimited || this.trackers.some((tracker) => tracker.table === table);
  }

  showsRow({ tracker }: { tracker: Tracker | undefined }): boolean {
    return tracker ? this.trackers.includes(tracker) : !this.isLimited;
  }

  /** Whether it shows a column's values. What history no longer records may have been dropped for being secret. */
  showsColumn(table: Table, column: Column): boolean {
    return (
      !isSecret(this.schema, table, column) &&
      trackersOf(table).some(({ visibleColumns }) => visibleColumns.includes(column))
    );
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

  /** Free-form JSON without the members that are named like a hidden property. */
  mask(json: unknown, depth = 0): unknown {
    if (!isObject(json) || json instanceof Mark) return json;
    if (depth > MASK_DEPTH) return REDACTED;
    if (Array.isArray(json)) return json.map((item) => this.mask(item, depth + 1));
    return mapValues(json, (member, name) => (this.hiddenNames().has(name) ? REDACTED : this.mask(member, depth + 1)));
  }

  /** An event's JSON under today's property names, with a mark in the place of each hidden value. */
  valuesOf(event: RowEvent, tracker = trackerOfEvent(this.schema, event)): ShownValues {
    const context = this.mask(event.context);
    if (STATE_EVENTS.includes(event.event))
      return { details: this.ofRow(tracker, event.details), previous: this.ofRow(tracker, event.previous), context };
    if (LINK_EVENTS.includes(event.event)) return { details: this.ofLink(tracker, event), previous: null, context };
    const details = event.event === 'erase' ? event.details : this.mask(event.details);
    return { details, previous: this.mask(event.previous), context };
  }

  private ofRow(tracker: Tracker | undefined, values: RowEvent['details']): unknown {
    if (!isPlainObject(values)) return values && REDACTED;
    const shown = tracker && this.shownProperties(tracker.table);
    const current = tracker?.current(values as never) ?? values;
    return mapValues(current, (value, property) => (shown?.has(property) ? value : REDACTED));
  }

  private ofLink(tracker: Tracker | undefined, { details }: RowEvent): unknown {
    if (!isPlainObject(details)) return null;
    const relation = tracker?.currentPath(String(details.relation)) ?? String(details.relation);
    const other = tracker && linkEndOf(this.schema, tracker.table, relation)?.other.table;
    const isShown =
      other && this.showsTable(other) && this.showsRelation(tracker, relation) && !hasSecretKey(this.schema, other);
    return { relation, key: isShown ? details.key : REDACTED };
  }

  /** Classes that share a table may have one name for two columns, of which an event does not say which it means. */
  private shownProperties(table: Table): Set<string> {
    return remember(this.shown, table, () => {
      const names = new Set(table.columns.map(({ property }) => property));
      for (const column of table.columns) if (!this.showsColumn(table, column)) names.delete(column.property);
      return names;
    });
  }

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
