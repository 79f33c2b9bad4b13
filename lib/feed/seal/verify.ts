import { isInTransaction } from '../../connection/state';
import { RowkitError } from '../../errors';
import { BATCH_ROWS, selectRows } from '../../rows/read';
import { Reader } from '../../rows/reader';
import { groupBy } from '../../support/collections';
import { ARCHIVED, SEALED, type FeedStore } from '../store';
import { between, Past, readAmendments } from './amendments';
import { checkPosition } from './check-position';
import { RecordCheck } from './check-records';
import { checkCheckpoints, checkOrder } from './check-rows';
import { Findings, type Digest, type SealReport } from './report';
import { chained, NO_HASH } from './scheme';
import { listAfter, readSealed, type SealedEvent } from './sealed-events';
import { NOTICES } from '../../history/events/publication';
import { allTrackers } from '../../history/tracking/histories';

/** One pass over the positions, which compares the chain with each digest as it goes by. */
class Walk {
  private readonly records: RecordCheck;
  private position = 0;
  /** `undefined` from a missing event to the next digest, from which the chain goes on. */
  private hash: string | undefined = NO_HASH;
  /** The digests that have been passed. */
  private passed = 0;
  private latestDigest = -Infinity;
  private highestId = -Infinity;
  /** The highest id that those digests cover. */
  private coveredId = -Infinity;

  constructor(
    private readonly reader: Reader,
    private readonly store: FeedStore,
    private readonly findings: Findings,
    private readonly options: { digests: readonly Digest[]; isArchive: boolean; signal?: AbortSignal },
  ) {
    this.records = new RecordCheck(findings, options.isArchive, options.digests[0]?.position ?? 0);
  }

  /** Resolves to the chain's hash at `end`. */
  async sealed(end: number): Promise<string | undefined> {
    const { reader, store } = this;
    this.reach(0);
    while (this.position < end) {
      this.options.signal?.throwIfAborted();
      const after = this.position;
      const [firstEvent] = await listAfter(reader, store, [after, end], 1);
      const [firstAmendment] = await readAmendments(reader, store, between(after, end), { limit: 1 });
      const first = Math.ceil(Math.min(firstEvent?.position ?? end, firstAmendment?.position ?? end));
      await this.check(after, Math.min(first + BATCH_ROWS - 1, end));
    }
    return this.hash;
  }

  /** The events that have no place in the chain yet. */
  async unsealed(end: number, head: number): Promise<void> {
    const { reader, store, findings } = this;
    const { events, position } = store;
    for (let after: number | undefined, isMore = true; isMore;) {
      this.options.signal?.throwIfAborted();
      const beyond = after === undefined ? '' : ` AND ${events.sql.id} > ${after}`;
      const where = ` WHERE (${position.sql} IS NULL OR ${position.sql} < 1 OR ${position.sql} > ${end})${beyond}`;
      const filter = { where, order: ` ORDER BY ${events.sql.id}`, limit: 10 * BATCH_ROWS, params: {} };
      const ids = (await selectRows(reader, events.table, `${events.sql.id} AS id`, filter, 'none')).map(({ id }) =>
        Number(id),
      );
      for await (const page of readSealed(reader, store, ids, 'none')) {
        for (const event of page) {
          const isWaiting = event.position === null || (event.position > end && event.position <= head);
          // An archive gets only sealed events.
          if (event.seal !== null || !isWaiting || this.options.isArchive)
            findings.problem(
              end + 1,
              'changed',
              `Event ${event.header.id} has been moved out of the chain, or put in beside it.`,
            );
          findings.report.unsealed++;
          this.meet(event, null);
        }
      }
      [after, isMore] = [ids.at(-1), ids.length === 10 * BATCH_ROWS];
    }
    this.records.end();
  }

  private async check(after: number, upTo: number): Promise<void> {
    const { reader, store, findings } = this;
    const amended = groupBy(await readAmendments(reader, store, between(after, upTo)), ({ position }) => position);
    const listed = await listAfter(reader, store, [after, upTo], 0);
    const present = groupBy(listed, ({ position }) => position);
    const loaded = new Map<number, SealedEvent>();
    const pages = readSealed(
      reader,
      store,
      listed.map(({ id }) => id),
      'none',
    );
    for (const position of [...new Set([...present.keys(), ...amended.keys(), upTo])].sort((a, b) => a - b)) {
      const events: SealedEvent[] = [];
      for (const { id } of present.get(position) ?? []) {
        while (!loaded.has(id))
          for (const event of (await pages.next()).value as SealedEvent[]) loaded.set(event.header.id, event);
        events.push(loaded.get(id) as SealedEvent);
        loaded.delete(id);
      }
      if (position > this.position + 1) {
        findings.problem(
          this.position + 1,
          'missing',
          `The events from here to position ${position - 1} are gone, and no erasure or prune has recorded that.`,
        );
        this.hash = undefined;
        this.reach(position - 1);
      }
      const { leaf, problem } = checkPosition(position, events, new Past(amended.get(position)));
      if (problem) findings.problem(position, ...problem);
      // A record counts only for the amendments of earlier positions.
      for (const event of events) this.meet(event, position);
      for (const amendment of amended.get(position) ?? []) this.records.addAmendment(amendment);
      findings.report.events += events.length;
      this.hash = this.hash && leaf && chained(this.hash, leaf);
      this.reach(position);
    }
  }

