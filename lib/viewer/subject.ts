import { RowkitError } from '../errors';
import { TrackedEntity } from '../history/reading/tracked-entity';
import { relationTree, type Related } from '../history/relations/relation-tree';
import { guessNames } from '../history/search/guesses';
import { hasSecretKey } from '../history/search/hidden';
import { NOW, readLabels, type Mention } from '../history/search/labels';
import type { EventScan } from '../history/search/pages';
import { timelineScans } from '../history/search/timeline';
import { keySpellings, recordedKey } from '../history/search/typed';
import { covers } from '../history/tracking/histories';
import { locateKey, mayHaveOtherId } from '../history/tracking/row-ids';
import { keyOf, parseKey } from '../history/tracking/row-key';
import type { Tracker } from '../history/tracking/tracker';
import type { Reader } from '../rows/reader';
import type { Address, Query } from './address';
import type { Scope } from './scope';

/** The row that an address names. */
export interface Subject {
  scope: Scope;
  reader: Reader;
  tracked: TrackedEntity;
  row: Mention;
  rowId: string;
  /** The paths of the relations that can be shown, and of those that are. */
  relations: string[];
  chosen: string[];
  /** The parameters that all of its views share. */
  query: Query;
}

function noSuchRow({ metadata }: Tracker): RowkitError {
  return new RowkitError('ROW_NOT_FOUND', {}, `History has no such ${metadata.name}.`);
}

async function rowIdIn(scope: Scope, reader: Reader, tracker: Tracker, address: Address): Promise<string> {
  const { key, via = '' } = address.pick('key', 'via');
  const { table, events } = tracker;
  if (key !== undefined && hasSecretKey(scope.schema, table))
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `The key of ${tracker.metadata.name} is hidden. Open the row from the activity.`,
    );
  if (key !== undefined) {
    // A link holds the row id itself, and a person types a key.
    const known = await recordedKey(reader, tracker, keySpellings(key));
    if (known !== undefined) return known;
    const typed = keyOf(table, parseKey(table, key.trim().replace(/^#/, '')));
    return (mayHaveOtherId(table, typed) ? await locateKey(reader, tracker, typed) : typed).rowId;
  }
  const event = /^\d{1,15}$/.test(via) ? await events.first(reader, { where: events.withId(Number(via)) }) : undefined;
  if (event?.entity !== tracker.name) throw noSuchRow(tracker);
  return event.rowId;
}

/** The relations as paths, each with whether it leads to children. */
function pathsOf(relations: readonly Related[], prefix = ''): [string, boolean][] {
  return relations.flatMap(({ relation, isChild, nested }): [string, boolean][] => [
    [prefix + relation.propertyPath, isChild],
    ...pathsOf(nested, `${prefix}${relation.propertyPath}.`),
  ]);
}

export async function subjectOf(scope: Scope, reader: Reader, address: Address): Promise<Subject> {
  const named = scope.find(address.get('entity') ?? '');
  const rowId = await rowIdIn(scope, reader, named, address);
  const row: Mention = { table: named.table, tracker: named, rowId, moment: NOW };
  await readLabels(reader, [row]);
  await guessNames(reader, scope, [row], 'all');
  const shared = scope.addressOf(row);
  if (!row.tracker || !shared || row.eventId === undefined || !covers(named, row.tracker)) throw noSuchRow(named);

  const tracked = TrackedEntity.in(scope.session, row.tracker);
  const paths = pathsOf(scope.relationsOf(tracked));
  const listed = address.list('with');
  // A timeline has children's children. A state or a comparison shows each row whole, so it stops at children.
  const isUsual = (path: string, isChild: boolean): boolean => isChild && (!address.get('view') || !path.includes('.'));
  const chosen = paths.flatMap(([path, isChild]) => ((listed?.includes(path) ?? isUsual(path, isChild)) ? path : []));
  const query = { ...shared, with: listed && ['', ...chosen] };
  return { scope, reader, tracked, row, rowId, relations: paths.map(([path]) => path), chosen, query };
}

export function subjectScans({ reader, tracked, rowId, chosen }: Subject): Promise<EventScan[]> {
  return timelineScans(reader, tracked, rowId, relationTree(tracked, chosen));
}
