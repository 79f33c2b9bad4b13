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
  /** A name for a row that has no label. */
  guess?: string;
  /** The row that it belongs to, where that has been looked for. */
  parent?: Mention;
  /** What is known of it, by property. */
  values?: Values;
  /** Whether it had been deleted by then, or soft-deleted. */
  isGone?: boolean;
  /** One of its events. */
  eventId?: number;
}

/** A moment after every event. */
export const NOW: Moment = { time: Date.parse('9999-12-31T00:00:00Z') };

/** The `history` tells what a row was called at its moment. The `table` is quicker, and tells what it is called now. */
export type LabelSource = 'history' | 'table';

const LABEL_LENGTH = 200;
const LABELS = ['name', 'title'];
/** The properties that make a good name, best first, in small letters and without underscores. Those in one list go together. */
const GUESSES = [
  ['fullname'],
  ['displayname'],
  ['firstname', 'lastname'],
  ['givenname', 'familyname', 'surname'],
  ...'code number reference sku email emailaddress username login identifier label subject slug'
    .split(' ')
    .map((name) => [name]),
];
const NAMING = new Set([...LABELS, ...GUESSES.flat()]);

const plainName = ({ property }: Column): string => property.toLowerCase().replaceAll('_', '');

function firstText(candidates: readonly unknown[]): string | undefined {
  return candidates
    .filter((label) => typeof label === 'string' || typeof label === 'number')
    .map((label) => shortened(String(label).trim(), LABEL_LENGTH))
    .find(Boolean);
}

function namesOf(schema: Schema, { table, tracker }: Mention, recorded: Values): Pick<Mention, 'label' | 'guess'> {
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
  for (const name of LABELS)
    if (open.some(({ property }) => property === name)) labels.push(portableOf(recorded[name]));
  const label = firstText(labels);
  if (label !== undefined) return { label };
  const texts = new Map(open.map((column) => [plainName(column), firstText([portableOf(recorded[column.property])])]));
  return { guess: firstText(GUESSES.map((names) => names.flatMap((name) => texts.get(name) ?? []).join(' '))) };
}

export function byProperty({ columns }: Table, { values }: StoredRow): Values {
  return Object.fromEntries(
    columns.flatMap(({ path, property }) => (values[path] === undefined ? [] : [[property, values[path]]])),
  );
}

/** Finds the rows that relations mention, and resolves to what the table has of them. */
async function locate(
  reader: Reader,
  mentions: readonly Mention[],
  source: LabelSource,
): Promise<Map<Mention, Values>> {
  const live = new Map<Mention, Values>();
  const alike = groupBy(
    mentions.filter(({ by }) => by),
    ({ table, by, tracker }) => `${table.name} ${tracker?.name} ${by?.columns.map(({ path }) => path).join()}`,
  );
  for (const group of alike.values()) {
    const { table, tracker, by } = group[0] as Required<Mention>;
    const named = table.columns.filter((column) => NAMING.has(plainName(column)) || column.metadata.referencedColumn);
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
    // Of several, such as a row's translations, the first one counts.
    const byInterval = new Map(rows.toReversed().map((row) => [tieOf(by.columns, row.values), row]));
    const keys = new Map<Mention, StoredRow>();
    for (const mention of group) {
      const values = mention.by?.values ?? {};
      const row = byInterval.get(tieOf(by.columns, values));
      if (row) live.set(mention, byProperty(table, row));
      if (row ?? isKeyOf(table, by.columns)) keys.set(mention, row ?? table.storedRowOf(values));
    }
    const ids = tracker && source === 'history' ? await historyIds(reader, tracker, [...keys.values()]) : [];
    [...keys.keys()].forEach((mention, index) => (mention.rowId = ids[index]));
  }
  return live;
}

function isSoftDeleted({ metadata: { deleteDateColumn } }: Table, values: Values): boolean {
  return !!deleteDateColumn && !!portableOf(values[deleteDateColumn.propertyPath]);
}

/** Gives each mention the label that its row had then, or else had last. A few statements serve each entity. */
export async function readLabels(
  reader: Reader,
  mentions: readonly Mention[],
  source: LabelSource = 'history',
): Promise<void> {
  const rows = await locate(reader, mentions, source);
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
      mention.isGone = fold.stated && (!fold.values || isSoftDeleted(mention.table, fold.values));
    }
  }
  for (const mention of mentions) {
    const values = rows.get(mention) ?? mention.values ?? {};
    const { table } = mention;
    if (mention.tracker && table.discriminator) mention.tracker = trackerFor(table, values);
    Object.assign(mention, { values }, namesOf(reader.schema, mention, values));
  }
}
