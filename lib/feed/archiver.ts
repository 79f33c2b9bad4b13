// Copies events to an archive. The archive keeps its own position, and moves it in the transaction that takes the events.
// So each arrives once, whoever copies and whatever is killed. The consumer's cursor only follows, to hold back `prune`.
import type { DataSource } from 'typeorm';
import { misconfigured } from '../errors';
import type { EventTable } from '../history/events/event-table';
import { Archive } from '../history/reading/archive';
import { listInGroups } from '../history/search/in-order';
import { runsOf } from '../support/collections';
import type { Write } from '../writes/core/write';
import { isErasure, repeatErasure } from './archive-erasure';
import type { Step } from './consumer';
import { insertCopies, readCopies, type Copy } from './copies';
import { between, readAmendments, writeAmendments, type Amendment } from './seal/amendments';
import { publishRecords, writeBatch } from './seal/records';
import { sequenceAll } from './sequencer';
import { ARCHIVED, FeedStore, USUAL_LEASE, type FeedRow } from './store';
import type { Reader } from '../rows/reader';
import { withEventContext } from '../history/tracking/context';

const BATCH = 500;

export class Archiver {
  readonly archive: Archive;
  /** The archive's own feed table. */
  readonly target: FeedStore;

  constructor(
    readonly store: FeedStore,
    dataSource: DataSource,
  ) {
    const place = { entity: store.events.metadata.name };
    this.archive = new Archive(store.schema, dataSource);
    const copy = this.archive.copyOf(store.events);
    if (!copy) throw misconfigured(place, 'The archive does not have this event entity. Add it to its `entities`.');
    if (copy.metadata.foreignKeys.length > 0)
      throw misconfigured(
        place,
        'An archive lacks the rows that its foreign keys point at. Give those relations createForeignKeyConstraints: false.',
      );
    this.target = new FeedStore(this.archive.session.schema, copy);
  }

  /** How far the archive has got; `undefined` if it has never been filled. */
  async progress(): Promise<FeedRow | undefined> {
    const { target } = this;
    return (await target.session.read((reader) => target.state(reader))).rows.find(({ name }) => name === ARCHIVED);
  }

  /** Makes it the archive of the consumer with this name, and resolves to its position. */
  async open(name: string): Promise<number> {
    const { store, target } = this;
    const place = { entity: store.events.metadata.name };
    const known = await this.progress();
    const hasEvents = async (events: EventTable): Promise<boolean> =>
      (await target.session.read((reader) => events.list(reader, { where: () => '1 = 1' }))).length > 0;
    if (!known && (await hasEvents(target.events)) && !(await this.progress()))
      throw misconfigured(
        place,
        "The archive's event table has events that no feed has put there. Give an empty one, in a database of its own.",
      );
    await target.session.read((reader) => target.add(reader, ARCHIVED, 0, name));
    const { position, note } = (await this.progress()) as FeedRow;
    if (note !== name)
      throw misconfigured(place, `This archive is filled by the consumer '${note}'. Give that as its name.`);
    await this.assertNotAhead(position);
    return position;
  }

  /** The step of its consumer. */
  readonly step: Step = async (after, head, lease) => {
    const { store } = this;
    let position = await this.copyNext(head);
    // Whoever has waited for the archive can then verify it.
    if (position >= head && store.seal && (await publishRecords(store, this.target))) position = await this.update();
    return (await store.session.read((reader) => lease.advance(reader, after, position))) ? position : undefined;
  };

  /** Copies all that has committed, and resolves to the archive's position. */
  async update(): Promise<number> {
    const { store } = this;
    for (let head = await sequenceAll(store); ;) {
      const position = await this.copyNext(head);
      if (position < head) continue;
      if (!store.seal || !(await publishRecords(store, this.target))) return position;
      head = await sequenceAll(store);
    }
  }

  /** The events that follow a position, with what has been done to them. They stand for all up to `position`. */
  private async readNext(
    reader: Reader,
    after: number,
    most: number,
  ): Promise<{ copies: Copy[]; amendments: Amendment[]; position: number }> {
    const { store } = this;
    const head = store.seal ? Math.min(most, after + BATCH) : most;
    const amended = async (upTo: number): Promise<Amendment[]> =>
      store.seal ? readAmendments(reader, store, between(after, upTo)) : [];
    const earlier = await amended(head);
    const where = ` WHERE ${between(after, head)(store.position.sql)}`;
    const groups = await listInGroups(reader, store.events, { ...store.byPosition, where, limit: BATCH, params: {} });
    const [ids = []] = groups;
    const copies = await readCopies(reader, store, ids);
    const position = groups.length <= 1 && ids.length < BATCH ? head : (copies.at(-1)?.position ?? after);
    // An erasure has come in between, so the events and their amendments may not belong together.
    if ((await amended(head)).length !== earlier.length) return this.readNext(reader, after, most);
    return { copies, amendments: earlier.filter((each) => each.position <= position), position };
  }

  /** The app's database is read first, so that on SQLite nobody holds one connection while waiting for the other. */
  private async copyNext(head: number): Promise<number> {
    const { store, target } = this;
    const after = (await this.progress())?.position;
    if (after === undefined)
      throw misconfigured(
        { entity: store.events.metadata.name },
        'The archive has lost its position. Restore its feed table.',
      );
    if (after >= head) return this.assertNotAhead(after).then(() => after);
    if (store.seal && (await store.session.read((reader) => store.state(reader))).sealed < head)
      await sequenceAll(store);
    const { copies, amendments, position } = await store.session.read((reader) => this.readNext(reader, after, head));
    const reached = await target.transaction(USUAL_LEASE, async (write) => {
      const now = (await target.lock(write, ARCHIVED)).position;
      if (now !== after) return now;
      const isVoid = ({ change }: Amendment): boolean => change?.kind === 'void';
      if (store.seal) await writeAmendments(write, target, amendments.filter(isVoid));
      await writeBatch(
        write,
        target,
        'copy',
        amendments.filter((each) => !isVoid(each)),
      );
      await this.take(write, copies);
      await target.change(write, ARCHIVED, { position });
      return position;
    });
    if (reached !== undefined) return reached;
    throw misconfigured({}, "The archive's connection is inside a transaction. Leave that DataSource to the feed.");
  }

  /** An erasure is repeated at its place, on all that came before it. */
  private async take(write: Write, copies: readonly Copy[]): Promise<void> {
    for (const run of runsOf(copies, (copy) => isErasure(copy) && copy)) {
      const [first] = run as [Copy];
      if (isErasure(first))
        await withEventContext({ actor: first.values.actor as string | null }, () => repeatErasure(write, this, first));
      await insertCopies(write, this.target, run);
    }
  }

  private async assertNotAhead(position: number): Promise<void> {
    const { store } = this;
    if (position === 0 || position <= (await store.session.read((reader) => store.state(reader))).head) return;
    throw misconfigured(
      { entity: store.events.metadata.name },
      `The archive has reached position ${position}, which this feed has not. It belongs to another database, or this one was restored from a backup. Start a new archive.`,
    );
  }
}
