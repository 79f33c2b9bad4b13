import type { HiddenBy } from '../dialects/catalog';
import { rowsHidden } from '../errors';
import type { Table } from '../schema/table';
import type { Reader } from './reader';

export function whatHidesRows({ dialect, runner }: Reader, table: Table): Promise<HiddenBy> {
  return dialect.catalog.hiddenBy(runner, table);
}

/** Refuses where not seeing a row of the table does not show that it is gone. `remedy` ends the message. */
export async function assertSeesAll(reader: Reader, table: Table, remedy: string): Promise<void> {
  const hiddenBy = await whatHidesRows(reader, table);
  if (hiddenBy) throw rowsHidden({ entity: table.name }, hiddenBy, remedy);
}

/** Like `assertSeesAll`, for a table that may be a view. */
export async function assertNoPolicies(reader: Reader, table: Table, remedy: string): Promise<void> {
  const hiddenBy = await whatHidesRows(reader, table);
  if (hiddenBy === 'row-level security') throw rowsHidden({ entity: table.name }, hiddenBy, remedy);
}

/** The advice for a job that must see every row. */
export const SEE_ALL = 'Run it on the table itself, as a role that its policies do not apply to.';
