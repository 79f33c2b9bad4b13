import type { DataSource, EntityManager } from 'typeorm';
import type { Reader } from '../../rows/reader';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import { groupBy, remember } from '../../support/collections';
import { checkOptions } from '../../support/options';
import type { Write } from '../../writes/core/write';
import type { EventTable } from '../events/event-table';
import { emit, type NewEvent } from '../recording/emit';
import { KeptValues } from '../recording/kept-values';
import { allTrackers, eventTablesOf, sessionOf } from '../tracking/histories';
import { findKey } from '../tracking/row-ids';
import { assertOwnHistory } from '../tracking/tenants';
import type { Tracker } from '../tracking/tracker';
import type { EraseOptions } from './erase';
import { notErased } from './erasure';
import { liveValues, Places, type ValuePlace } from './live-values';
import { ValueEraser } from './value-eraser';
import { candidateIds, findingsIn, hasChanges, type Finding } from './value-search';
import { eventsOfRows, idsWhere, lockEvents } from '../events/same-rows';
import { isInTransaction } from '../../connection/state';
import { RowkitError } from '../../errors';
import type { Session } from '../../writes/core/session';
import type { Archive, ArchiveOption } from '../reading/archive';
import { archivesOf } from './archives';

export interface EraseValuesOptions extends Pick<EraseOptions, 'dryRun' | 'signal'>, ArchiveOption {
  /** Passes over a text that is part of a longer word or number, such as `Quay 12` in `Quay 120`. */
  wholeWords?: boolean;
}

export interface EraseValuesResult {
  /** The events that held one of the texts. */
  changed: number;
  /** The rows of those events. Besides a row's own properties, `properties` may name `context`, `actor` or `details`. */
  rows: ValuePlace[];
  /** The rows that still hold one in their table. Change them, and erase again. */
  live: ValuePlace[];
  /** The rows whose events have one in a primary key, which cannot be erased. Present only if there are any. */
  keys?: ValuePlace[];
}

/** What an erasure has found so far. */
class Findings {
  readonly ids = new Set<string>();
  readonly announced = new Set<string>();
  readonly rows = new Places();
  readonly keys = new Places();

  add(events: EventTable, finding: Finding): void {
    const { event, tracker, properties, columns, keys } = finding;
    const entity = tracker?.metadata.name ?? event.entity;
    this.rows.add(entity, event.rowId, [...properties, ...columns]);
    this.keys.add(entity, event.rowId, keys);
    if (hasChanges(finding)) this.ids.add(`${events.metadata.name} ${event.id}`);
  }
}

/** An event table, and the trackers that write into it. */
interface Histories {
  events: EventTable;
  trackers: Tracker[];
}

function historiesIn({ schema }: Pick<Reader, 'schema'>, events: EventTable): Histories {
  return { events, trackers: allTrackers(schema).filter((tracker) => tracker.events.table.sql === events.table.sql) };
}

/** An `erase` event for each row, as `erase` leaves one. */
async function announce(write: Write, changed: readonly Finding[], { announced }: Findings): Promise<void> {
  const announcements: NewEvent[] = [];
  for (const own of groupBy(changed, ({ event }) => `${event.entity} ${event.rowId}`).values()) {
    const [{ tracker, event }] = own as [Finding];
    if (!tracker) continue;
    const properties = [...new Set(own.flatMap((each) => each.properties))].sort();
    // An archive has the same events again.
    const name = JSON.stringify([event.entity, event.rowId, properties]);
    if (announced.has(name)) continue;
    announced.add(name);
    const row = (await findKey(write, tracker, event.rowId))?.values ?? {};
    announcements.push({ tracker, rowId: event.rowId, event: 'erase', details: { properties, byValue: true }, row });
  }
  await emit(write, announcements);
}

/** One erasure of texts. */
interface Job {
  eraser: ValueEraser;
  found: Findings;
  signal: AbortSignal | undefined;
}

