import { QueryFailedError, type ObjectLiteral } from 'typeorm';
import { filterBy, readRows } from '../../rows/read';
import { assertSeesAll, SEE_ALL } from '../../rows/visibility';
import type { StoredRow, Table } from '../../schema/table';
import { same } from '../../values/compare';
import { isKnown, type Values } from '../../values/encoded';
import type { Write } from '../../writes/core/write';
import { isEventClass } from '../events/row-event';
import { readRow } from '../tracking/row-ids';
import { deleteExactly, insertExactly, notRecorded, updateExactly } from './exact-writes';
import { mendTrees, movesInTree } from './trees';
import type { RowPlan, Step, UndoOptions } from './undo-plan';
import { withSafeVersion } from './versions';
import { atomically } from '../../connection/atomic-scope';
import { undoConflict, type Conflict } from './conflicts';

/** Resolves to why the work could not be done yet, or to `undefined` once it is. Each write has its own savepoint. */
export async function obstacleTo(write: Write, work: () => Promise<unknown>): Promise<string | undefined> {
  try {
    await atomically(write.runner, work);
    return undefined;
  } catch (error) {
    if (
      error instanceof QueryFailedError &&
      write.dialect.results.isConstraintError(error.driverError as ObjectLiteral)
    )
      return error.message;
    throw error;
  }
}

/** A row that deleting `live` would take along or change. Those of the transaction itself go first, so any other is later. */
async function dependantOf(write: Write, table: Table, live: StoredRow): Promise<Conflict['other']> {
  for (const { child, columns, referenced, onDelete } of table.references) {
    const tuple = table.tuple(live, referenced);
    if (!onDelete || tuple.includes(null) || isEventClass(child.metadata.target) || child.metadata.isClosureJunction)
      continue;
    const rows = await readRows(write, child, { ...filterBy(child, columns, [tuple]), limit: 2 }, 'change', 'key');
    const other = rows.find(({ rowId }) => child !== table || rowId !== live.rowId);
    if (other) return { table: child, row: other };
    const isChecked = table.deleteCascades.some((reference) => reference.child === child);
    if (!isChecked)
      await assertSeesAll(
        write,
        child,
        `so a row of ${table.name} that they may refer to was not deleted, and nothing was undone. ${SEE_ALL}`,
      );
  }
  return undefined;
}

/** Takes the steps of an undo in an order that the constraints accept: latest first, and again for those that had to wait. */
export class StepRunner {
  private readonly obstacles = new Map<RowPlan, string | NonNullable<Conflict['other']>>();
  private readonly temporaryValues = new Map<RowPlan, Values[]>();
  private readonly byPosition = new Map<number, RowPlan>();

  constructor(
    private readonly write: Write,
    private readonly plans: readonly RowPlan[],
    private readonly options: UndoOptions,
    /** Values that a row may take for a moment, to free a unique one for another row. */
    private readonly temporaryValuesOf?: (plan: RowPlan) => Promise<Values[]>,
  ) {
    for (const plan of plans) for (const { position } of plan.steps) this.byPosition.set(position, plan);
  }

  async run(): Promise<void> {
    const moved = this.plans.filter(({ table, steps }) =>
      steps.some(({ action, values }) =>
        movesInTree(table, values, action === 'update' ? { rowId: '', values: {} } : undefined),
      ),
    );
    await this.takeSteps();
    await mendTrees(this.write, moved);
  }

  private async takeSteps(): Promise<void> {
    for (const [position, plan] of [...this.byPosition].sort(([a], [b]) => b - a)) {
      if (plan.steps.at(-1)?.position === position) await this.advance(plan);
    }
    // Turning round each time settles a chain of parents in one pass, whichever way it runs.
    for (let waiting = this.waiting(this.plans); waiting.length > 0; waiting = this.waiting(waiting).reverse()) {
      let moved = false;
      for (const plan of waiting) while (plan.steps.length > 0 && (await this.advance(plan))) moved = true;
      if (!moved && !(await this.unblock(waiting))) {
        throw undoConflict(
          waiting.map((plan) => this.conflictOf(plan)),
          this.options.except ? 'It may need a row that except leaves out.' : undefined,
        );
      }
    }
  }

  private conflictOf(plan: RowPlan): Conflict {
    const [obstacle, own] = [this.obstacles.get(plan), { table: plan.table, row: plan.key }];
    return typeof obstacle === 'object'
      ? { ...own, problem: 'cannot be removed, since it is needed by', other: obstacle }
      : { ...own, problem: 'cannot be put back', detail: obstacle };
  }

  private waiting(plans: readonly RowPlan[]): RowPlan[] {
    return plans.filter(({ steps }) => steps.length > 0);
  }

