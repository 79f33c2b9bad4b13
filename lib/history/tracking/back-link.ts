import type { EntityMetadata } from 'typeorm';
import { misconfigured } from '../../errors';
import type { Column } from '../../schema/column';
import { lineage } from '../../schema/declarations';
import type { Table } from '../../schema/table';
import type { RelationMetadata } from '../../typeorm/internals';
import type { EventTable } from '../events/event-table';

function chooseRelation(
  tracked: EntityMetadata,
  events: EventTable,
  named: string | undefined,
): RelationMetadata | undefined {
  const ancestors: unknown[] = typeof tracked.target === 'function' ? lineage(tracked.target) : [tracked.target];
  const candidates = events.metadata.manyToOneRelations.filter(
    ({ inverseEntityMetadata: other }) => other.tablePath === tracked.tablePath && ancestors.includes(other.target),
  );
  const place = { entity: events.metadata.name, property: named };
  if (named !== undefined) {
    const relation = candidates.find(({ propertyPath }) => propertyPath === named);
    if (!relation)
      throw misconfigured(place, `The relation option of @Tracked must name a many-to-one to ${tracked.name}.`);
    return relation;
  }
  const preferences = [
    (relation: RelationMetadata): boolean => !relation.createForeignKeyConstraints,
    (relation: RelationMetadata): boolean => !!relation.inverseRelation,
  ];
  const best = preferences.reduce((left, prefer) => (left.some(prefer) ? left.filter(prefer) : left), candidates);
  if (best.length > 1) {
    throw misconfigured(
      place,
      `It has several many-to-ones to ${tracked.name}. Name the one that means the event's own row in the relation option of @Tracked.`,
    );
  }
  return best[0];
}

/** Finds the event entity's many-to-one to the tracked entity, and pairs its columns with the row's. */
export function backLinkOf(
  table: Table,
  tracked: EntityMetadata,
  events: EventTable,
  named: string | false | undefined,
): [Column, Column][] {
  const relation = named === false ? undefined : chooseRelation(tracked, events, named);
  if (!relation) return [];
  const place = { entity: events.metadata.name, property: relation.propertyPath };
  if (relation.createForeignKeyConstraints) {
    throw misconfigured(
      place,
      `Events outlive their row, so they cannot have an enforced foreign key to ${tracked.name}. Give the relation createForeignKeyConstraints: false. If it means some other row, set relation: false in @Tracked.`,
    );
  }
  // A list of events is always stale by the time its row is saved, and must not unlink the newer ones.
  relation.orphanedRowAction = 'disable';
  if (relation.inverseRelation) relation.inverseRelation.persistenceEnabled = false;

  return relation.joinColumns.map((join) => {
    const column = events.table.column(join);
    if (!events.added.includes(column) || !join.referencedColumn) {
      throw misconfigured(
        place,
        `The relation needs a writable column of its own, not ${column.path}. Remove that @JoinColumn name.`,
      );
    }
    return [column, table.column(join.referencedColumn)];
  });
}
