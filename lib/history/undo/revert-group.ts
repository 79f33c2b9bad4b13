import type { ObjectLiteral } from 'typeorm';
import type { StoredRow } from '../../schema/table';
import { setPath } from '../../support/collections';
import { readRelation } from '../../typeorm/internals';
import type { Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import type { TrackedEntity } from '../reading/tracked-entity';
import { GroupMoment } from '../relations/group-moment';
import { findRelationsOf, learnCollations, type Related } from '../relations/relation-tree';
import { temporaryValuesOf } from './temporary-values';
import { columnsToRestore, type RevertOptions } from './exact-writes';
import { GroupPlan, nameOf, type Member } from './group-plan';
import { lockWhole, revertedRow, rowToRevert, valuesToRestore } from './revert';
import { relink, restoreLink } from './undo-links';
import type { RowPlan } from './undo-plan';
import { StepRunner } from './undo-steps';
import { undoConflict } from './conflicts';
import { writeBack } from './preview';

async function planOf(
  write: Write,
  member: Member,
  moment: GroupMoment,
  options: RevertOptions,
): Promise<RowPlan | undefined> {
  const { tracked, rowId, then, live } = member;
  const { table } = tracked;
  const values = then
    ? await valuesToRestore(write, tracked, then, live, moment.in(tracked), options)
    : (live?.values ?? {});
  if (then && live && columnsToRestore(table, live, values).length === 0) return undefined;
  const action = then ? (live ? 'update' : 'insert') : 'delete';
  return {
    table,
    tracker: tracked.trackerOf(values) ?? tracked.tracker,
    key: { rowId, values: live?.values ?? values },
    steps: [{ action, values, position: 0, rekeyed: false }],
  };
}

/** Puts a row back with its children and links, in one transaction. */
export function revertGroup(
  tracked: TrackedEntity,
  key: StoredRow,
  when: unknown,
  tree: readonly Related[],
  options: RevertOptions,
): Promise<ObjectLiteral> {
  const { table, tracker } = tracked;
  return writeBack(tracked.session, options, async (write) => {
    // The stronger lock keeps new children and links away.
    const live = await lockWhole(write, table, key, 'remove');
    const moment = await GroupMoment.of(write, tracked, tree, when);
    const then = await rowToRevert(write, tracked, key, moment.in(tracked));
    await learnCollations(write, tree);
    const group = new GroupPlan(write, moment);
    await group.add([{ tracked, rowId: key.rowId, then, live }], tree);
    if (group.conflicts.length > 0)
      throw undoConflict(group.conflicts, 'Move it back first, or leave that relation out.');

    const members = [...group.members.values(), ...group.adopted.filter((row) => !group.members.has(nameOf(row)))];
    const plans = new Map<RowPlan, Member>();
    // Rows go, children first, before others take their unique values. Then parents come back before their children.
    for (const member of [...members.filter((row) => !row.then).reverse(), ...members.filter((row) => row.then)]) {
      const plan = await planOf(write, member, moment, options);
      // The steps run from the highest position down. Neighbours would be taken for one change of key.
      for (const step of plan?.steps ?? []) step.position = -2 * plans.size;
      if (plan) plans.set(plan, member);
    }
    const links = [...group.links.values()];
    for (const link of links.filter(({ linkedBefore }) => !linkedBefore)) await restoreLink(write, link);
    const temporaryValues = (plan: RowPlan): Promise<Values[]> =>
      temporaryValuesOf(write, plan, moment.in(plans.get(plan)?.tracked ?? tracked));
    await new StepRunner(write, [...plans.keys()], { ...options, skipUnrecorded: true }, temporaryValues).run();
    for (const link of links.filter(({ linkedBefore }) => linkedBefore)) await relink(write, link);

    const row = await revertedRow(
      write,
      table,
      live ?? table.storedRowOf({ ...key.values, ...then.values }),
      then.values,
    );
    const where = tracker.metadata.getEntityIdMap(row);
    // One at a time, since joining several lists multiplies their rows.
    for (const related of where ? tree : []) {
      const options = { where, relations: findRelationsOf([related]), loadEagerRelations: false };
      // After the joins, so that it admits only the row itself.
      const found = await write.manager
        .createQueryBuilder(tracker.metadata.target, 'reverted')
        .setFindOptions(options)
        .withDeleted()
        .cache(false)
        .getOne();
      if (found) setPath(row, related.relation.propertyPath.split('.'), readRelation(related.relation, found));
    }
    return row;
  });
}