  private read({ table, key }: RowPlan): Promise<StoredRow | undefined> {
    this.options.signal?.throwIfAborted();
    return readRow(this.write, table, key, 'change');
  }

  private async insert({ table, tracker, key }: RowPlan, values: Values): Promise<void> {
    const ignored = tracker.ignored.find(({ path }) => !isKnown(values[path]));
    if (ignored && !this.options.skipUnrecorded) {
      throw notRecorded(table, ignored, values, 'Pass { skipUnrecorded: true } to bring the row back without it.');
    }
    await insertExactly(this.write, table, await withSafeVersion(this.write, tracker, key.rowId, values));
  }

  /** Tries the row's next step. A cascade may have taken it already. */
  private async advance(plan: RowPlan): Promise<boolean> {
    const { write } = this;
    const { table, steps } = plan;
    const step = steps.at(-1) as Step;
    if (step.action === 'delete' && (await this.changeKeyBack(plan, 'if nothing else changed'))) return true;
    const live = await this.read(plan);
    let obstacle: string | Conflict['other'];
    if (step.action === 'delete') {
      obstacle =
        live &&
        ((await dependantOf(write, table, live)) ?? (await obstacleTo(write, () => deleteExactly(write, table, live))));
    } else if (live) {
      obstacle = await obstacleTo(write, () => updateExactly(write, table, live, step.values));
    } else {
      obstacle =
        step.action === 'update' ? 'it is gone' : await obstacleTo(write, () => this.insert(plan, step.values));
    }
    if (obstacle === undefined) steps.pop();
    else this.obstacles.set(plan, obstacle);
    return obstacle === undefined;
  }

  /** A delete straight before an insert may have been one change of key, which only an update can undo. */
  private async changeKeyBack(plan: RowPlan, when: 'if nothing else changed' | 'in any case'): Promise<boolean> {
    const { table, steps } = plan;
    const step = steps.at(-1);
    const earlier = step && this.byPosition.get(step.position - 1);
    const old = earlier?.steps.at(-1);
    if (
      step?.action !== 'delete' ||
      earlier === plan ||
      earlier?.table !== table ||
      old?.action !== 'insert' ||
      old.position !== step.position - 1 ||
      // The ignored values of one row must not go to another.
      (!step.rekeyed && plan.tracker.ignored.length > 0)
    )
      return false;
    const isSame = table.columns.every(
      ({ path, metadata, isAutomatic }) =>
        metadata.isPrimary || isAutomatic || same(old.values[path], step.values[path]),
    );
    const live = when === 'in any case' || isSame ? await this.read(plan) : undefined;
    if (!live || (await obstacleTo(this.write, () => updateExactly(this.write, table, live, old.values)))) return false;
    steps.pop();
    earlier.steps.pop();
    return true;
  }

  private async stepAside(plan: RowPlan): Promise<boolean> {
    if (!this.temporaryValuesOf || plan.steps.at(-1)?.action !== 'update') return false;
    const temporaryValues = this.temporaryValues.get(plan) ?? (await this.temporaryValuesOf(plan));
    this.temporaryValues.set(plan, temporaryValues);
    const live = await this.read(plan);
    for (const values of live ? temporaryValues.toReversed() : []) {
      if (await obstacleTo(this.write, () => updateExactly(this.write, plan.table, live as StoredRow, values)))
        continue;
      temporaryValues.splice(temporaryValues.indexOf(values), 1);
      return true;
    }
    return false;
  }

  /** Gets a stuck undo moving: by changing a key back, by freeing a unique value, or by opening a cycle of foreign keys at a nullable one. */
  private async unblock(waiting: readonly RowPlan[]): Promise<boolean> {
    for (const plan of waiting) if (await this.changeKeyBack(plan, 'in any case')) return true;
    for (const plan of waiting) if (await this.stepAside(plan)) return true;
    let moved = false;
    for (const plan of waiting) {
      const { table, steps } = plan;
      const step = steps.at(-1) as Step;
      const links = table.columns.filter(
        ({ path, metadata }) =>
          metadata.referencedColumn && metadata.isNullable && (step.values[path] ?? null) !== null,
      );
      if (links.length === 0 || step.action === 'update') continue;
      const cut: Values = Object.fromEntries(links.map(({ path }) => [path, null]));
      const live = await this.read(plan);
      if (step.action === 'delete') {
        if (live && (await updateExactly(this.write, table, live, cut))) moved = true;
      } else if (!live && !(await obstacleTo(this.write, () => this.insert(plan, { ...step.values, ...cut })))) {
        step.action = 'update';
        moved = true;
      }
    }
    return moved;
  }
}
