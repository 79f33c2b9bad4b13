import type { RelationMetadata } from 'typeorm/metadata/RelationMetadata.js';
import type { Column } from '../../schema/column';
import { idPartOf } from '../../schema/id-part';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { portableOf, type Values } from '../../values/encoded';
import { trackersOf, type Tracker } from './tracker';

/** One end of a many-to-many relation. */
export interface Side {
  table: Table;
  /** What this side's events call the relation: its own property, or `Owner.property` where it has none. */
  relation: string;
  /** The junction's columns for this side, and the columns of `table` that they refer to. */
  columns: Column[];
  referenced: Column[];
}

export interface Junction {
  table: Table;
  sides: [Side, Side];
}

export function junctionsOf(schema: Schema): Junction[] {
  const owners = new Map<Table, RelationMetadata>();
  for (const { metadata } of schema.tables.flatMap(({ classes }) => classes)) {
    for (const relation of metadata.manyToManyRelations.filter(({ isOwning }) => isOwning)) {
      const table = relation.junctionEntityMetadata && schema.find(relation.junctionEntityMetadata);
      if (table && !owners.has(table)) owners.set(table, relation);
    }
  }
  return [...owners].map(([junction, relation]) => {
    const side = (table: Table, name: string, joins: RelationMetadata['joinColumns']): Side => ({
      table,
      relation: name,
      columns: joins.map((join) => junction.column(join)),
      referenced: joins.map((join) => table.column(join.referencedColumn ?? join)),
    });
    const { entityMetadata: owner, inverseEntityMetadata: other, propertyPath, inverseRelation } = relation;
    return {
      table: junction,
      sides: [
        side(schema.table(owner), propertyPath, relation.joinColumns),
        side(
          schema.table(other),
          inverseRelation?.propertyPath ?? `${owner.name}.${propertyPath}`,
          relation.inverseJoinColumns,
        ),
      ],
    };
  });
}

/** The junction, and the same through each entity that is mapped to its table, as for extra columns. */
export function mappingsOf(schema: Schema, junction: Junction): Junction[] {
  return schema.tablesAt(junction.table.metadata.tablePath).flatMap((table) => {
    const own = ({ metadata }: Column): Column | undefined =>
      table.columns.find((column) => column.metadata.databaseName === metadata.databaseName);
    if (!junction.sides.every(({ columns }) => columns.every(own))) return [];
    return {
      table,
      sides: junction.sides.map((side) => ({ ...side, columns: side.columns.map(own) })) as [Side, Side],
    };
  });
}

export function isRecorded({ table, relation }: Side, by: (tracker: Tracker) => boolean): boolean {
  return trackersOf(table).some((tracker) => by(tracker) && tracker.recordsRelation(relation));
}

export function refersToKey({ table, referenced }: Side): boolean {
  return table.keys.every((key) => referenced.includes(key)) && referenced.length === table.keys.length;
}

/** A many-to-many relation, seen from one of its sides. */
export interface LinkEnd {
  junction: Junction;
  side: Side;
  other: Side;
}

export function linkEndsOf(schema: Schema, table: Table): LinkEnd[] {
  return junctionsOf(schema).flatMap((junction) =>
    junction.sides.flatMap((side, index) =>
      side.table === table ? { junction, side, other: junction.sides[1 - index] as Side } : [],
    ),
  );
}

export function linkEndOf(schema: Schema, table: Table, relation: string): LinkEnd | undefined {
  return linkEndsOf(schema, table).find(({ side }) => side.relation === relation);
}

/** A row's key as a link event holds it. */
export function linkKeyOf({ keys }: Table, values: Values): Values {
  return Object.fromEntries(
    keys.map((column) => {
      const value = values[column.path] ?? null;
      return [column.path, column.kind === 'instant' ? portableOf(value) : idPartOf(column, value)];
    }),
  );
}
