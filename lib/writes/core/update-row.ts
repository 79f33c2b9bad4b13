import type { Tuple } from '../../dialects/rows';
import { readByKeys } from '../../rows/read';
import type { Column } from '../../schema/column';
import { updateCascadesOf } from '../../schema/references';
import type { StoredRow, Table } from '../../schema/table';
import { looksSame, same } from '../../values/compare';
import { hooksFor, type RowDraft } from './draft';
import { withOldRows } from './old-rows';
import { publish } from './publish';
import { Write } from './write';

/**
 * Runs the statement for the row at `key`. It may say how the row now is, or that a trigger or a condition skipped it.
 * Otherwise the row is read again.
 */
export type RowStatement = (key: Tuple | undefined) => Promise<StoredRow | 'skipped' | undefined>;

/** Whether an update of these columns takes a statement for each row: for a hook, or because the row or its children get new keys. */
export function needsOwnStatement(write: Write, table: Table, columns: readonly Column[]): boolean {
  return (
    !!hooksFor(write, table)?.watches(columns) ||
    columns.some(({ metadata }) => metadata.isPrimary) ||
    updateCascadesOf(table, columns).length > 0
  );
}

/**
 * Runs the statement. A file that keeps its key changes no column, so a skip may be for that reason alone. The file
 * then gets a new key, and the database decides again.
 */
async function runStatement(draft: RowDraft, statement: RowStatement, before: StoredRow): ReturnType<RowStatement> {
  const { assignments, table, write } = draft;
  const inPlace = [...assignments.values()].filter(({ inPlace }) => inPlace);
  write.rewritten = inPlace.map(({ column }) => column);
  const outcome = await statement(table.tuple(before)).finally(() => (write.rewritten = []));
  const changesNothing = (): boolean =>
    [...assignments.values()].every(({ column, encoded }) => looksSame(encoded, before.values[column.path]));
  if (outcome !== 'skipped' || inPlace.length === 0 || !changesNothing()) return outcome;
  for (const each of inPlace) await each.inPlace?.moveToNewKey();
  return statement(table.tuple(before));
}

function newKey({ table, assignments }: RowDraft, before: StoredRow): Tuple {
  const old = table.tuple(before);
  return table.keys.map((column, index) => (assignments.has(column) ? assignments.get(column)?.param : old[index]));
}

/**
 * Takes one locked row through hooks, staging, its statement and its observers.
 * `unforeseen` are columns that the database gives new values which the draft cannot know.
 */
export async function updateRow(
  draft: RowDraft,
  statement: RowStatement,
  unforeseen: readonly Column[] = [],
): Promise<void> {
  const { write, table, assignments } = draft;
  const hookRunner = hooksFor(write, table);
  const writes = write.transaction.writeCount;

  const apply = async (): Promise<StoredRow | undefined> => {
    // A hook may have written this very row.
    if (write.transaction.writeCount !== writes) await draft.reread();
    const { before } = draft;
    if (!before) return statement(undefined).then(() => undefined);

    const differing = [...assignments.values()].filter(
      ({ column, encoded }) => !same(encoded, before.values[column.path]),
    );
    const moved = [...differing.map(({ column }) => column), ...unforeseen];
    const key = table.tuple(before);
    // The stronger lock keeps new children away until the cascade has run.
    if (updateCascadesOf(table, moved).length > 0) await readByKeys(write, table, [key], 'remove');

    return withOldRows(write, table, moved, async (oldRows) => {
      await oldRows.addDependants(before);
      const outcome = await runStatement(draft, statement, before);
      await oldRows.publish();
      const skipped = outcome === 'skipped';
      const rewrites = skipped ? [] : [...assignments.values()].filter(({ inPlace }) => inPlace);
      const assignsKey = table.keys.some((column) => assignments.has(column));
      const [after] = await publish(write, table, {
        locked: [before],
        returned: outcome && !skipped ? [outcome] : [],
        returnedAll: skipped,
        newKeys: assignsKey && !outcome ? [newKey(draft, before)] : [],
        rewritten: rewrites.map(({ column }) => column),
        onRead: ([row]) => {
          if (row) for (const { inPlace } of rewrites) inPlace?.written();
        },
      });
      if (after) await oldRows.publishRekeyed(table, [after], moved);
      return after;
    });
  };
  try {
    await draft.settle();
    await (hookRunner ? hookRunner.run(draft, apply) : apply());
  } finally {
    draft.close();
  }
}
