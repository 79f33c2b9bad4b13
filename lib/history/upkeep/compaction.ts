import { BATCH_BYTES } from '../../rows/read';
import type { Values } from '../../values/encoded';
import { packValues } from '../../values/recorded';
import type { Write } from '../../writes/core/write';
import type { EventFields } from '../events/event-table';
import { AUTOMATIC_EVENTS, LINK_EVENTS, FORMAT_VERSION } from '../events/row-event';
import type { StoredEvent } from '../events/stored-event';
import { carriesState, Fold, isPruned, PRUNED } from '../reading/fold';
import { listEach, BULK_EVENTS, wholeValues } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import type { KeptValues } from '../recording/kept-values';
import { markIncomplete } from './incomplete';
import { OldLinks } from './old-links';
import { brokenSeal } from '../events/publication';

/** What the transactions of one `prune` share. */
export interface PrunePlan {
  isOld(event: StoredEvent): boolean;
  kept: KeptValues;
  /** Whether the other events of this transaction are yet to be marked as incomplete. */
  needsMark(transactionId: string): boolean;
}

/** The last old event that says something about the row's columns, and the row as it was then. */
interface Holder {
  event: StoredEvent;
  fold: Fold;
  time: number;
}

/** Compacts the old events of rows whose history locks are held. It gathers what it deletes and rewrites into few statements. */
export class Compaction {
  readonly result = { rows: 0, removed: 0, snapshots: 0 };
  /** The transactions that it has marked. */
  readonly marked = new Set<string>();
  private readonly unmarked = new Set<string>();
  private readonly doomed: number[] = [];
  private readonly snapshots: { id: number; fields: EventFields }[] = [];
  /** Events that stay, with a checkpoint that a seal could not check without the events that go. */
  private readonly unproven: number[] = [];
  private snapshotBytes = 0;

  constructor(
    private readonly tracked: TrackedEntity,
    private readonly write: Write,
    private readonly plan: PrunePlan,
  ) {}

  async run(rowIds: readonly string[]): Promise<this> {
    const { write, result } = this;
    const { tracker } = this.tracked;
    const { events } = tracker;
    const pointedAt = (list: readonly { id: number }[]): Promise<Set<number>> =>
      events.pointedAt(
        write,
        list.map(({ id }) => id),
      );
    for await (const rows of listEach(write, tracker, rowIds)) {
      const referenced = await pointedAt([...rows.values()].flatMap((listed) => listed ?? []));
      for (const [rowId, listed] of rows) {
        const before = result.removed + result.snapshots;
        await (listed
          ? this.compact(rowId, events.load(write, listed), () => referenced)
          : this.compact(rowId, events.pages(write, tracker.ofRow(rowId)), pointedAt));
        result.rows += Math.sign(result.removed + result.snapshots - before);
        if (this.snapshotBytes > BATCH_BYTES) await this.flush();
      }
    }
    await this.flush();
    return this;
  }

  private async compact(
    rowId: string,
    pages: AsyncIterable<StoredEvent[]>,
    pointedAt: (page: StoredEvent[]) => Set<number> | Promise<Set<number>>,
  ): Promise<void> {
    const { tracked, plan, result } = this;
    const fold = new Fold(tracked.tracker);
    const links = new OldLinks(tracked);
    const isSealed = !!tracked.tracker.events.publication?.seal;
    const removedBefore = result.removed;
    let holder: Holder | undefined;
    let [latest, keepsState, ended] = [-Infinity, false, false];

    for await (const page of pages) {
      const referenced = await pointedAt(page);
      for (const event of page) {
        const [stated, isOld] = [carriesState(event), plan.isOld(event)];
        ended = stated && !isOld;
        if (ended) break;
        // Under a seal, a snapshot is made only of what is sealed, in the order in which it was.
        fold.add(isSealed ? { ...event, checkpoint: null } : event);
        if (isSealed && event.checkpoint) this.unproven.push(event.id);
        if (isSealed && stated && holder && Number(event.stored.position) < Number(holder.event.stored.position))
          throw brokenSeal(tracked.tracker.events, Number(event.stored.position));
        if (stated) latest = Math.max(latest, event.time);
        if (isOld) links.add(event, referenced.has(event.id));
        if (!AUTOMATIC_EVENTS.includes(event.event) || !isOld) continue;
        if (plan.needsMark(event.transactionId)) this.unmarked.add(event.transactionId);
        if (referenced.has(event.id)) keepsState ||= stated;
        else if (!stated) {
          if (!LINK_EVENTS.includes(event.event) || !event.details) this.remove([event]);
        } else {
          if (holder) this.remove([holder.event]);
          holder = { event, fold: Object.assign(new Fold(tracked.tracker), fold), time: latest };
        }
      }
      if (ended) break;
      if (this.doomed.length >= BULK_EVENTS) await this.flush();
    }
    if (!holder) return;

    const values = holder.fold.erased ? holder.fold.values : await wholeValues(this.write, rowId, holder.fold);
    // A delete stays only where an earlier event does, which would otherwise bring the row back to life.
    if (!values && !keepsState) this.remove([holder.event]);
    // Only a snapshot can say that links of earlier times are no longer known.
    this.remove(links.removable(values || ended ? 'ended' : 'all'));
    if (values && !(isPruned(holder.event) && result.removed === removedBefore)) this.snapshot(holder, values, links);
  }

  private remove(events: readonly StoredEvent[]): void {
    this.result.removed += events.length;
    for (const event of events) {
      this.plan.kept.note(event);
      this.doomed.push(event.id);
    }
  }

  /** The snapshot takes the place, and so the id, of the last event that it stands for. */
  private snapshot({ event, fold, time }: Holder, values: Values, links: OldLinks): void {
    this.plan.kept.note(event);
    const notes = { key: event.notes?.key, ...links.notes() };
    const fields = {
      event: 'snapshot',
      details: packValues(values, Object.values(notes).some((note) => note !== undefined) ? notes : undefined),
      formatVersion: -FORMAT_VERSION,
      previous: null,
      actor: null,
      context: fold.erased && fold.isPartial ? { ...PRUNED, partial: true } : PRUNED,
      checkpoint: null,
      triggeredOn: time,
    };
    this.snapshots.push({ id: event.id, fields });
    this.snapshotBytes += fold.bytes;
    this.result.snapshots++;
  }

  /** Marking comes last, so that it has the fewest events left to write. */
  private async flush(): Promise<void> {
    const { write, unmarked, marked } = this;
    const { tracker } = this.tracked;
    const [doomed, snapshots] = [this.doomed.splice(0), this.snapshots.splice(0)];
    await tracker.events.amend(
      write,
      { kind: 'prune', ids: [...doomed, ...snapshots.map(({ id }) => id)] },
      async () => {
        await tracker.events.delete(write, doomed);
        await tracker.events.updateEach(write, snapshots);
      },
    );
    await tracker.events.update(write, this.unproven.splice(0), { checkpoint: null });
    this.snapshotBytes = 0;
    await markIncomplete(write, tracker, [], [...unmarked]);
    for (const id of unmarked) if (marked.size < BULK_EVENTS) marked.add(id);
    unmarked.clear();
  }
}
