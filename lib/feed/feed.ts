import type { DataSource, EntityTarget } from 'typeorm';
import { Params } from '../dialects/params';
import { misconfigured, RowkitError, show } from '../errors';
import type { RowEvent } from '../history/events/row-event';
import type { EntityRef } from '../history/search/filter';
import { eventTablesOf } from '../history/tracking/histories';
import type { Reader } from '../rows/reader';
import { assertNoPolicies, SEE_ALL } from '../rows/visibility';
import { checkOptions } from '../support/options';
import { rootOf } from '../typeorm/internals';
import { Session } from '../writes/core/session';
import { Archiver } from './archiver';
import { FeedConsumer, type Consumer, type Settings } from './consumer';
import { NAME_LENGTH } from './declare';
import { handlerStep, type FeedHandler } from './handler';
import { forgetActors } from './notices';
import type { FeedPublication } from './publication';
import { checkCount, MAX_TAKE, readAfter, scanFor, type FeedPage } from './read';
import { RunningConsumers } from './running';
import { assertSealed, takeDigest } from './seal/digest';
import { checkedDigests, type Digest, type SealReport } from './seal/report';
import { verifySeal } from './seal/verify';
import { sequence, sequenceAll } from './sequencer';
import { ARCHIVE_NOTE, isConsumer, USUAL_LEASE, type FeedRow, type FeedStore } from './store';

export interface FeedReadOptions {
  /** The `position` of the page before; 0, the start, by default. */
  after?: number;
  /** At most this many events; 100 by default, and at most 1,000. */
  take?: number;
  /** Only the events of these entities, and the erasures of actors. */
  entity?: EntityRef | readonly EntityRef[];
}

export interface ArchiveToOptions {
  /** The consumer's name; `'archive'` by default. */
  name?: string;
  /** Milliseconds within which another process takes over from one that has died; 30,000 by default. */
  lease?: number;
  /** Milliseconds between two looks for other processes' events; 1,000 by default. */
  pollInterval?: number;
  /** Gets each failure, in the place of the subscriber's `onError`. */
  onError?: (error: unknown) => unknown;
}

export interface ConsumeOptions extends Omit<ArchiveToOptions, 'name'>, Pick<FeedReadOptions, 'entity'> {
  /** Where a new consumer begins: with the oldest event, which is the default, or after all that have committed. */
  from?: 'start' | 'now';
  /** The most events that the handler gets at once; 500 by default, and at most 1,000. */
  batchSize?: number;
  /** Commits the handler's writes through its `manager` together with the cursor, so that they happen exactly once. */
  transaction?: boolean;
}

export interface VerifySealOptions {
  /** Any that were taken earlier, in any order. */
  digests?: readonly Digest[];
  /** Brings this archive up to date, and verifies it in the place of the app's database. */
  archive?: DataSource;
  /** Stops the work. */
  signal?: AbortSignal;
}

export interface ConsumerStatus {
  name: string;
  /** It has handled everything up to here. */
  position: number;
  /** How many events it has yet to get, of any entity. */
  behind: number;
  /** Whether some process holds its lease. */
  running: boolean;
  /** The message of the failure that it is trying to get past. */
  error: string | null;
}

export interface FeedSummary {
  /** The last position that has been given out. */
  position: number;
  consumers: ConsumerStatus[];
}

const RUNNING_OPTIONS = ['lease', 'pollInterval', 'onError'];
export const CONSUME_OPTIONS = ['entity', 'from', 'batchSize', 'transaction', ...RUNNING_OPTIONS];
const A_DAY = 86_400_000;

function invalid(name: string, value: unknown, remedy: string): RowkitError {
  return new RowkitError('INVALID_ARGUMENT', {}, `${name} is ${show(value)}. ${remedy}`);
}

