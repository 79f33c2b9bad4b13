import type { Column } from '../../schema/column';
import { byRowId, type StoredRow } from '../../schema/table';
import { remember } from '../../support/collections';
import type { Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import { withAddedColumns } from '../reading/added-columns';
import { isBy } from '../reading/fold';
import type { PastRow } from '../reading/later-changes';
import type { TrackedEntity } from '../reading/tracked-entity';
import { carryOver, findRows, readLive, tieOf } from '../relations/find-rows';
import type { GroupMoment } from '../relations/group-moment';
import { linksThenAndNow, readLinks, type Links } from '../relations/links';
import { pastRows } from '../relations/past-relations';
import { targetOf, type Related } from '../relations/relation-tree';
import { readIntervals } from '../relations/parent-intervals';
import { isRecorded, linkEndsOf, type LinkEnd } from '../tracking/junctions';
import type { LinkPlan } from './undo-links';
import type { Conflict } from './conflicts';

/** A row of the group, as it was and as it is. It is brought back if it has no `live`, and deleted if it has no `then`. */
export interface Member {
  tracked: TrackedEntity;
  rowId: string;
  then: PastRow | undefined;
  live: StoredRow | undefined;
}

/** Works out what a revert with relations must do, and locks the rows that it finds. */
export class GroupPlan {
  /** Parents before their children. */
  readonly members = new Map<string, Member>();
  /** Rows that had no parent then. Only their foreign key is put back. */
  readonly adopted: Member[] = [];
  readonly links = new Map<string, LinkPlan>();
  readonly conflicts: Conflict[] = [];

  constructor(
    private readonly write: Write,
    private readonly moment: GroupMoment,
  ) {}

  async add(members: readonly Member[], tree: readonly Related[]): Promise<void> {
    for (const member of members) remember(this.members, nameOf(member), () => member);
    const [first] = members;
    if (!first) return;
    // The links of a row that was made later were made later too.
    const later = members.flatMap(({ then, live }) => (then ? [] : (live ?? [])));
    for (const end of later.length > 0 ? linkEndsOf(this.write.schema, first.tracked.table) : []) {
      if (!end.junction.sides.some((side) => isRecorded(side, () => true))) continue;
      const links = await readLinks(this.write, end, later, 'remove');
      for (const row of later) this.planLinks(end, row, new Map(), links.get(row.rowId) ?? new Map<string, Values>());
    }
    for (const related of tree) {
      if (related.link) await this.addLinks(related, related.link, members);
      else if (related.isChild) await this.add(await this.childrenOf(related, members), related.nested);
    }
  }

  private async addLinks(related: Related, end: LinkEnd, owners: readonly Member[]): Promise<void> {
    const rows = owners.flatMap(({ then }) => then ?? []);
    const links = await linksThenAndNow(this.write, related, rows, this.moment.in(related.owner), 'remove');
    for (const [index, { then, now }] of links.entries()) this.planLinks(end, rows[index] as StoredRow, then, now);
  }

  private planLinks({ junction, side, other: { table } }: LinkEnd, row: StoredRow, then: Links, now: Links): void {
    for (const [text, key] of [...then, ...now].filter(([each]) => then.has(each) !== now.has(each))) {
      const keys = junction.sides.map((each) =>
        each === side ? side.table.storedRowOf(row.values) : table.storedRowOf(carryOver(key, table.keys, table.keys)),
      );
      const name = JSON.stringify([junction.table.name, ...keys.map(({ rowId }) => rowId)]);
      this.links.set(name, { junction, keys, linkedBefore: then.has(text), linkedAfter: now.has(text) });
    }
  }

  /** The rows that have had one of `wanted` in `columns`, as they were and as they are. */
  private async read(
    related: Related,
    tracked: TrackedEntity,
    columns: readonly Column[],
    wanted: readonly Values[],
  ): Promise<Member[]> {
    const { write } = this;
    const { tracker } = tracked;
    const found = await findRows(write, tracker, columns, wanted, 'change');
    const live = await readLive(write, tracker, found.keys(), 'change');
    const past = await pastRows(write, related, found, this.moment.in(tracked), { tracked, columns: [...columns] });
    for (const row of past) {
      const own = tracked.trackerOf(row.values) ?? tracker;
      row.values = await withAddedColumns(write, own, row.rowId, row.values, this.moment.in(tracked));
    }
    const then = byRowId(past);
    return [...found.keys()]
      .map((rowId) => ({ tracked, rowId, then: then.get(rowId), live: live.get(rowId) }))
      .filter((row) => !row.live || tracked.trackerOf(row.live.values));
  }

  private async childrenOf(related: Related, owners: readonly Member[]): Promise<Member[]> {
    const { own, other, relation } = related;
    const [thenOwners, nowOwners] = (['then', 'live'] as const).map((side) => {
      const byInterval = new Map(owners.map((owner) => [tieOf(own, owner[side]?.values), owner]));
      byInterval.delete(undefined);
      return byInterval;
    });
    const wanted = owners.flatMap(({ then, live }) =>
      [then, live].flatMap((row) => (row ? [carryOver(row.values, own, other)] : [])),
    );
    const rows = await this.read(related, targetOf(related), other, wanted);
    const parentsOf = ({ then, live }: Member): [Member | undefined, Member | undefined] => [
      thenOwners?.get(tieOf(other, then?.values)),
      nowOwners?.get(tieOf(other, live?.values)),
    ];
    const changed = rows.filter((row) => parentsOf(row)[0] !== parentsOf(row)[1]);
    const moved = await (relation.isWithJoinColumn
      ? this.takenByOthers(related, owners, changed)
      : this.wereElsewhere(related, changed, parentsOf));

    return rows.filter((row) => {
      const [then, now] = parentsOf(row);
      if (then === now) return !!then;
      if ((then && now) || moved.has(row)) {
        const { table } = related;
        const problem = `has moved ${then ? 'to' : 'from'} another ${related.owner.table.name}`;
        this.conflicts.push({ table, row: { rowId: row.rowId, values: (row.live ?? row.then)?.values }, problem });
        return false;
      }
      if (then ?? !row.then) return true;
      // It existed then, and belonged to nobody. Where history lacks the column, that is not known, and the row is left.
      const values = Object.fromEntries(
        other.flatMap(({ path }) => (row.then?.values[path] === null ? [[path, null]] : [])),
      );
      if (!relation.isWithJoinColumn) this.adopted.push({ ...row, then: { rowId: row.rowId, values } });
      return false;
    });
  }

  /** Those of the children that have had another parent, or another key, since the moment. */
  private async wereElsewhere(
    related: Related,
    rows: readonly Member[],
    parentsOf: (row: Member) => (Member | undefined)[],
  ): Promise<Set<Member>> {
    const { own, other } = related;
    const target = targetOf(related);
    const moment = this.moment.in(target);
    const intervals = await readIntervals(
      this.write,
      target.tracker,
      new Map(rows.map(({ rowId, live }) => [rowId, live])),
      other,
    );
    const wasElsewhere = (row: Member): boolean => {
      const ours = parentsOf(row).flatMap((owner) => [
        tieOf(own, owner?.then?.values),
        tieOf(own, owner?.live?.values),
      ]);
      const all = (intervals.get(row.rowId) ?? []).filter(
        ({ to, values }) => (!to || !isBy(to, moment)) && tieOf(other, values),
      );
      // One that was ours then may have been away and back.
      const since = parentsOf(row)[0] ? all.slice(-1) : all;
      const isOther = (values: Values | undefined): boolean => ![undefined, ...ours].includes(tieOf(other, values));
      // A row under a new key would be deleted, and its ignored values with it.
      return (
        isOther(row.live?.values) ||
        since.some(({ values, from }) => isOther(values) || (!row.then && !!from?.notes?.rekeyed))
      );
    };
    return new Set(rows.filter(wasElsewhere));
  }

  /** The same for a one-to-one whose owner holds the key: the rows that some other owner pointed at then, or does now. */
  private async takenByOthers(
    related: Related,
    owners: readonly Member[],
    rows: readonly Member[],
  ): Promise<Set<Member>> {
    const { own, other, owner } = related;
    const valuesOf = ({ then, live }: Member): Values => (then ?? live)?.values ?? {};
    const ours = new Set(owners.map(({ rowId }) => rowId));
    const holders = await this.read(
      related,
      owner,
      own,
      rows.map((row) => carryOver(valuesOf(row), other, own)),
    );
    const taken = new Set(
      holders
        .filter(({ rowId }) => !ours.has(rowId))
        .flatMap(({ then, live }) => [tieOf(own, then?.values), tieOf(own, live?.values)]),
    );
    return new Set(rows.filter((row) => taken.has(tieOf(other, valuesOf(row)) ?? '')));
  }
}

export function nameOf({ tracked, rowId }: Member): string {
  return `${tracked.table.name} ${rowId}`;
}
