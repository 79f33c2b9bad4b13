import type { Params } from '../../dialects/params';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import { remember } from '../../support/collections';
import { portableOf } from '../../values/encoded';
import { EXTERNAL_STORE, keepsOldValues } from '../../writes/core/draft';
import type { Session } from '../../writes/core/session';
import type { Write } from '../../writes/core/write';
import { STATE_EVENTS } from '../events/row-event';
import type { StoredEvent } from '../events/stored-event';
import type { Tracker } from '../tracking/tracker';

function valuesIn(tracker: Tracker, { event, details, previous }: StoredEvent, column: Column): string[] {
  if (!STATE_EVENTS.includes(event)) return [];
  return [details, previous]
    .map((values) => values && portableOf(tracker.current(values)[column.property]))
    .filter((value) => typeof value === 'string');
}

/** The values of `column` in the events of one row, or of all. */
export async function* heldValues(
  reader: Reader,
  tracker: Tracker,
  column: Column,
  rowId?: string,
): AsyncGenerator<string[]> {
  const all = (params: Params): string => `${tracker.events.sql.entity} = ${params.add(tracker.name)}`;
  const pages =
    rowId === undefined ? tracker.events.pages(reader, all, 0, {}) : tracker.events.pages(reader, tracker.ofRow(rowId));
  for await (const page of pages) {
    yield page.flatMap((event) => valuesIn(tracker, event, column));
  }
}

const PENDING_LIMIT = 20_000;

/** Lets go of what `keepInHistory` columns kept for events that are being removed, unless other events still need it. */
export class KeptValues {
  readonly columns: Column[];
  private ofRow = new Map<Column, Set<string>>();
  /** Another row's history may hold these too: adopted rows share keys, and an insert or a delete may be half of a key change. */
  private perhapsShared = new Map<Column, Set<string>>();

  constructor(private readonly tracker: Tracker) {
    this.columns = tracker.table.converted.filter(keepsOldValues);
  }

  get isFull(): boolean {
    return [...this.perhapsShared.values()].some(({ size }) => size >= PENDING_LIMIT);
  }

  /** With `'shared'`, all of its values wait for `releaseShared`. */
  note(event: StoredEvent, release?: 'shared'): void {
    for (const column of this.columns) {
      const isWhole = ['insert', 'delete', 'snapshot'].includes(event.event);
      for (const value of valuesIn(this.tracker, event, column)) {
        const isOwn = !release && !isWhole && EXTERNAL_STORE.get(column)?.isGenerated(value);
        remember(isOwn ? this.ofRow : this.perhapsShared, column, () => new Set()).add(value);
      }
    }
  }

  /** Call once the row's events have been changed, in the same transaction. */
  async releaseRow(write: Write, rowId: string): Promise<void> {
    const noted = this.ofRow;
    this.ofRow = new Map();
    for (const [column, values] of noted)
      for (const value of values) if (this.perhapsShared.get(column)?.has(value)) values.delete(value);
    await this.release(write, noted, rowId);
  }

  /** Reads all of the entity's events, so it is called once for many rows. */
  async releaseShared(run: Session['write']): Promise<void> {
    const noted = this.perhapsShared;
    this.perhapsShared = new Map();
    if ([...noted.values()].some(({ size }) => size > 0)) await run((write) => this.release(write, noted));
  }

  private async release(write: Write, noted: Map<Column, Set<string>>, rowId?: string): Promise<void> {
    for (const [column, values] of noted) {
      if (values.size === 0) continue;
      for await (const held of heldValues(write, this.tracker, column, rowId))
        for (const value of held) values.delete(value);
      await EXTERNAL_STORE.get(column)?.release(write, [...values]);
    }
  }
}
