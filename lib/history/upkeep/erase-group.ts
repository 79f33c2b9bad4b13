import { RowkitError, show } from '../../errors';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import type { Column } from '../../schema/column';
import type { StoredRow } from '../../schema/table';
import { groupBy } from '../../support/collections';
import type { Values } from '../../values/encoded';
import type { Reader } from '../../rows/reader';
import { foldRows } from '../reading/replay';
import { TrackedEntity } from '../reading/tracked-entity';
import { carryOver, findRows, isKeyOf, readLive, recordedIn, tieOf } from '../relations/find-rows';
import { flatten, learnCollations, placeOf, targetOf, type Related } from '../relations/relation-tree';
import { readIntervals } from '../relations/parent-intervals';
import { readRow } from '../tracking/row-ids';
import { erase, type EraseOptions } from './erase';
import type { EraseResult } from './erasure';
import { ArchiveSession, type ArchiveOption } from '../reading/archive';
import { archivesOf } from './archives';

/** A row, with the last values that it had in the table or in its history. */
export interface Member {
  tracked: TrackedEntity;
  key: StoredRow;
}

/** The values that `columns` have in each row, or had when it was deleted. */
async function lastValues(
  reader: Reader,
  tracked: TrackedEntity,
  rowIds: readonly string[],
  columns: readonly Column[],
): Promise<Map<string, Values>> {
  const { tracker, table } = tracked;
  reader.widen(table, columns);
  const live = await readLive(reader, tracker, rowIds);
  const last = new Map([...live].map(([rowId, { values }]) => [rowId, values]));
  for await (const [rowId, fold] of foldRows(
    reader,
    tracker,
    rowIds.filter((each) => !live.has(each)),
  )) {
    const recorded = fold.values ?? fold.remains;
    if (recorded) last.set(rowId, recordedIn(tracker, recorded, table.classOf(recorded).columns));
  }
  return last;
}

/** Where the owner holds the key: the values that it let go of in the transaction that deleted their row. */
async function lostByDelete(reader: Reader, related: Related, owners: readonly StoredRow[]): Promise<Values[]> {
  const { owner, own, other } = related;
  const { tracker } = targetOf(related);
  const held = await readIntervals(reader, owner.tracker, new Map(owners.map(({ rowId }) => [rowId, undefined])), own);
  const ended = [...held.values()].flat().filter(({ to }) => to);
  const found = await findRows(
    reader,
    tracker,
    other,
    ended.map(({ values }) => carryOver(values, own, other)),
  );
  const lasts = [...(await readIntervals(reader, tracker, found, other)).values()].flatMap((intervals) =>
    intervals.slice(-1),
  );
  const deleted = new Set(lasts.map(({ values, to }) => `${tieOf(other, values)} ${to?.transactionId}`));
  return ended
    .filter(({ values, to }) => deleted.has(`${tieOf(own, values)} ${to?.transactionId}`))
    .map(({ values }) => values);
}

/** A child that was deleted may have left its key, and so its history, to a row of another owner. */
async function refuseSharedHistories(
  reader: Reader,
  related: Related,
  found: ReadonlyMap<string, StoredRow | undefined>,
  children: readonly Member[],
  ours: ReadonlySet<string>,
): Promise<void> {
  const others = new Map(found);
  for (const { key } of children) others.delete(key.rowId);
  for (const [rowId, intervals] of await readIntervals(reader, targetOf(related).tracker, others, related.other)) {
    if (
      !intervals
        .slice(0, -1)
        .some(({ values, to }) => to?.event === 'delete' && ours.has(tieOf(related.other, values) ?? ''))
    )
      continue;
    throw new RowkitError(
      'INVALID_ARGUMENT',
      placeOf(related),
      `The ${related.table.name} with the key ${show(rowId)} belonged to this row when it was deleted, and has belonged elsewhere since. Nothing was erased. Erase that history by itself first, or leave the relation out.`,
    );
  }
}

export async function childrenOf(
  reader: Reader,
  owners: readonly Member[],
  tree: readonly Related[],
): Promise<Member[]> {
  let all: Member[] = [];
  for (const related of owners.length > 0 ? tree : []) {
    const { owner, own, other, table } = related;
    const tracked = targetOf(related);
    const keys = owners.map(({ key }) => key);
    const held = isKeyOf(owner.table, own)
      ? keys.map(({ values }) => values)
      : [
          ...(
            await lastValues(
              reader,
              owner,
              keys.map(({ rowId }) => rowId),
              own,
            )
          ).values(),
        ];
    const lost = related.relation.isWithJoinColumn ? await lostByDelete(reader, related, keys) : [];
    const wanted = [...held, ...lost].map((values) => carryOver(values, own, other));
    const intervals = new Set(wanted.flatMap((values) => tieOf(other, values) ?? []));
    const found = await findRows(reader, tracked.tracker, other, wanted);
    const children = [...(await lastValues(reader, tracked, [...found.keys()], other))]
      .filter(([, values]) => intervals.has(tieOf(other, values) ?? '') && tracked.trackerOf(values))
      .map(([rowId, values]) => ({ tracked, key: { rowId, values: carryOver(values, table.keys, table.keys) } }));
    await refuseSharedHistories(reader, related, found, children, intervals);
    all = [...all, ...children, ...(await childrenOf(reader, children, related.nested))];
  }
  return all;
}

/** Erases a row's history and its children's, in one transaction. */
export async function eraseGroup(
  tracked: TrackedEntity,
  key: StoredRow,
  tree: readonly Related[],
  options: Omit<EraseOptions, 'relations'> & ArchiveOption,
): Promise<EraseResult> {
  const shared = flatten(tree).find(({ isChild }) => !isChild);
  if (shared)
    throw new RowkitError(
      'INVALID_ARGUMENT',
      placeOf(shared),
      'The rows of this relation are shared with others, so they are not erased with this one. Erase each by itself.',
    );
  const targets = flatten(tree).map(targetOf);
  // A child that was deleted long ago may be known only to an archive.
  const archives: ArchiveSession[] = [];
  for (const events of new Set(targets.map(({ tracker }) => tracker.events)))
    for (const archive of await archivesOf(tracked.session, events, options.archive, 'erase() with relations'))
      archives.push(new ArchiveSession(tracked.session, archive));
  for (const archive of archives) await archive.read(() => Promise.resolve());
  return tracked.session.write(async (write) => {
    for (const { table } of targets) await assertNoPolicies(write, table, `so nothing was erased. ${SEE_ALL}`);
    const inside = ({ tracker }: TrackedEntity): TrackedEntity =>
      new TrackedEntity(write.manager, tracker.metadata.target);
    // The row's lock keeps new children away.
    await readRow(write, tracked.table, key, 'remove');
    await learnCollations(write, tree);
    const members = [{ tracked, key }, ...(await childrenOf(write, [{ tracked, key }], tree))];
    for (const archive of archives)
      members.push(...(await childrenOf(archive.readerBeside(write), [{ tracked, key }], tree)));
    const result = { removed: 0, changed: 0 };
    for (const [first] of groupBy(members, (each) => `${each.tracked.table.name} ${each.key.rowId}`).values()) {
      const member = first as Member;
      const properties = member === members[0] ? options.properties : undefined;
      const { removed, changed } = await erase(inside(member.tracked), member.key, {
        properties,
        signal: options.signal,
      });
      result.removed += removed;
      result.changed += changed;
    }
    return result;
  }, options);
}