/** Erases in one event table, and resolves to the events that it has changed. An archive's own events announce nothing, and keep no files. */
async function eraseIn(
  write: Write,
  histories: Histories,
  { eraser, found, signal }: Job,
  place: 'own' | 'archive',
): Promise<Finding[]> {
  const { events } = histories;
  await write.transaction.takeWriteLock(events.table.sql);
  await assertNoPolicies(write, events.table, `so nothing was erased. ${SEE_ALL}`);
  if (place === 'own') await assertOwnHistory(write, histories.trackers);
  const kept = new Map<Tracker, KeptValues>();
  const rewrite = async (ids: readonly number[]): Promise<Finding[]> => {
    const changed: Finding[] = [];
    for await (const page of findingsIn(write, histories, ids, eraser, 'change')) {
      signal?.throwIfAborted();
      const edits = page.filter(hasChanges);
      await events.amend(write, { kind: 'erase', ids: edits.map(({ event }) => event.id) }, async () => {
        for (const { event, fields, others } of edits) await events.update(write, [event.id], fields, others);
      });
      for (const finding of edits) {
        const { event, tracker } = finding;
        if (tracker && place === 'own') remember(kept, tracker, () => new KeptValues(tracker)).note(event, 'shared');
        // Its values are not needed any more, and may be large.
        changed.push({
          ...finding,
          fields: {},
          event: { ...event, details: null, previous: null, checkpoint: null, stored: {} },
        });
      }
    }
    for await (const page of findingsIn(write, histories, ids, eraser, 'change')) {
      const left = page.find(hasChanges);
      if (left) throw notErased({ entity: events.table.name }, left.event.id);
    }
    return changed;
  };

  const rows: { entity: string; rowId: string }[] = [];
  for await (const page of findingsIn(write, histories, await candidateIds(write, events, eraser), eraser, 'none')) {
    for (const finding of page) found.add(events, finding);
    rows.push(...page.filter(hasChanges).map(({ event: { entity, rowId } }) => ({ entity, rowId })));
  }
  if (rows.length === 0) return [];
  // A checkpoint or a snapshot may have copied a value since the scan. Under the rows' history locks, no more can.
  await lockEvents(write, events, (await eventsOfRows(write, events, rows)).firsts, 'change');
  const changed = await rewrite((await eventsOfRows(write, events, rows)).all);
  for (const finding of changed) found.add(events, finding);
  if (place === 'archive') return changed;
  await announce(write, changed, found);
  // The caller's own actor or context may have a text, and so would the announcements.
  await rewrite(
    await idsWhere(write, events, (params) => `${events.sql.transactionId} = ${params.add(write.transaction.id)}`),
  );
  for (const values of kept.values()) await values.releaseShared((work) => work(write));
  return changed;
}

/** Erases what only an archive still has. Consumers hear of those rows as well. */
async function eraseInArchive(
  session: Session,
  events: EventTable,
  archive: Archive,
  job: Job,
  dryRun: boolean | undefined,
): Promise<void> {
  const { trackers } = historiesIn(session, events);
  await events.publication?.updateArchive(archive.dataSource);
  const histories = {
    events: archive.copyOf(events) as EventTable,
    trackers: trackers.map((each) => archive.trackerFor(each)),
  };
  const changed = await archive.session.write((write) => eraseIn(write, histories, job, 'archive'), {
    dryRun,
    signal: job.signal,
  });
  const own = changed.map((finding) => ({
    ...finding,
    tracker: trackers.find(({ name }) => name === finding.event.entity),
  }));
  if (dryRun || own.length === 0) return;
  await session.write((write) => announce(write, own, job.found));
  await events.publication?.updateArchive(archive.dataSource);
}

/** Where the texts are, with nothing changed and nothing locked. */
export async function findValues(reader: Reader, texts: readonly string[]): Promise<EraseValuesResult> {
  const [eraser, found] = [new ValueEraser(texts), new Findings()];
  for (const events of eventTablesOf(reader.schema)) {
    const ids = await candidateIds(reader, events, eraser);
    for await (const page of findingsIn(reader, historiesIn(reader, events), ids, eraser, 'none'))
      for (const finding of page) found.add(events, finding);
  }
  return resultOf(found, await liveValues(reader, eraser));
}

function resultOf({ ids, rows, keys }: Findings, live: ValuePlace[]): EraseValuesResult {
  return { changed: ids.size, rows: rows.list, live, ...(keys.list.length > 0 && { keys: keys.list }) };
}

/**
 * Erases every value that contains one of the texts, in any letter case, from the events of all entities.
 *
 * ```ts
 * await eraseValues(dataSource, ['ann@example.com', '+31611112222']);
 * // { changed: 14, rows: [{ entity: 'Order', rowId: '7', properties: ['contact'] }, …], live: [] }
 * ```
 *
 * It changes no table but the history. The erasure is complete once a dry run gives no `changed`, `live` or `keys`.
 */
export async function eraseValues(
  source: DataSource | EntityManager,
  texts: readonly string[],
  options: EraseValuesOptions = {},
): Promise<EraseValuesResult> {
  checkOptions(options, 'eraseValues', ['dryRun', 'signal', 'archive', 'wholeWords']);
  const job = { eraser: new ValueEraser(texts, options.wholeWords), found: new Findings(), signal: options.signal };
  const session = sessionOf(source);
  const tables = eventTablesOf(session.schema);
  const archives: [EventTable, Archive][] = [];
  for (const events of tables)
    for (const archive of await archivesOf(session, events, options.archive, 'eraseValues()'))
      archives.push([events, archive]);
  const live = await session.read((reader) => {
    if (archives.length === 0 || !isInTransaction(reader.runner)) return liveValues(reader, job.eraser);
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      'eraseValues() also erases in the archive, which your transaction could not take back. Call it after the commit.',
    );
  });
  await session.write(async (write) => {
    for (const events of tables) await eraseIn(write, historiesIn(write, events), job, 'own');
  }, options);
  for (const [events, archive] of archives) await eraseInArchive(session, events, archive, job, options.dryRun);
  return resultOf(job.found, live);
}