  private meet(event: SealedEvent, position: number | null): void {
    const { entity, header } = event;
    this.records.addEvent(event, position);
    this.highestId = Math.max(this.highestId, header.id);
    const time = typeof header.triggeredOn === 'string' ? Date.parse(header.triggeredOn) : NaN;
    if (entity !== NOTICES && this.passed > 0 && !(time >= this.latestDigest && header.id > this.coveredId))
      this.findings.add(this.findings.report.late, { position, id: header.id, entity, rowId: String(header.rowId) });
  }

  private reach(position: number): void {
    const { digests } = this.options;
    this.position = position;
    for (let digest; (digest = digests[this.passed]) && digest.position <= position; this.passed++) {
      const from = (digests[this.passed - 1]?.position ?? 0) + 1;
      if (this.hash !== undefined && this.hash !== digest.hash)
        this.findings.problem(
          digest.position,
          'digest',
          `The events from position ${from} to here are not those of the digest of ${digest.time}.`,
        );
      this.hash = digest.position === position ? digest.hash : undefined;
      this.coveredId = this.highestId;
      this.latestDigest = Math.max(this.latestDigest, Date.parse(digest.time));
    }
  }
}

async function hasUnreadableId(reader: Reader, { events: { table, sql } }: FeedStore): Promise<boolean> {
  const where = ` WHERE ${sql.id} <= ${Number.MIN_SAFE_INTEGER} OR ${sql.id} > ${Number.MAX_SAFE_INTEGER}`;
  return (await selectRows(reader, table, sql.id, { where, limit: 1, params: {} }, 'none')).length > 0;
}

async function verifyIn(
  reader: Reader,
  store: FeedStore,
  digests: readonly Digest[],
  options: { isArchive: boolean; signal?: AbortSignal },
): Promise<SealReport> {
  const findings = new Findings();
  const { head, rows } = await store.state(reader);
  const archived = rows.find(({ name }) => name === ARCHIVED);
  // An editor could add that row, but an archive's DataSource also tracks nothing.
  const isArchive = options.isArchive || (!!archived && allTrackers(store.schema).length === 0);
  const own = isArchive ? archived : rows.find(({ name }) => name === SEALED);
  const end = Math.max(
    Math.min(Math.floor(own?.position ?? 0) || 0, Number.MAX_SAFE_INTEGER - 1),
    digests.at(-1)?.position ?? 0,
  );
  if (await hasUnreadableId(reader, store)) {
    findings.problem(
      0,
      'changed',
      'An event has an id that is too large to be read exactly, so nothing else was checked.',
    );
    return findings.report;
  }
  const walk = new Walk(reader, store, findings, { ...options, digests, isArchive });
  const hash = await walk.sealed(end);
  if (!isArchive && findings.report.problems.length === 0 && hash !== (own?.note ?? NO_HASH))
    findings.problem(end, 'digest', 'The events up to here do not give the hash that the feed has kept.');
  await walk.unsealed(end, head);
  await checkOrder(reader, store, findings, digests[0]?.position ?? end);
  await checkCheckpoints(reader, store, findings, options.signal);
  findings.report.problems.sort((a, b) => a.position - b.position);
  return findings.report;
}

/** Reads in one snapshot, so that an erasure or a prune meanwhile raises no alarm. */
export function verifySeal(
  store: FeedStore,
  digests: readonly Digest[],
  options: { isArchive: boolean; signal?: AbortSignal },
): Promise<SealReport> {
  const { schema } = store;
  return store.session.read(({ runner }) => {
    if (isInTransaction(runner))
      throw new RowkitError(
        'INVALID_ARGUMENT',
        {},
        'On SQLite, the seal cannot be verified inside a transaction. Call it after the commit.',
      );
    const work = (): Promise<SealReport> => verifyIn(new Reader(schema, runner), store, digests, options);
    return schema.dialect.traits.sharesOneConnection
      ? runner.manager.transaction(work)
      : runner.manager.transaction('REPEATABLE READ', work);
  });
}
