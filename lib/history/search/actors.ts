// Actors as people, where the subscriber's `actorEntity` says whose key an actor is.
import { optionsOf } from '../../connection/options';
import { Params } from '../../dialects/params';
import { misconfigured, show } from '../../errors';
import { readRows, selectRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import type { RowEvent } from '../events/row-event';
import { eventTablesOf } from '../tracking/histories';
import { keyFromRowId } from '../tracking/row-key';
import { trackers, type Tracker } from '../tracking/tracker';
import { byActor, scansFor } from './filter';
import { nameOf } from './guesses';
import { isSecret } from './hidden';
import { NOW, readLabels, type LabelSource, type Mention } from './labels';
import { readPage } from './pages';
import { foldCase, TextPattern } from './text-pattern';
import type { EventTable } from '../events/event-table';

/** How many rows are looked at for one name. */
const CANDIDATES = 400;

export interface Person {
  actor: string;
  label: string;
}

function actorsOf(schema: Schema): { table: Table; tracker: Tracker | undefined } | undefined {
  const { dataSource } = schema;
  const entity = optionsOf(dataSource)?.actorEntity;
  if (entity === undefined) return undefined;
  if (!dataSource.hasMetadata(entity))
    throw misconfigured(
      {},
      `actorEntity is ${show(entity)}, which is no entity of this DataSource. Add it to \`entities\`.`,
    );
  const metadata = dataSource.getMetadata(entity);
  const table = schema.table(metadata);
  return { table, tracker: trackers.get(table.classFor(metadata)) };
}

/** What each actor is called, or was called last. One that is no row's key, such as a job's name, is left out. */
export async function actorLabels(
  reader: Reader,
  events: readonly Pick<RowEvent, 'actor'>[],
  source?: LabelSource,
): Promise<Map<string | null, string>> {
  const people = actorsOf(reader.schema);
  const mentions = new Map<string, Mention>();
  for (const actor of new Set(events.map((event) => event.actor))) {
    const key = people && actor !== null ? keyFromRowId(people.table, actor) : undefined;
    if (people && key)
      mentions.set(key.rowId, { ...people, by: { columns: people.table.keys, values: key.values }, moment: NOW });
  }
  await readLabels(reader, [...mentions.values()], source);
  return new Map([...mentions].flatMap(([actor, row]) => (nameOf(row) ? [[actor, nameOf(row) as string]] : [])));
}

/** The rows that have a word, or had it when they were deleted. */
async function rowsWith(
  reader: Reader,
  { table, tracker }: { table: Table; tracker: Tracker | undefined },
  word: string,
): Promise<string[]> {
  const { schema, dialect } = reader;
  const columns = table.columns.filter(
    (column) => column.kind === 'text' && !column.isArray && !isSecret(schema, table, column),
  );
  const params = new Params();
  const test = new TextPattern(word).sql(
    dialect.search,
    columns.map(({ sql }) => sql),
    params,
  );
  const filter = { where: ` WHERE ${test}`, params: params.values, limit: CANDIDATES };
  const live = columns.length > 0 ? await readRows(reader, table, filter, 'none', 'key') : [];
  const scans = tracker ? scansFor(schema, { entity: tracker.metadata.target, event: 'delete', text: word }) : [];
  const { events: deleted } = await readPage(reader, scans, { take: CANDIDATES });
  return [...live, ...deleted].map(({ rowId }) => rowId);
}

const wordsOf = (text: string): string[] =>
  foldCase(text)
    .split(/[\s,]+/)
    .filter(Boolean);

/** The actors whose label has every word of `name`, best first: the whole label, then whole words, then parts of words. */
export async function findPeople(reader: Reader, name: string): Promise<Person[][]> {
  const people = actorsOf(reader.schema);
  const words = wordsOf(name);
  const [longest] = words.toSorted((a, b) => b.length - a.length);
  if (!people || longest === undefined) return [];
  const actors = await rowsWith(reader, people, longest);
  const labels = await actorLabels(
    reader,
    actors.map((actor) => ({ actor })),
  );
  const ranks = [
    (label: string): boolean => wordsOf(label).join(' ') === words.join(' '),
    (label: string): boolean => words.every((word) => wordsOf(label).includes(word)),
    (label: string): boolean => words.every((word) => foldCase(label).includes(word)),
  ];
  const fitting = [...labels].flatMap(([actor, label]) =>
    actor !== null && ranks.some((fits) => fits(label)) ? actor : [],
  );
  // One who has changed nothing may be a row that the visitor is not to see.
  const found = (await knownActors(reader, fitting)).map((actor) => ({ actor, label: labels.get(actor) as string }));
  return ranks
    .map((_rank, index) => found.filter(({ label }) => ranks.findIndex((fits) => fits(label)) === index))
    .filter(({ length }) => length > 0);
}

/** The different actors of the events that meet a condition. */
async function actorsWhere(
  reader: Reader,
  where: (events: EventTable, params: Params) => string,
  limit?: number,
): Promise<string[]> {
  const found = new Set<string>();
  for (const events of eventTablesOf(reader.schema)) {
    const params = new Params();
    const filter = { where: ` WHERE ${where(events, params)}`, params: params.values, limit };
    const list = `DISTINCT ${reader.dialect.search.joinedText([events.sql.actor])} AS actor`;
    for (const { actor } of await selectRows(reader, events.table, list, filter, 'none')) found.add(String(actor));
  }
  return [...found];
}

/** Those of these actors that have an event, in the same order. */
export async function knownActors(reader: Reader, given: readonly string[]): Promise<string[]> {
  const actors = [...new Set(given)];
  const isAny = (events: EventTable, params: Params): string =>
    actors.map((actor) => `(${byActor(actor)(events, params)})`).join(' OR ');
  const known = actors.length > 0 ? await actorsWhere(reader, isAny, actors.length) : [];
  return actors.filter((actor) => known.includes(actor));
}

/** The recorded actors that are `text` in another letter case. */
async function actorsLike(reader: Reader, text: string): Promise<string[]> {
  const pattern = new TextPattern(text, 'actor');
  const found = await actorsWhere(reader, ({ sql }, params) => pattern.sql(reader.dialect.search, [sql.actor], params));
  return found.filter((actor) => foldCase(actor.trim()) === pattern.folded);
}

/** The actors that somebody means by what they typed: a recorded actor, or else a person's name. */
export async function typedActors(reader: Reader, typed: string): Promise<string[]> {
  const text = typed.trim();
  const people = actorsOf(reader.schema);
  const exact = await knownActors(reader, [typed, text, text.replace(/^#(?=.)/, '')]);
  if (exact.length > 0 || text === '' || (people?.table.keys[0]?.kind !== 'text' && /^#?\d+$/.test(text)))
    return exact.slice(0, 1);
  const [best = []] = await findPeople(reader, text);
  return [...new Set([...(await actorsLike(reader, text)), ...best.map(({ actor }) => actor)])];
}
