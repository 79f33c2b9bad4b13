import type { Tuple } from '../../dialects/rows';
import { readByKeys } from '../../rows/read';
import type { Column } from '../../schema/column';
import { updateCascadesOf } from '../../schema/references';
import type { Image } from '../../schema/table';
import { same } from '../../values/encoded';
import { interceptorFor, type RowDraft } from './draft';
import { withOldRows } from './old-rows';
import { publish } from './publish';

/**
 * Runs the statement for the row at `key`. It may say how the row now is; if not, the row is read under the key that
 * the draft gives it.
 */
export type RowStatement = (key: Tuple | undefined) => Promise<Image | undefined>;

function newKey({ table, assignments }: RowDraft, before: Image): Tuple {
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
  const interceptor = interceptorFor(write, table);
  const writes = write.transaction.writes;

  const apply = async (): Promise<Image | undefined> => {
    // A hook may have written this very row.
    if (write.transaction.writes !== writes) await draft.reread();
    const { before } = draft;
    if (!before) return statement(undefined);

    const differing = [...assignments.values()].filter(
      ({ column, encoded }) => !same(encoded, before.values[column.path]),
    );
    const moved = [...differing.map(({ column }) => column), ...unforeseen];
    const key = table.tuple(before);
    // The stronger lock keeps new children away until the cascade has run.
    if (updateCascadesOf(table, moved).length > 0) await readByKeys(write, table, [key], 'remove');

    return withOldRows(write, table, moved, async (oldRows) => {
      await oldRows.addDependants(before);
      const returned = await statement(key);
      await oldRows.publish();
      const assignsKey = table.keys.some((column) => assignments.has(column));
      const movesKey = differing.some(({ column }) => column.metadata.isPrimary);
      const [after] = await publish(write, table, {
        locked: [before],
        returned: returned && [returned],
        newKeys: assignsKey && !returned ? [newKey(draft, before)] : [],
        rewritten: [...assignments.values()].filter(({ rewrites }) => rewrites).map(({ column }) => column),
        onRead: ([row]) => {
          const skipped = !row || (movesKey && row.rowId === before.rowId);
          if (!skipped) for (const { written } of assignments.values()) written?.();
        },
      });
      if (after) await oldRows.publishRekeyed(table, [after], moved);
      return after;
    });
  };
  try {
    await draft.settle();
    await (interceptor ? interceptor.run(draft, apply) : apply());
  } finally {
    draft.close();
  }
}
