import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import { entityOf } from '../../schema/inflate';
import type { Schema } from '../../schema/schema';
import type { StoredRow, Table } from '../../schema/table';
import { groupBy } from '../../support/collections';
import { shortened } from '../../support/text';
import { isKnown, portableOf, type Values } from '../../values/encoded';
import type { Moment } from '../reading/fold';
import { foldEach, wholeValues } from '../reading/replay';
import { isKeyOf, readWith, tieOf } from '../relations/find-rows';
import { historyIds } from '../tracking/row-ids';
import { trackerFor, valuesByColumn, type Tracker } from '../tracking/tracker';
import { isHidden, isSecret } from './hidden';

/** A row to be named, as of a moment. `read` fills in the rest. */
export interface Mention {
  table: Table;
  moment: Moment;
  /** Its history, and its id there, if it has one. */
  tracker: Tracker | undefined;
  rowId?: string;
  /** The values that pick it, where it is mentioned by a relation. */
  by?: { columns: readonly Column[]; values: Values };
  label?: string;
  /** One of its events. */
  eventId?: number;
}

const LABEL_LENGTH = 200;

function labelOf(schema: Schema, { table, tracker }: Mention, recorded: Values): string | undefined {
  const { columns } = table.classOf(recorded);
  const open = (tracker?.visibleColumns ?? columns).filter(
    (column) => isKnown(recorded[column.property]) && !isSecret(schema, table, column),
  );
  const labels: unknown[] = [];
  try {
    if (tracker?.options.label) labels.push(tracker.options.label(entityOf(table, valuesByColumn(recorded, open))));
  } catch {
    // A past row may lack what the function needs. It then gets the label that it would have without one.
  }
  for (const name of ['name', 'title'])
    if (open.some(({ property }) => property === name)) labels.push(portableOf(recorded[name]));
  return labels
    .filter((label) => typeof label === 'string' || typeof label === 'number')
    .map((label) => shortened(String(label).trim(), LABEL_LENGTH))
    .find(Boolean);
}

export function byProperty({ columns }: Table, { values }: StoredRow): Values {
  return Object.fromEntries(
    columns.flatMap(({ path, property }) => (values[path] === undefined ? [] : [[property, values[path]]])),
  );
}

/** Finds the rows that relations mention, and resolves to what the table has of them. */
async function locate(reader: Reader, mentions: readonly Mention[]): Promise<Map<Mention, Values>> {
  const live = new Map<Mention, Values>();
  const alike = groupBy(
    mentions.filter(({ by }) => by),
    ({ table, by, tracker }) => `${table.name} ${tracker?.name} ${by?.columns.map(({ path }) => path).join()}`,
  );
  for (const group of alike.values()) {
    const { table, tracker, by } = group[0] as Required<Mention>;
    const named = table.columns.filter(({ property }) => ['name', 'title'].includes(property));
    const open = (tracker?.options.label ? tracker.visibleColumns : named).filter(
      (column) => !isHidden(reader.schema, table, column),
    );
    const selection = table.select([
      ...new Set([...table.keys, ...by.columns, ...open, ...(table.discriminator ? [table.discriminator] : [])]),
    ]);
    const rows = await readWith(
      reader,
      table,
      by.columns,
      group.map((each) => each.by?.values ?? {}),
      'none',
      selection,
    );
    const byInterval = new Map(rows.map((row) => [tieOf(by.columns, row.values), row]));
    const keys = new Map<Mention, StoredRow>();
    for (const mention of group) {
      const values = mention.by?.values ?? {};
      const row = byInterval.get(tieOf(by.columns, values));
      if (row) live.set(mention, byProperty(table, row));
      if (row ?? isKeyOf(table, by.columns)) keys.set(mention, row ?? table.storedRowOf(values));
    }
    const ids = tracker ? await historyIds(reader, tracker, [...keys.values()]) : [];
    [...keys.keys()].forEach((mention, index) => (mention.rowId = ids[index]));
  }
  return live;
}

/** Gives each mention the label that its row had then, or else had last. A few statements serve each entity. */
export async function readLabels(reader: Reader, mentions: readonly Mention[]): Promise<void> {
  const rows = await locate(reader, mentions);
  const recorded = mentions.filter((mention): mention is Mention & { rowId: string } => mention.rowId !== undefined);
  for (const [tracker, own] of groupBy(recorded, (mention) => mention.tracker)) {
    for await (const [mention, fold] of tracker ? foldEach(reader, tracker, own) : []) {
      const lacksClass = ({ discriminator }: Table): boolean => !!discriminator && fold.isPartial && !fold.erased;
      const values =
        (lacksClass(mention.table) ? await wholeValues(reader, mention.rowId, fold) : fold.values) ??
        fold.remains ??
        fold.coming;
      if (values ?? fold.erased)
        rows.set(mention, fold.whole || fold.erased ? { ...values } : { ...rows.get(mention), ...values });
      mention.eventId ??= fold.last?.id;
    }
  }
  for (const mention of mentions) {
    const values = rows.get(mention) ?? {};
    const { table } = mention;
    if (mention.tracker && table.discriminator) mention.tracker = trackerFor(table, values);
    mention.label = labelOf(reader.schema, mention, values);
  }
}
