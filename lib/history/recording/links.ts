import { filterBy, readRows } from '../../rows/read';
import type { StoredRow } from '../../schema/table';
import type { Observer, RowChange } from '../../writes/core/observer';
import type { Write } from '../../writes/core/write';
import { currentContext } from '../tracking/context';
import { linkKeyOf, refersToKey, type Junction, type Side } from '../tracking/junctions';
import { trackerFor, trackersOf, type Tracker } from '../tracking/tracker';
import { emit, type NewEvent } from './emit';

/** Whether the junction's columns do not say all that this side's events need. */
function needsRow(side: Side): boolean {
  const needy = trackersOf(side.table).some(
    ({ options, backLink }) => !!options.defaults || backLink.some(([, own]) => !own.metadata.isPrimary),
  );
  return needy || side.table.classes.length > 1 || !refersToKey(side);
}

/** Turns a junction table's inserts and deletes into `link` and `unlink` events on each tracked side. */
export class LinkRecorder implements Observer {
  /** The two rows of each locked link, by its row id, since a cascade may delete them before its event is written. */
  private readonly known = new WeakMap<Write, Map<string, StoredRow[]>>();

  /** `isOwn` picks the trackers whose events no trigger writes. */
  constructor(
    private readonly junction: Junction,
    private readonly isOwn: (tracker: Tracker) => boolean,
  ) {}

  get runsAppCode(): boolean {
    return this.junction.sides.some(({ table }) =>
      trackersOf(table).some(({ options }) => options.defaults !== undefined),
    );
  }

  async locked(write: Write, rows: readonly StoredRow[]): Promise<void> {
    if (!this.junction.sides.some(needsRow)) return;
    const known = this.known.get(write) ?? new Map<string, StoredRow[]>();
    this.known.set(write, known);
    for (const row of rows) known.set(row.rowId, await this.rowsOf(write, row));
  }

  async changed(write: Write, changes: readonly RowChange[]): Promise<void> {
    const events: NewEvent[] = [];
    const { table, sides } = this.junction;
    for (const { before, after, columns, cascaded } of currentContext()?.paused ? [] : changes) {
      // A cascade reaches the table under each of its mappings; the junction's own speaks for them all.
      if (cascaded && !table.metadata.isJunction) continue;
      if (before && after && !sides.some((side) => side.columns.some((column) => columns.includes(column)))) continue;
      if (before)
        events.push(
          ...this.eventsOf('unlink', this.known.get(write)?.get(before.rowId) ?? (await this.rowsOf(write, before))),
        );
      if (after) events.push(...this.eventsOf('link', await this.rowsOf(write, after)));
    }
    await emit(write, events);
  }

  private async rowsOf(write: Write, link: StoredRow): Promise<StoredRow[]> {
    const rows: StoredRow[] = [];
    for (const side of this.junction.sides) {
      const { table, columns, referenced } = side;
      const filter = (): ReturnType<typeof filterBy> =>
        filterBy(table, referenced, [this.junction.table.tuple(link, columns)]);
      let [row] = needsRow(side) ? await readRows(write, table, filter(), 'none') : [];
      // A row that was committed after this transaction's snapshot shows only to a locking read.
      if (!row && needsRow(side)) [row] = await readRows(write, table, filter(), 'change');
      rows.push(
        row ??
          table.storedRowOf(
            Object.fromEntries(
              referenced.map(({ path }, index) => [path, link.values[columns[index]?.path ?? ''] ?? null]),
            ),
          ),
      );
    }
    return rows;
  }

  private eventsOf(event: 'link' | 'unlink', rows: readonly StoredRow[]): NewEvent[] {
    const { sides } = this.junction;
    return sides.flatMap(({ table, relation }, index) => {
      const [row, other, otherSide] = [rows[index], rows[1 - index], sides[1 - index]] as [StoredRow, StoredRow, Side];
      const tracker = trackerFor(table, row.values);
      if (!tracker?.recordsRelation(relation) || !this.isOwn(tracker)) return [];
      const key = linkKeyOf(otherSide.table, other.values);
      return { tracker, rowId: row.rowId, event, details: { relation, key }, row: row.values };
    });
  }
}
