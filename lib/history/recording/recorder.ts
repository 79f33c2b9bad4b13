// history/recording/ turns published changes into events, inside the transaction of the write.
import { eventTooLarge } from '../../errors';
import type { Reader } from '../../rows/reader';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import type { Column } from '../../schema/column';
import type { StoredRow, Table } from '../../schema/table';
import { type Values, Mark } from '../../values/encoded';
import { isDeeperThan, STORED_JSON_DEPTH } from '../../values/json-text';
import type { Observer, RowChange, EmbeddedEvent } from '../../writes/core/observer';
import type { Write } from '../../writes/core/write';
import { currentContext } from '../tracking/context';
import { trackerFor, trackersOf, type Tracker } from '../tracking/tracker';
import { emit, type NewEvent } from './emit';
import { heldValues } from './kept-values';
import { embeddedEvent } from './embedded-event';

/** An event that holds the whole row. */
export function wholeEvent(
  tracker: Tracker,
  event: 'insert' | 'delete' | 'snapshot',
  { rowId, values }: StoredRow,
  notes?: NewEvent['notes'],
): NewEvent {
  return { tracker, rowId, event, details: tracker.project(values), row: values, notes };
}

/** The event for a change of `columns`; `undefined` if history leaves it out. */
export function updateEvent(
  tracker: Tracker,
  before: StoredRow,
  after: StoredRow,
  change: Pick<RowChange, 'columns' | 'soft'>,
): NewEvent | undefined {
  const columns = change.columns.filter((column) => tracker.recorded.includes(column));
  if (columns.every(({ isAutomatic }) => isAutomatic)) return undefined;
  const deleteDate = columns.find(({ metadata }) => metadata.isDeleteDate)?.path;
  const revived = deleteDate !== undefined && after.values[deleteDate] === null;
  const buried = deleteDate !== undefined && before.values[deleteDate] === null;
  return {
    tracker,
    rowId: after.rowId,
    event: change.soft ?? (revived ? 'restore' : buried ? 'soft_delete' : 'update'),
    details: tracker.project(after.values, columns),
    previous: tracker.project(before.values, columns),
    row: after.values,
  };
}

/** Keeps JSON that an event could show only as text out of the history, where the write can still be undone. */
function refuseDeepJson({ tracker, details, previous }: NewEvent): void {
  for (const column of tracker.recorded) {
    if (!column.codec.holdsJson) continue;
    for (const value of [(details as Values)[column.property], previous?.[column.property]]) {
      if (value instanceof Mark && isDeeperThan(value.text ?? '', STORED_JSON_DEPTH))
        throw eventTooLarge(column.place, `Its JSON is nested more than ${STORED_JSON_DEPTH} levels deep`);
    }
  }
}

/** Turns a tracked table's changes into events. */
export class Recorder implements Observer {
  readonly watched: [] | undefined;
  readonly runsAppCode: boolean;

  /** `isOwn` picks the trackers whose events no trigger writes. */
  constructor(
    private readonly table: Table,
    private readonly isOwn: (tracker: Tracker) => boolean,
  ) {
    this.watched = trackersOf(table).some(isOwn) ? undefined : [];
    this.runsAppCode = trackersOf(table).some(({ options }) => options.defaults !== undefined);
  }

  changed(write: Write, changes: readonly RowChange[]): Promise<void> {
    const events: NewEvent[] = [];
    for (const change of currentContext()?.paused ? [] : changes) {
      const { before, after } = change;
      const was = before && trackerFor(this.table, before.values);
      const is = after && trackerFor(this.table, after.values);
      if (before && after && is && is === was) {
        const event = updateEvent(is, before, after, change);
        if (event) events.push(event);
        continue;
      }
      // A row that changes its class ends one life and starts another.
      if (before && was) events.push(wholeEvent(was, 'delete', before));
      // An undo may keep a row's ignored values only if the two events are known to be one row.
      const notes = change.rekeyed && is?.ignored.length ? { rekeyed: true as const } : undefined;
      if (after && is) events.push(wholeEvent(is, 'insert', after, notes));
    }
    const own = events.filter(({ tracker }) => this.isOwn(tracker));
    own.forEach(refuseDeepJson);
    return emit(write, own);
  }

  embed(columns: 'new rows' | readonly Column[], params: number): EmbeddedEvent | undefined {
    const [tracker] = trackersOf(this.table);
    return tracker && this.table.classes.length === 1 ? embeddedEvent(tracker, columns, params) : undefined;
  }

  async *held(reader: Reader, column: Column): AsyncGenerator<string[]> {
    const seen: Tracker[] = [];
    for (const tracker of trackersOf(this.table)) {
      if (seen.some((other) => tracker.sharesHistory(other))) continue;
      seen.push(tracker);
      await assertNoPolicies(reader, tracker.events.table, `and may refer to any file. ${SEE_ALL}`);
      yield* heldValues(reader, tracker, column);
    }
  }
}
