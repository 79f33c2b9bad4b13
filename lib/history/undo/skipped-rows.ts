import type { Column } from '../../schema/column';
import { groupBy } from '../../support/collections';
import { tieOf } from '../relations/find-rows';
import { neededColumn } from './exact-writes';
import { restoredValues, type RowPlan } from './undo-plan';

/** A row that an undo with `skipUnrecorded` left as it was. */
export interface SkippedRow {
  /** The entity's class name. */
  entity: string;
  rowId: string;
  /** The property that it cannot come back without, or its relation to a row that did not come back. */
  property: string;
}

/** The columns by which a step points at a row that stays away. */
function danglingIn(plan: RowPlan, absent: readonly RowPlan[]): Column | undefined {
  for (const [table, rows] of groupBy(absent, (each) => each.table)) {
    for (const { columns, referenced } of table.references.filter(({ child }) => child === plan.table)) {
      const intervals = new Set(
        rows.flatMap(({ steps }) => steps.flatMap(({ values }) => tieOf(referenced, values) ?? [])),
      );
      if (plan.steps.some(({ action, values }) => action !== 'delete' && intervals.has(tieOf(columns, values) ?? '')))
        return columns[0];
    }
  }
  return undefined;
}

/** Parts the plans into those that can be carried out, and the rows that are left: each that cannot come back, and what needs it. */
export function passOver(plans: readonly RowPlan[]): { possible: RowPlan[]; skipped: SkippedRow[] } {
  const left = new Map<RowPlan, Column>();
  const leave = (plan: RowPlan, column: Column): void => {
    left.set(plan, column);
    // The row may be the next one under another key. That must not be deleted if this one cannot take its place.
    const positions = plan.steps.filter(({ action }) => action === 'insert').map(({ position }) => position + 1);
    const isSuccessor = ({ table, steps }: RowPlan): boolean =>
      table === plan.table && steps.some(({ action, position }) => action === 'delete' && positions.includes(position));
    for (const successor of plans.filter((other) => !left.has(other) && isSuccessor(other))) leave(successor, column);
  };
  for (const plan of plans) {
    const [needed] = plan.steps.flatMap(({ action, values }) =>
      action === 'insert' ? (neededColumn(plan.table, values) ?? []) : [],
    );
    if (needed) leave(plan, needed);
  }
  for (let known = 0; known < left.size;) {
    const absent = [...left.keys()].slice(known).filter(({ steps }) => steps.at(-1)?.action === 'insert');
    known = left.size;
    for (const plan of plans.filter((each) => !left.has(each))) {
      const column = danglingIn(plan, absent);
      if (column) leave(plan, column);
    }
  }
  // A row that the transaction made and removed again needs nothing.
  const matters = (plan: RowPlan): boolean => !!restoredValues(plan) || plan.steps.at(-1)?.action !== 'insert';
  return {
    possible: plans.filter((plan) => !left.has(plan)),
    skipped: [...left]
      .filter(([plan]) => matters(plan))
      .map(([{ tracker, key }, { property }]) => ({ entity: tracker.metadata.name, rowId: key.rowId, property })),
  };
}