function settingsOf(
  name: string,
  { lease = USUAL_LEASE, pollInterval = 1000, batchSize = 500, onError }: ConsumeOptions,
): Settings {
  if (typeof name !== 'string' || name.length > NAME_LENGTH || !/^[^\s$\p{C}](\P{C}*[^\s\p{C}])?$/u.test(name))
    throw invalid(
      "A consumer's name",
      name,
      `Give text of 1 to ${NAME_LENGTH} characters that does not start with $, such as 'search-index'.`,
    );
  checkCount('lease', lease, 100, A_DAY);
  checkCount('pollInterval', pollInterval, 1, A_DAY);
  checkCount('batchSize', batchSize, 1, MAX_TAKE);
  if (onError !== undefined && typeof onError !== 'function') throw invalid('onError', onError, 'Give a function.');
  return { name, lease, pollInterval, batchSize, onError };
}

/** The events of one event table, in one order and with no gap. Get it from `feedOf`. */
export class Feed<E extends RowEvent = RowEvent> {
  /** @internal */
  private readonly resolve: () => FeedStore;

  /** @internal */
  constructor(resolve: () => FeedStore) {
    this.resolve = resolve;
  }

  /**
   * Reads the events after a position, for a caller who keeps the cursor.
   *
   * ```ts
   * const { events, position } = await feed.read({ after: 0, take: 100 }); // pass `position` as the next `after`
   * ```
   *
   * An empty page means that there is nothing more for now. `prune` does not know of your cursor.
   */
  async read(options: FeedReadOptions = {}): Promise<FeedPage<E>> {
    checkOptions(options, 'read', ['after', 'take', 'entity']);
    const { take = 100, entity } = options;
    let { after = 0 } = options;
    checkCount('after', after, 0);
    checkCount('take', take, 1, MAX_TAKE);
    const store = await this.checked();
    const scan = scanFor(store, entity);
    for (;;) {
      const state = await store.session.read((reader) => store.state(reader));
      const head =
        (state.isBehind && state.head - after < take ? await sequence(store, state) : undefined) ?? state.head;
      if (after > head && head === state.head && !state.isBehind)
        throw invalid(
          'after',
          after,
          `The feed has only reached ${head}. If its database was restored from a backup, rebuild what you made from the feed.`,
        );
      const page = await store.session.read((reader) => readAfter(reader, store, { after, take, scan }, head));
      if (page.events.length > 0 || (page.position >= head && head === state.head)) return page as FeedPage<E>;
      after = page.position;
    }
  }

  /**
   * Starts a named consumer, which gets every event at least once and in order, in batches.
   *
   * ```ts
   * const consumer = await feed.consume('search-index', (events) => index(events), { entity: [Product] });
   * ```
   *
   * Start it in every process: one of them runs it at a time. Until you `remove` it, `prune` keeps what it has yet to read.
   */
  async consume(name: string, handler: FeedHandler<E>, options: ConsumeOptions = {}): Promise<Consumer> {
    checkOptions(options, 'consume', CONSUME_OPTIONS);
    const { entity, from = 'start', transaction = false } = options;
    const settings = settingsOf(name, options);
    if (typeof handler !== 'function')
      throw invalid('The handler', handler, 'Give a function that takes a batch of events.');
    if (!['start', 'now'].includes(from)) throw invalid('from', from, `Give 'start' or 'now'.`);
    if (typeof transaction !== 'boolean') throw invalid('transaction', transaction, 'Give true or false.');
    const store = await this.checked();
    const step = handlerStep(store, handler as FeedHandler, settings, { scan: scanFor(store, entity), transaction });
    await register(store, name, null, async () => (from === 'now' ? sequenceAll(store) : 0));
    return new FeedConsumer(store, settings, step);
  }

  /**
   * Starts the consumer that copies every event to an archive: a DataSource on the same kind of database, with only the event entity.
   *
   * ```ts
   * await feed.archiveTo(archive); // historyOf(dataSource, Order, { archive }) now reads from there
   * ```
   *
   * `prune` does not reach the archive, and erasure does.
   */
  async archiveTo(archive: DataSource, options: ArchiveToOptions = {}): Promise<Consumer> {
    checkOptions(options, 'archiveTo', ['name', ...RUNNING_OPTIONS]);
    const settings = { ...settingsOf(options.name ?? 'archive', options), archive };
    const store = await this.checked();
    const archiver = new Archiver(store, archive);
    const { position } = await register(store, settings.name, ARCHIVE_NOTE, () => archiver.open(settings.name));
    const own = await archiver.open(settings.name);
    // An archive that was replaced or restored goes on from what it has.
    if (own < position) await store.session.read((reader) => store.change(reader, settings.name, { position: own }));
    const consumer = new FeedConsumer(store, settings, archiver.step);
    RunningConsumers.of(archive).needs(consumer);
    return consumer;
  }

