// One search for whatever a person has in hand: a key, some text, a name, or the start of a transaction's id.
import { Params } from '../../dialects/params';
import { RowkitError } from '../../errors';
import { selectRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import { groupBy } from '../../support/collections';
import { trackerOfEvent } from '../tracking/histories';
import type { Tracker } from '../tracking/tracker';
import { findPeople, knownActors, type Person } from './actors';
import type { Audience } from './audience';
import { guessNames, nameOf } from './guesses';
import { hasSecretKey } from './hidden';
import { NOW, readLabels, type Mention } from './labels';
import { cursorOf, readPageOptions, scanEvents, type Match } from './pages';
import { WordFilter } from './word-filter';
import { foldCase } from './text-pattern';
import { keySpellings, transactionsStarting } from './typed';

const ROWS = 50;
const PEOPLE = 10;
/** A few busy rows may have thousands of events with the text. After this many, the rest is for the next page. */
const EVENTS = 5000;

export interface FoundRow {
  row: Mention;
  /** Where its latest event with the text has that; `undefined` for a row that was found by its key. */
  found?: { path: string; value: string; word?: string };
}

export interface LookUp {
  people: Person[];
  transactions: string[];
  rows: FoundRow[];
  cursor: string | undefined;
}

const mention = (tracker: Tracker, rowId: string): Mention => ({ table: tracker.table, tracker, rowId, moment: NOW });

/** The rows whose key is the text, or is what follows an entity's name, as in `Order #7`. */
async function rowsByKey(reader: Reader, { trackers, schema }: Audience, typed: string): Promise<FoundRow[]> {
  const [, name = '', rest = ''] = /^(\w+)[\s#]+(.+)$/.exec(typed.trim()) ?? [];
  const open = trackers.filter(({ table }) => !hasSecretKey(schema, table));
  const named = open.filter(({ metadata, name: own }) => [metadata.name, own].map(foldCase).includes(foldCase(name)));
  const keys = keySpellings(named.length > 0 ? rest : typed);
  const found: FoundRow[] = [];
  for (const [events, own] of groupBy(named.length > 0 ? named : open, (tracker) => tracker.events)) {
    const params = new Params();
    const where = ` WHERE ${events.among(
      params,
      'entity',
      own.map((each) => each.name),
    )} AND ${events.among(params, 'rowId', keys)}`;
    const list = `DISTINCT ${events.sql.entity} AS entity, ${events.sql.rowId} AS row_key`;
    for (const { entity, row_key: rowId } of await selectRows(
      reader,
      events.table,
      list,
      { where, params: params.values },
      'none',
    ))
      found.push({ row: mention(own.find((each) => each.name === entity) as Tracker, String(rowId)) });
  }
  return found;
}

async function rowsByText(
  reader: Reader,
  audience: Audience,
  text: string,
  cursor?: string,
): Promise<Pick<LookUp, 'rows' | 'cursor'>> {
  const { schema } = audience;
  const [filter, rows] = [new WordFilter(audience, text), new Map<string, FoundRow>()];
  const scans = filter.scans();
  let [seen, last]: [number, Match | undefined] = [0, undefined];
  for await (const batch of scanEvents(reader, scans, { after: readPageOptions({ cursor }).after }, ROWS)) {
    for (const match of batch) {
      const { event } = match as Required<Match>;
      const [tracker, name] = [trackerOfEvent(schema, event), `${event.entity} ${event.rowId}`];
      if (++seen > EVENTS || (rows.size === ROWS && !rows.has(name)))
        return { rows: [...rows.values()], cursor: cursorOf(last) };
      if (tracker && !rows.has(name)) rows.set(name, { row: mention(tracker, event.rowId), found: filter.find(event) });
      last = match;
    }
  }
  return { rows: [...rows.values()], cursor: undefined };
}

/** The people of that name who have changed something, and the actor that is the text itself. */
async function peopleFor(reader: Reader, text: string): Promise<Person[]> {
  const named = (await findPeople(reader, text)).flat().slice(0, PEOPLE);
  const own = /^#?\d+$/.test(text) ? [] : await knownActors(reader, [text, text.toLowerCase()]);
  return [
    ...named,
    ...own.filter((actor) => !named.some((each) => each.actor === actor)).map((actor) => ({ actor, label: actor })),
  ];
}

export async function lookUp(reader: Reader, audience: Audience, typed: string, cursor?: string): Promise<LookUp> {
  const text = typed.trim();
  if (text === '') throw new RowkitError('INVALID_ARGUMENT', {}, 'Type a name, a code, a key or any other text.');
  const byText = await rowsByText(reader, audience, text, cursor);
  const isFirst = cursor === undefined;
  const all = [...(isFirst ? await rowsByKey(reader, audience, typed) : []), ...byText.rows];
  const rows = [...groupBy(all, ({ row }) => `${row.tracker?.name} ${row.rowId}`).values()].map(
    ([first]) => first as FoundRow,
  );
  const mentions = rows.map(({ row }) => row);
  await readLabels(reader, mentions);
  await guessNames(reader, audience, mentions, 'all');
  const rank = ({ row, found }: FoundRow): number => {
    const [name, wanted] = [foldCase(nameOf(row) ?? ''), foldCase(text)];
    return !found || name === wanted ? 0 : name.includes(wanted) ? 1 : found.path === 'context' || found.word ? 3 : 2;
  };
  return {
    people: isFirst ? await peopleFor(reader, text) : [],
    transactions: isFirst ? await transactionsStarting(reader, text, PEOPLE) : [],
    rows: rows.filter(({ row }) => audience.showsRow(row)).sort((a, b) => rank(a) - rank(b)),
    cursor: byText.cursor,
  };
}
