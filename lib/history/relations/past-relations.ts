// history/relations/ finds the children and links that a row had at a time.
import type { ObjectLiteral } from 'typeorm';
import { RowkitError, show } from '../../errors';
import type { Reader } from '../../rows/reader';
import type { StoredRow } from '../../schema/table';
import { groupBy, setPath } from '../../support/collections';
import { isKnown } from '../../values/encoded';
import type { Moment } from '../reading/fold';
import type { PastRow } from '../reading/later-changes';
import { readValues, toState, type EventWhere } from '../reading/queries';
import { foldRows, wholeValues } from '../reading/replay';
import type { TrackedEntity } from '../reading/tracked-entity';
import { carryOver, findRows, tieOf } from './find-rows';
import { GroupMoment } from './group-moment';
import { linksThenAndNow } from './links';
import { flatten, learnCollations, placeOf, targetOf, type Related } from './relation-tree';

/** A past row, with the rows that each followed relation had then. */
export interface GroupRow extends PastRow {
  tracked: TrackedEntity;
  related: Map<Related, GroupRow[]>;
}

function unknownRow(related: Related, tracked: TrackedEntity, rowId: string): RowkitError {
  return new RowkitError(
    'VALUE_NOT_RECORDED',
    placeOf(related),
    `History does not reach back to that time for the ${tracked.tracker.metadata.name} ${show(rowId)}. Choose a later time, and run backfill() for rows that are older than their tracking.`,
  );
}

/** Those of the `found` rows that existed at `moment`. Refuses one of which history cannot say so. */
export async function pastRows(
  reader: Reader,
  related: Related,
  found: ReadonlyMap<string, StoredRow | undefined>,
  moment: Moment,
  { tracked, columns } = { tracked: targetOf(related), columns: related.other },
): Promise<GroupRow[]> {
  const rows: GroupRow[] = [];
  for await (const [rowId, fold] of foldRows(reader, tracked.tracker, [...found.keys()], moment)) {
    const live = found.get(rowId);
    if (live && !tracked.trackerOf(live.values) && !fold.stated) continue;
    if (fold.isUnknown && (live ?? fold.next)) throw unknownRow(related, tracked, rowId);
    const values = fold.stated ? tracked.visible(await wholeValues(reader, rowId, fold)) : undefined;
    if (!values) continue;
    if (columns.some(({ path }) => path in values && !isKnown(values[path]))) throw unknownRow(related, tracked, rowId);
    rows.push({ tracked, rowId, values, writtenLater: fold.writtenLater, related: new Map() });
  }
  return rows;
}

function byKey({ table }: Related): (a: GroupRow, b: GroupRow) => number {
  const isNumber = table.keys.length === 1 && ['integer', 'bigint'].includes(table.keys[0]?.kind ?? '');
  return (a, b) =>
    isNumber ? Number(a.rowId) - Number(b.rowId) : a.rowId.localeCompare(b.rowId, 'en', { numeric: true });
}

function isSoftDeleted({ tracked: { table }, values }: GroupRow): boolean {
  return table.columns.some(({ metadata, path }) => metadata.isDeleteDate && (values[path] ?? null) !== null);
}

/** Fills in `related` on these rows and those beyond them, with a few statements for each relation. */
export async function loadRelated(
  reader: Reader,
  owners: readonly GroupRow[],
  tree: readonly Related[],
  moment: GroupMoment,
  withDeleted = false,
): Promise<void> {
  await learnCollations(reader, tree);
  for (const related of owners.length > 0 ? tree : []) {
    const { own, link, owner, table } = related;
    const target = targetOf(related);
    const columns = link ? table.keys : related.other;
    const wanted = link
      ? (await linksThenAndNow(reader, related, owners, moment.in(owner))).map(({ then }) =>
          [...then.values()].map((key) => carryOver(key, columns, columns)),
        )
      : owners.map(({ values }) =>
          own.every(({ path }) => isKnown(values[path])) ? [carryOver(values, own, columns)] : undefined,
        );
    const found = await findRows(
      reader,
      target.tracker,
      columns,
      wanted.flatMap((each) => each ?? []),
    );
    const past = (await pastRows(reader, related, found, moment.in(target))).filter(
      (row) => withDeleted || !isSoftDeleted(row),
    );
    const byInterval = groupBy(past, ({ values }) => tieOf(columns, values));
    byInterval.delete(undefined);
    const reached = new Set<GroupRow>();
    for (const [index, { related: own }] of owners.entries()) {
      const rows = wanted[index]
        ?.flatMap((values) => byInterval.get(tieOf(columns, values)) ?? [])
        .sort(byKey(related));
      if (rows) own.set(related, rows);
      for (const row of rows ?? []) reached.add(row);
    }
    await loadRelated(reader, [...reached], related.nested, moment, withDeleted);
  }
}

async function stateWithRelated(reader: Reader, row: GroupRow, moment: GroupMoment): Promise<ObjectLiteral> {
  const state = await toState(row.tracked, (work) => work(reader), row, moment.in(row.tracked));
  for (const [{ relation }, rows] of row.related) {
    const states: ObjectLiteral[] = [];
    for (const each of rows) states.push(await stateWithRelated(reader, each, moment));
    const isList = relation.isOneToMany || relation.isManyToMany;
    setPath(state, relation.propertyPath.split('.'), isList ? states : (states[0] ?? null));
  }
  return state;
}

/** `stateAt` with relations. */
export async function readGroupState(
  tracked: TrackedEntity,
  rowId: string,
  when: unknown,
  tree: readonly Related[],
  { where, withDeleted }: { where?: EventWhere; withDeleted?: boolean },
): Promise<ObjectLiteral | undefined> {
  flatten(tree).forEach(targetOf);
  const moment = await tracked.session.read((reader) => GroupMoment.of(reader, tracked, tree, when));
  const values = tracked.visible(await readValues(tracked, rowId, moment.in(tracked), where));
  if (!values) return undefined;
  return tracked.session.read(async (reader) => {
    const root: GroupRow = { tracked, rowId, values, related: new Map() };
    await loadRelated(reader, [root], tree, moment, withDeleted);
    return stateWithRelated(reader, root, moment);
  });
}
