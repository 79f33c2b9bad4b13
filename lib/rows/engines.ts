import { unsupportedWrite } from '../errors';
import type { Table } from '../schema/table';
import type { Reader } from './reader';

// MySQL's MyISAM and Aria keep every change, whatever becomes of its transaction.

/** Refuses to try out a write that could not be taken back. */
export async function assertRollsBack({ dialect, runner }: Reader, tables: readonly Table[]): Promise<void> {
  const [lacking] = (await dialect.catalog.lackingTransactions?.(runner, tables)) ?? [];
  if (lacking)
    throw unsupportedWrite(
      { entity: lacking.name },
      'A dry run, where a table of the DataSource has no transactions,',
      'Convert that table to InnoDB.',
    );
}

/** Whether a rollback is known to leave the table's rows as they were written. */
export async function survivesRollback({ dialect, runner }: Reader, table: Table): Promise<boolean> {
  const lacking = await dialect.catalog.lackingTransactions?.(runner, [table]).catch(() => []);
  return !!lacking?.length;
}
