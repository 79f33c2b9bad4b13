import type { TriggerColumn } from '../../dialects/triggers/expressions';
import { misconfigured } from '../../errors';
import type { Column } from '../../schema/column';
import { sqlMarkOf } from '../../schema/sql-mark';
import type { Table } from '../../schema/table';
import { sortedBy } from '../../support/collections';
import { defaultsToNow } from '../../typeorm/internals';
import type { Tracker } from '../tracking/tracker';

const LINK_COLUMNS = 5;

function formOf(column: Column): TriggerColumn['form'] {
  const { kind, codec, metadata, dialect } = column;
  // A key that points at an event is a number, whatever its type.
  if (codec.isSufficient) return 'integer';
  if (metadata.isArray || codec.holdsJson || codec.holdsTime) return 'marked';
  if (kind === 'integer' || kind === 'boolean') return kind;
  const isWords = isEnum(column) && !metadata.enum?.some((member) => typeof member === 'number');
  const isText =
    kind === 'text' || kind === 'uuid' || isWords || (kind === 'bigint' && dialect.traits.enforcesColumnTypes);
  return isText ? 'text' : 'marked';
}

function isEnum({ metadata }: Column): boolean {
  return metadata.type === 'enum' || metadata.type === 'simple-enum';
}

export function triggerColumnOf(column: Column): TriggerColumn {
  const { metadata, kind, codec } = column;
  const isCounted = (metadata.referencedColumn ?? metadata).generationStrategy === 'increment';
  return { metadata, kind, form: formOf(column), mark: sqlMarkOf(column), holdsJson: !!codec.holdsJson, isCounted };
}

/** Whether SQL can make the text that stands for the column's values in a row id. */
function canBeKey(column: Column): boolean {
  const { kind, codec, metadata } = column;
  if (metadata.isArray || codec.holdsJson || kind === 'float') return false;
  if (codec.holdsTime) {
    const { dateOnly, wallZone = 'UTC' } = codec.holdsTime;
    return dateOnly ? kind === 'date' : kind === 'instant' && wallZone.toUpperCase() === 'UTC';
  }
  return kind !== 'other' || isEnum(column) || /^(time|inet|cidr|macaddr|ltree)/.test(String(metadata.type));
}

export function assertKeysRecordable({ keys }: Table): void {
  const key = keys.find((column) => !canBeKey(column));
  if (key)
    throw misconfigured(key.place, `A trigger cannot make a row id from a key of this type. Use capture: 'orm'.`);
}

/** Refuses what only JavaScript could record. */
export function assertRecordable({ table, options, events, backLink, metadata }: Tracker): void {
  const place = { entity: metadata.name };
  if (options.defaults) {
    throw misconfigured(
      place,
      `A trigger cannot call the defaults option of @Tracked. Use withEventContext, or capture: 'orm'.`,
    );
  }
  assertKeysRecordable(table);
  if (backLink.length > LINK_COLUMNS) {
    throw misconfigured(
      place,
      `A trigger fills in at most ${LINK_COLUMNS} columns of the event's relation to its row. Set relation: false in @Tracked.`,
    );
  }
  const listed = Object.values(events.column).find((column) => isEnum(column));
  if (listed && table.dialect.traits.infersParamTypes)
    throw misconfigured(
      listed.place,
      `A trigger cannot write to an enum here. Declare the column as text, or use capture: 'orm'.`,
    );
  const required = events.added.find(
    (column) =>
      !backLink.some(([link]) => link === column) &&
      !column.metadata.isNullable &&
      column.metadata.default === undefined &&
      !column.metadata.isGenerated &&
      !column.metadata.isDiscriminator &&
      !column.metadata.isVersion &&
      !defaultsToNow(column.metadata),
  );
  if (required)
    throw misconfigured(
      required.place,
      'A trigger has no value for this column. Make it nullable, or give it a default.',
    );
}

/** Under single-table inheritance, TypeORM's order of columns is that in which the classes' files were loaded. */
export function inStableOrder({ classes }: Table, columns: readonly Column[]): readonly Column[] {
  return classes.length > 1 ? sortedBy(columns, ({ property, sql }) => `${property} ${sql}`) : columns;
}