  /**
   * Tells how far each consumer has got.
   *
   * ```ts
   * await feed.status(); // { position: 120, consumers: [{ name: 'search-index', position: 118, behind: 2, running: true, error: null }] }
   * ```
   *
   * It only reads. `behind` also counts the events that have yet to get their position.
   */
  async status(): Promise<FeedSummary> {
    const store = this.resolve();
    return store.session.read(async (reader) => {
      const { head, isBehind, rows } = await store.state(reader);
      const waiting = isBehind ? await countAfter(reader, store, head) : 0;
      const consumers = rows.filter(isConsumer).map(({ name, position, leaseLeft, error }) => ({
        name,
        position,
        behind: head - position + waiting,
        running: leaseLeft > 0,
        error,
      }));
      return { position: head, consumers: consumers.sort((a, b) => a.name.localeCompare(b.name)) };
    });
  }

  /**
   * Moves a consumer's cursor, so that it next gets the events after `position`.
   *
   * ```ts
   * await feed.rewind('search-index', 0); // it gets every event again
   * ```
   *
   * It may be running. A later position skips events, and pruned events do not come back.
   */
  async rewind(name: string, position: number): Promise<void> {
    const store = this.resolve();
    const { head, own } = await consumerIn(store, name);
    checkCount('position', position, 0, head);
    if (own.note === ARCHIVE_NOTE)
      throw invalid('name', name, 'An archive keeps its own position, so its consumer cannot be rewound.');
    await store.session.read((reader) => store.change(reader, name, { position, error: null }));
    for (const consumer of runningAs(store, name)) consumer.wake('');
  }

  /**
   * Stops a consumer in every process, and forgets its cursor.
   *
   * ```ts
   * await feed.remove('search-index'); // it no longer holds back prune
   * ```
   *
   * Starting it again makes a new one.
   */
  async remove(name: string): Promise<void> {
    const store = this.resolve();
    await consumerIn(store, name);
    await Promise.all(runningAs(store, name).map((consumer) => consumer.stop()));
    await store.session.read(async (reader) => {
      await store.remove(reader, name);
      await forgetActors(reader, store);
    });
  }

  /**
   * Seals all that has committed, and gives a digest that stands for it.
   *
   * ```ts
   * await feed.digest(); // { version: 1, position: 120, hash: '9f2c…', time: '2026-05-29T08:00:00.000Z' }
   * ```
   *
   * It proves something only if it is kept where the database's administrators cannot change it.
   */
  async digest(options: { signal?: AbortSignal } = {}): Promise<Digest> {
    checkOptions(options, 'digest', ['signal']);
    const store = await this.checked();
    assertSealed(store);
    return takeDigest(store, options.signal);
  }

  /**
   * Checks that the sealed events are as they were, and lists the erasures and prunes since the oldest digest.
   *
   * ```ts
   * await feed.verifySeal({ digests: [digest] }); // { events: 120, unsealed: 2, problems: [], records: [], late: [] }
   * ```
   *
   * Without a digest, it cannot find an editor who has computed the hashes anew.
   */
  async verifySeal(options: VerifySealOptions = {}): Promise<SealReport> {
    checkOptions(options, 'verifySeal', ['digests', 'archive', 'signal']);
    const { digests = [], archive, signal } = options;
    const [checked, store] = [checkedDigests(digests), await this.checked()];
    assertSealed(store);
    const archiver = archive && new Archiver(store, archive);
    await archiver?.update();
    return verifySeal(archiver?.target ?? store, checked, { isArchive: !!archive, signal });
  }

