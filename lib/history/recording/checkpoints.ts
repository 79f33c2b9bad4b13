import { QueryFailedError, type ObjectLiteral } from 'typeorm';
import type { Participant } from '../../connection/transaction';
import type { Settings } from '../../dialects/catalog';
import { Params } from '../../dialects/params';
import { BATCH_ROWS } from '../../rows/read';
import type { Read, Reader } from '../../rows/reader';
import { whatHidesRows } from '../../rows/visibility';
import { chunks, remember } from '../../support/collections';
import { shared } from '../../support/process-state';
import { Session } from '../../writes/core/session';
import type { Write } from '../../writes/core/write';
import type { EventTable } from '../events/event-table';
import { packCheckpoint } from '../events/stored-event';
import { carriesState, Fold } from '../reading/fold';
import { lastCheckpoint, wholeValues } from '../reading/replay';
import type { Tracker } from '../tracking/tracker';
import { withHistoryLock } from './history-lock';
import { ConnectionState } from '../../connection/state';

/** Every so many events of a row carry a checkpoint. */
const SPACING = 32;
/** One event in so many makes its row's checkpoints catch up. Sampling spares each write a count of the row's events. */
const SAMPLING = 96;

/** Drops the row's checkpoints that are later than `time`, or all of them. */
export async function dropCheckpointsAfter(
  write: Write,
  tracker: Pick<Tracker, 'events' | 'ofRow'>,
  rowId: string,
  time?: number,
): Promise<void> {
  const { events } = tracker;
  const params = new Params();
  const later = time === undefined ? '' : ` AND ${events.sql.triggeredOn} > ${events.time(params, time)}`;
  const where = `${tracker.ofRow(rowId)(params)} AND ${events.sql.checkpoint} IS NOT NULL${later}`;
  const { records } = await write.query(
    `SELECT ${events.sql.id} AS id FROM ${events.table.sql} WHERE ${where}`,
    params,
  );
  await events.update(
    write,
    records.map(({ id }: ObjectLiteral) => Number(id)),
    { checkpoint: null },
  );
}

/**
 * Adds checkpoints after the row's last one, and resolves to their number. Each is the fold of the events up to it,
 * never a copy of the table, so it cannot hide a change that was not recorded.
 */
export async function addCheckpoints(write: Write, tracker: Tracker, rowId: string): Promise<number> {
  const { events } = tracker;
  const fold = new Fold(tracker);
  const start = await lastCheckpoint(write, tracker, rowId);
  if (start) fold.add(start);
  const column = events.column.triggeredOn;
  const { records } = await write.query(
    `SELECT ${column.codec.select(write.dialect.time.now(column.metadata))} AS now`,
    new Params(),
  );
  const now = Date.parse(column.codec.encode((records[0] as ObjectLiteral).now) as string);

  let [added, since, latest, marked] = [0, 0, start?.time ?? -Infinity, start?.time ?? -Infinity];
  for await (const page of events.pages(write, tracker.ofRow(rowId), start?.id)) {
    for (const event of page) {
      fold.add(event);
      if (carriesState(event)) {
        if (event.time < marked) await dropCheckpointsAfter(write, tracker, rowId, (marked = event.time));
        latest = Math.max(latest, event.time);
      }
      if (++since < SPACING || event.time < latest || event.time > now) continue;
      since = 0;
      // A seal cannot vouch for values from the table.
      const values =
        fold.isPartial && (fold.erased || !fold.stated || events.publication?.seal)
          ? undefined
          : await wholeValues(write, rowId, fold);
      if (!values) continue;
      fold.begin(values);
      await events.update(write, [event.id], { checkpoint: packCheckpoint(values) });
      marked = event.time;
      added++;
    }
  }
  return added;
}

/** Those of `rowIds` that have enough events for a checkpoint. */
export async function worthChecking(
  reader: Reader,
  { events, name }: Tracker,
  rowIds: readonly string[],
): Promise<string[]> {
  const params = new Params();
  const where = events.ofRows(params, name, rowIds);
  // For one row there is no need to count a long history to its end.
  const enough =
    rowIds.length === 1
      ? `LIMIT 1 OFFSET ${SPACING - 1}`
      : `GROUP BY ${events.sql.rowId} HAVING COUNT(*) >= ${SPACING}`;
  const sql = `SELECT ${events.sql.rowId} AS row_key FROM ${events.table.sql} WHERE ${where} ${enough}`;
  return (await reader.query(sql, params)).records.map((row: ObjectLiteral) => String(row.row_key));
}

async function catchUp(
  session: Pick<Session, 'read' | 'write'>,
  tracker: Tracker,
  sampled: readonly string[],
): Promise<void> {
  const rowIds: string[] = [];
  for (const part of chunks(sampled, BATCH_ROWS))
    rowIds.push(...(await session.read((reader) => worthChecking(reader, tracker, part))));
  if (rowIds.length === 0) return;
  // A fold of only the events that a policy shows would be false.
  if ((await session.read((reader) => whatHidesRows(reader, tracker.events.table))) === 'row-level security') return;
  for (const rowId of rowIds)
    await withHistoryLock(session, tracker, { rowId }, (write) => addCheckpoints(write, tracker, rowId));
}

/** The event tables that this process has been refused to update. */
const forbidden = shared('no-checkpoints', () => new WeakSet<EventTable>());
/** The event tables on which a checkpoint failed under the session's settings. A function may be choosing others unseen. */
const needSettings = shared('checkpoints-need-settings', () => new WeakSet<EventTable>());

/** Makes checkpoints after the commit: no row is locked for it, and it sees every earlier event at any isolation level. */
class Checkpointer implements Participant {
  readonly isSelfContained = true;
  readonly rows = new Map<Tracker, Set<string>>();

  private settings: Settings | undefined;

  constructor(private readonly write: Write) {}

  async prepare(): Promise<void> {
    const { transaction, dialect } = this.write;
    if (transaction.mayHaveOwnSettings || [...this.rows.keys()].some(({ events }) => needSettings.has(events)))
      this.settings = await dialect.catalog.saveSettings?.(transaction.runner);
  }

  async committed(): Promise<void> {
    const { schema, runner, dialect } = this.write;
    const session = new Session(schema, ConnectionState.of(runner).runner.manager);
    const write = <T>(work: (write: Write) => Promise<T>): Promise<T> =>
      session.write(async (own) => (await this.settings?.restore(), work(own)), { notifiesListeners: false });
    const read: Read = this.settings ? write : (work) => session.read(work);
    for (const [tracker, sampled] of this.rows) {
      try {
        await catchUp({ read, write }, tracker, [...sampled]);
      } catch (error) {
        if (!(error instanceof QueryFailedError)) throw error;
        // The next sample tries with its transaction's settings, and makes up for this one.
        if (!this.settings && dialect.catalog.saveSettings) return void needSettings.add(tracker.events);
        // An event table that is append-only for this role stays so.
        if (dialect.results.isPermissionError(error.driverError as ObjectLiteral))
          return void forbidden.add(tracker.events);
        // So does one whose own trigger refuses updates, but that is worth hearing of, once.
        if (dialect.results.isRaisedError(error.driverError as ObjectLiteral)) forbidden.add(tracker.events);
        throw error;
      }
    }
  }
}

export function sampleForCheckpoint(write: Write, tracker: Tracker, rowId: string): void {
  if (Math.random() * SAMPLING >= 1 || tracker.options.checkpoints === false || forbidden.has(tracker.events)) return;
  const { rows } = write.transaction.join('checkpoints', () => new Checkpointer(write));
  remember(rows, tracker, () => new Set()).add(rowId);
}
