import type { Tuple } from '../../dialects/rows';
import { readAgain, readByKeys } from '../../rows/read';
import type { Column } from '../../schema/column';
import { reachesOf } from '../../schema/references';
import type { Image } from '../../schema/table';
import { same } from '../../values/encoded';
import { interceptorFor, type RowDraft } from './draft';
import { capturing } from './old-rows';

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
    if (reachesOf(table, moved).length > 0) await readByKeys(write, table, [key], 'remove');

    return capturing(write, table, moved, async (capture) => {
      await capture.add({ images: [before], bytes: 0 });
      const after = (await statement(key)) ?? (await readAgain(write, table, [newKey(draft, before)]))[0];
      for (const { written } of after ? assignments.values() : []) written?.();
      const rewritten = [...assignments.values()].filter(({ rewrites }) => rewrites).map(({ column }) => column);
      await capture.publish({ after: after && [after], rewritten });
      if (after && (after.rowId !== before.rowId || reachesOf(table, moved).length > 0)) {
        await capture.publishArrivals(table, [after], moved);
      }
      // A table with hooks alone publishes nothing, but an enclosing write must still learn of this one.
      write.transaction.writes++;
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
