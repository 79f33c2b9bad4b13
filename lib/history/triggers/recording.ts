import { allOf, type Emission, type RowSource, type SqlTable } from '../../dialects/triggers/program';
import type { Column } from '../../schema/column';
import type { Reference, Table } from '../../schema/table';
import type { Tracker } from '../tracking/tracker';

/** Gives the SQL for each column of one row. */
export type SqlRow = (column: Column) => string;

export const rowNamed =
  (name: string): SqlRow =>
  ({ sql }) =>
    `${name}.${sql}`;

/** The trigger's own row. */
export const OLD_ROW = rowNamed('OLD');

export const NEW_ROW = rowNamed('NEW');

/** An emission, with what it is there to record. */
export interface Recording extends Emission {
  trackers: readonly Tracker[];
  /** The many-to-many relation whose links it records, if not the row itself. */
  relation?: string;
}

/** What happened to a row. An insert has no `before`, a delete no `after`. */
export interface SqlChange {
  before?: SqlRow;
  after?: SqlRow;
}

/** The emissions for a change. Those for an update apply only if the row stays the same one, and `moved` otherwise. */
export interface Recordings {
  own: Recording[];
  moved: Recording[];
}

export function sqlTableOf({ sql, metadata, dialect }: Table): SqlTable {
  return { sql, name: metadata.tableName, prefix: sql.slice(0, -dialect.names.escape(metadata.tableName).length) };
}

/** The condition that `child` refers to `parent`. */
export function joinOn(
  { columns, referenced }: Pick<Reference, 'columns' | 'referenced'>,
  child: SqlRow,
  parent: SqlRow,
): string {
  return `(${allOf(columns.map((column, index) => `${child(column)} = ${parent(referenced[index] as Column)}`))})`;
}

/** The recording, for each row of `source`, which is read before any rows that it needs itself. */
export function withSource(recording: Recording, { tables, where, guard }: RowSource): Recording {
  const own = recording.source;
  return {
    ...recording,
    source: { tables: [...tables, ...(own?.tables ?? [])], where: [...where, ...(own?.where ?? [])], guard },
  };
}
