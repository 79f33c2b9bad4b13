import type { Tuple } from '../../dialects/rows';
import { RowkitError } from '../../errors';
import { readAgain } from '../../rows/read';
import type { Table } from '../../schema/table';
import type { Write } from '../core/write';

// An intercepted statement is run for the keys of the rows that it locked. On an adopted table, a key may pick other rows, or none.

/** Text that the driver or the server could not decode has these in the place of what was lost. */
const REPLACED = /[?\uFFFD]/;

/** Refuses keys that may not have been read as they are stored, unless each of them finds a row. */
export async function assertFindable(write: Write, table: Table, keys: readonly Tuple[]): Promise<void> {
  const unsure = keys.filter((key) =>
    key.some((part) => part === null || (typeof part === 'string' && REPLACED.test(part))),
  );
  if (unsure.length === 0 || (await readAgain(write, table, unsure)).length >= unsure.length) return;
  throw new RowkitError(
    'UNSUPPORTED_WRITE',
    { entity: table.name },
    "A row of this write has a key that is null, or that the connection's character set cannot hold, so nothing was written. Mend that key in SQL.",
  );
}

export function keyNotUnique({ name }: Table): RowkitError {
  return new RowkitError(
    'UNSUPPORTED_WRITE',
    { entity: name },
    'Several rows of the table have the same key, so the write was undone. Declare every column that tells them apart as a primary column.',
  );
}
