import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { Column } from '../../schema/column';
import { isExcludedFrom } from '../../schema/excluded';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { remember } from '../../support/collections';
import { shared } from '../../support/process-state';
import { trackersOf } from '../tracking/tracker';

const hiddenByTable = shared('hidden-columns', () => new WeakMap<Table, Set<string>>());

function isHiddenIn(table: Table, column: Column): boolean {
  if (column.describes && isHiddenIn(table, column.describes)) return true;
  if (column.aliases.some(({ isSelect }) => !isSelect) || trackersOf(table).some((tracker) => tracker.redacts(column)))
    return true;
  const holders = table.classes.filter(({ columns }) => columns.includes(column));
  return (
    column !== table.discriminator &&
    holders.some(({ metadata }) => column.aliases.some((alias) => isExcludedFrom(metadata, alias)))
  );
}

/** Whether the app keeps a column from people: some entity of its table redacts it, does not select it, or excludes it. */
export function isHidden(schema: Schema, table: Table, { sql }: Column): boolean {
  const hidden = remember(hiddenByTable, table, () => {
    const all = [table, ...schema.tablesAt(table.metadata.tablePath)];
    return new Set(
      all.flatMap((each) => each.columns.filter((column) => isHiddenIn(each, column)).map((column) => column.sql)),
    );
  });
  return hidden.has(sql);
}

/** Like `isHidden`, and also for a foreign key that is a copy of a hidden column. */
export function isSecret(schema: Schema, table: Table, column: Column): boolean {
  const seen = new Set<ColumnMetadata>();
  for (let key = column.metadata.referencedColumn; key && !seen.has(key); key = key.referencedColumn) {
    const other = schema.find(key.entityMetadata);
    if (other && isHidden(schema, other, other.column(key))) return true;
    seen.add(key);
  }
  return isHidden(schema, table, column);
}

export function hasSecretKey(schema: Schema, table: Table): boolean {
  return table.keys.some((column) => isSecret(schema, table, column));
}