  /** A feed that saw only some events would pass over the others for good. */
  private async checked(): Promise<FeedStore> {
    const store = this.resolve();
    if (!CHECKED.has(store))
      await store.session.read((reader) =>
        assertNoPolicies(reader, store.events.table, `so the feed would have gaps. ${SEE_ALL}`),
      );
    CHECKED.add(store);
    return store;
  }
}

const CHECKED = new WeakSet<FeedStore>();

/** The events that had no position when the head was read. Some may have got theirs since. */
async function countAfter(reader: Reader, { events, position }: FeedStore, head: number): Promise<number> {
  const { records } = await reader.query(
    `SELECT COUNT(*) AS total FROM ${events.table.sql} WHERE ${position.sql} IS NULL OR ${position.sql} > ${head}`,
    new Params(),
  );
  return Number((records[0] as { total: unknown }).total);
}

function runningAs({ schema, events }: FeedStore, name: string): FeedConsumer[] {
  const all = [...RunningConsumers.of(schema.dataSource).all] as FeedConsumer[];
  return all.filter((each) => each.name === name && each.feed === events.metadata.name);
}

async function consumerIn(store: FeedStore, name: string): Promise<{ head: number; own: FeedRow }> {
  const { head, rows } = await store.session.read((reader) => store.state(reader));
  const consumers = rows.filter(isConsumer);
  const own = consumers.find((row) => row.name === name);
  if (own) return { head, own };
  const known = consumers.length > 0 ? `It has: ${consumers.map((row) => row.name).join(', ')}.` : 'It has none.';
  throw new RowkitError('INVALID_ARGUMENT', {}, `The feed has no consumer ${show(name)}. ${known}`);
}

/** Makes a consumer's row, unless it has one. */
async function register(
  store: FeedStore,
  name: string,
  note: string | null,
  start: () => Promise<number>,
): Promise<FeedRow> {
  const { rows } = await store.session.read((reader) => store.state(reader));
  if (!rows.some((row) => row.name === name)) {
    const position = await start();
    await store.session.read((reader) => store.add(reader, name, position, note));
  }
  const { own } = await consumerIn(store, name);
  if (own.note === note) return own;
  throw invalid(
    "A consumer's name",
    name,
    `The feed has ${note ? 'another kind of consumer' : 'an archive'} of that name. Choose another.`,
  );
}

/** The feed of an event entity or, without one, the only feed of the DataSource. */
export function storeOf(dataSource: DataSource, events?: EntityTarget<RowEvent>): FeedPublication {
  const session = Session.of(dataSource);
  if (typeof (dataSource as Partial<DataSource>).initialize !== 'function')
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      'A feed works outside your transactions. Give the DataSource, and not a manager.',
    );
  const feeds = session ? eventTablesOf(session.schema).filter(({ publication }) => publication) : [];
  const given =
    events !== undefined && dataSource.hasMetadata(events) ? rootOf(dataSource.getMetadata(events)) : undefined;
  const [own, other] = events === undefined ? feeds : feeds.filter(({ metadata }) => metadata === given);
  if (own && !other) return own.publication as FeedPublication;
  const problem = other
    ? `This DataSource has several feeds. Name the event entity: ${feeds.map(({ metadata }) => metadata.name).join(' or ')}.`
    : `${events === undefined ? 'This DataSource' : (given?.name ?? show(events))} has no feed. Put @ChangeFeed() on the event entity, list that in \`entities\`, and run a migration.`;
  throw misconfigured({}, problem);
}

/**
 * Gives the feed of an event entity that has `@ChangeFeed`.
 *
 * ```ts
 * const feed = feedOf(dataSource, AuditEvent);
 * await feed.consume('cache', (events) => events.forEach(({ entity, rowId }) => cache.delete(`${entity}:${rowId}`)));
 * ```
 *
 * It takes the DataSource, since a feed works outside your transactions.
 */
export function feedOf<E extends RowEvent>(dataSource: DataSource, events: EntityTarget<E>): Feed<E> {
  // Resolved at each call, since the DataSource may not be initialized yet.
  return new Feed(() => storeOf(dataSource, events));
}
