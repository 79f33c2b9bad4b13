// Names for the rows that have no label: a code, an address or a person's name, and else that of a translation or a parent.
import type { Reader } from '../../rows/reader';
import type { Table } from '../../schema/table';
import type { RelationMetadata } from '../../typeorm/internals';
import { portableOf } from '../../values/encoded';
import { parseRowId } from '../tracking/row-key';
import { recordedIn } from '../relations/find-rows';
import type { Audience } from './audience';
import { mentionOf } from './changes';
import { isHidden } from './hidden';
import { readLabels, type Mention } from './labels';
import { isHashed } from '../../values/row-id';

/** How many parents up a name may come from. */
const GENERATIONS = 2;

/** The relation to the row that this one most likely belongs to. */
function parentRelation({ metadata }: Table): RelationMetadata | undefined {
  const score = ({ onDelete, isNullable, inverseEntityMetadata: other }: RelationMetadata): number =>
    4 * Number(metadata.name.startsWith(other.name)) + 2 * Number(onDelete === 'CASCADE') + Number(!isNullable);
  return metadata.relationsWithJoinColumns
    .filter((each) => each.inverseEntityMetadata !== metadata && (each.inverseRelation ?? score(each) > 1))
    .sort((a, b) => score(b) - score(a))[0];
}

function parentOf({ schema }: Reader, { table, tracker, values, moment }: Mention): Mention | undefined {
  const relation = parentRelation(table);
  const other = relation && schema.find(relation.inverseEntityMetadata);
  if (!other || !tracker || !values) return undefined;
  const joins = relation.joinColumns.map((join) => table.column(join));
  if (joins.some((join) => isHidden(schema, table, join) || !tracker.visibleColumns.includes(join))) return undefined;
  const referenced = relation.joinColumns.map((join) => other.column(join.referencedColumn ?? join));
  const held = recordedIn(tracker, values, joins);
  return mentionOf(schema, relation.inverseEntityMetadata, { from: joins, to: referenced, values: held }, moment);
}

/** One of the rows that hold a row's text in each language. */
function translationOf({ schema }: Reader, { table, rowId, moment }: Mention): Mention | undefined {
  const relation = table.metadata.oneToManyRelations.find(({ propertyName }) => /^translations$/i.test(propertyName));
  const other = relation && schema.find(relation.inverseEntityMetadata);
  const joins = relation?.inverseRelation?.joinColumns ?? [];
  if (!other || rowId === undefined || isHashed(rowId) || joins.length === 0) return undefined;
  const [from, to] = [
    joins.map((join) => table.column(join.referencedColumn ?? join)),
    joins.map((join) => other.column(join)),
  ];
  const { values } = parseRowId(table, rowId);
  const isWhole = from.every(({ path }) => portableOf(values[path]) !== undefined);
  return isWhole ? mentionOf(schema, relation.inverseEntityMetadata, { from, to, values }, moment) : undefined;
}

export function nameOf({ label, guess }: Mention): string | undefined {
  return label ?? guess;
}

/** Finds a related row for each mention, and reads its label. */
async function follow(
  reader: Reader,
  audience: Audience,
  mentions: readonly Mention[],
  to: typeof parentOf,
): Promise<[Mention, Mention][]> {
  const pairs = mentions.flatMap((own): [Mention, Mention][] => {
    const other = to(reader, own);
    return other && audience.showsTable(other.table) ? [[own, other]] : [];
  });
  await readLabels(
    reader,
    pairs.map(([, other]) => other),
  );
  return pairs.filter(([, other]) => audience.showsRow(other));
}

/** Names those of the labelled mentions that have no name yet, and gives them their `parent`. `'all'` get theirs even so. */
export async function guessNames(
  reader: Reader,
  audience: Audience,
  mentions: readonly Mention[],
  parentsOf: 'all' | 'the nameless' = 'the nameless',
): Promise<void> {
  const nameless = (list: readonly Mention[]): Mention[] => list.filter((each) => nameOf(each) === undefined);
  for (let [rows, generation] = [mentions, 0]; rows.length > 0; generation++) {
    for (const [own, other] of await follow(reader, audience, nameless(rows), translationOf)) own.guess = nameOf(other);
    if (generation === GENERATIONS) return;
    const pairs = await follow(reader, audience, parentsOf === 'all' ? rows : nameless(rows), parentOf);
    for (const [own, parent] of pairs) own.parent = parent;
    rows = pairs.map(([, parent]) => parent);
  }
}

/** The name of the nearest ancestor that has one. */
export function inheritedName({ parent }: Mention): string | undefined {
  return parent && (nameOf(parent) ?? inheritedName(parent));
}
