import type { Params } from '../../dialects/params';
import { BATCH_ROWS, lockForLatest } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import { chunks, groupBy, remember } from '../../support/collections';
import { latestEvents } from '../events/latest-events';
import { LINK_EVENTS } from '../events/row-event';
import type { StoredEvent } from '../events/stored-event';
import { carriesState } from '../reading/fold';
import type { Tracker } from '../tracking/tracker';
import type { UndoneEvent } from './transaction-events';

/** A write to one property or link. */
interface Touch {
  transactionId: string;
  undoes: string | undefined;
}

/** What a link event is about, in the place of a property's name. */
export function linkName(tracker: Tracker, { details }: StoredEvent): string {
  const key = Object.entries(details?.key ?? {}).sort();
  return JSON.stringify([tracker.currentPath(details?.relation as string), key]);
}

/** What has been written to the rows of one transaction since. The values alone would miss a change that came back. */
export class LaterEvents {
  private readonly touches = new Map<string, Map<string, Touch[]>>();

  constructor(private readonly reader: Reader) {}

  /** Reads the events that came after these. Call it once their rows are locked. */
  async read(own: readonly UndoneEvent[]): Promise<void> {
    for (const [tracker, ofEntity] of groupBy(own, (each) => each.tracker)) {
      const firstIds = new Map([...ofEntity].reverse().map(({ event }) => [event.rowId, event.id]));
      const { transactionId, id } = (ofEntity[0] as UndoneEvent).event;
      for (const part of chunks([...firstIds.keys()], BATCH_ROWS)) {
        for (const rowId of part) this.touches.set(`${tracker.name} ${rowId}`, new Map());
        const { events } = tracker;
        const where = (params: Params): string =>
          `${events.ofRows(params, tracker.name, part)} AND ${events.sql.id} > ${params.add(String(id))}`;
        for await (const page of latestEvents(this.reader, events, where, {
          sorts: true,
          lock: lockForLatest(this.reader),
        })) {
          for (const event of page) {
            if (event.id > (firstIds.get(event.rowId) ?? 0) && event.transactionId !== transactionId)
              this.note(tracker, event);
          }
        }
      }
    }
  }

  /** Whether a later write of the property or link stands. One that has been undone does not, nor does its undoing. */
  wrote({ tracker, event }: UndoneEvent, name: string): boolean {
    let standing = this.touches.get(`${tracker.name} ${event.rowId}`)?.get(name) ?? [];
    for (let last = standing.at(-1); last; last = standing.at(-1)) {
      const { undoes, transactionId } = last;
      const rest = standing.filter((each) => each.transactionId !== transactionId || each.undoes !== undoes);
      if (undoes === undefined) return true;
      // Undoing an undo brings its transaction back, so the two cancel out, and so does any other pair.
      standing = rest.filter((each) => each.transactionId !== undoes);
      if (standing.length === rest.length) return true;
    }
    return false;
  }

  private note(tracker: Tracker, event: StoredEvent): void {
    const changesState = carriesState(event) && event.event !== 'snapshot';
    const names = changesState
      ? Object.keys(tracker.current(event.details ?? {}))
      : LINK_EVENTS.includes(event.event) && !event.notes?.backfilled
        ? [linkName(tracker, event)]
        : [];
    const ofRow = remember(this.touches, `${tracker.name} ${event.rowId}`, () => new Map());
    for (const name of names)
      remember(ofRow, name, () => []).push({ transactionId: event.transactionId, undoes: event.notes?.undoes });
  }
}
