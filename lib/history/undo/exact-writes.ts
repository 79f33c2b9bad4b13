import { QueryFailedError, type ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import { columnRetyped, RowkitError, show } from '../../errors';
import { readAgain } from '../../rows/read';
import type { Column } from '../../schema/column';
import { inflateInto } from '../../schema/inflate';
import { exceedsColumn, holdsSame } from '../../schema/retyping';
import type { StoredRow, Table } from '../../schema/table';
import { same } from '../../values/compare';
import { isKnown, portableOf, type Encoded, type Values } from '../../values/encoded';
import { withErasedMembersOf } from '../../values/json-members';
import { mapValues } from '../../values/packing';
import { Assignment, type Assignments } from '../../writes/core/assignment';
import { hooksFor } from '../../writes/core/draft';
import type { Write } from '../../writes/core/write';
import { withStoredValues } from '../../writes/core/assignment';
import type { DescribedEvent } from '../search/describe';

// Rows are put back through TypeORM's builders, so that subscribers, hooks and history see ordinary writes. The stored
// values go in as they are: inflating and deflating them again would hash a hash, or round what was exact.

function valuesFor(table: Table, values: Values, columns: readonly Column[]): ObjectLiteral {
  const shown = table.metadata.isJunction ? {} : inflateInto({}, table, values, table.classOf(values).columns);
  return Object.fromEntries(Object.entries(shown).filter(([name]) => columns.some(({ steps }) => steps[0] === name)));
}

function assignmentsFor(values: Values, columns: readonly Column[]): Assignments {
  // Two properties may be one column.
  const distinct = columns.filter((column) => column === columns.find(({ sql }) => sql === column.sql));
  return new Map(distinct.map((column) => [column, Assignment.exact(column, values[column.path] ?? null)]));
}

function whereKey(table: Table, key: StoredRow): [string, ObjectLiteral] {
  const params = new Params();
  return [table.dialect.rows.matches(table.keys, [table.tuple(key)], params), params.values];
}

function isWritable({ metadata }: Column): boolean {
  return !metadata.asExpression;
}

/** A column that an INSERT must give a value, of which `values` has none. */
export function neededColumn(table: Table, values: Values): Column | undefined {
  return table.classOf(values).columns.find(({ path, metadata }) => {
    const filled = metadata.isNullable || metadata.default !== undefined || metadata.isGenerated;
    // A version that started again would stand for two states.
    return !isKnown(values[path]) && (!filled || metadata.isVersion) && !metadata.asExpression;
  });
}

export function notRecorded(table: Table, column: Column, values: Values, remedy: string): RowkitError {
  return new RowkitError(
    'VALUE_NOT_RECORDED',
    column.place,
    `History does not hold this value for the row with ${table.describe(values)}. ${remedy}`,
  );
}

/** Runs a write of `columns`, and refuses by name where a column that has been narrowed since rejects or cuts its value. */
async function storingWhole<T>(
  write: Write,
  table: Table,
  values: Values,
  columns: readonly Column[],
  run: () => Promise<T>,
): Promise<T> {
  const doubtful = columns.filter((column) => exceedsColumn(column, values[column.path] ?? null));
  let result: T;
  try {
    result = await run();
  } catch (error) {
    const isRejected =
      error instanceof QueryFailedError && write.dialect.results.isValueError(error.driverError as ObjectLiteral);
    const isNamed = ({ metadata, path }: Column): boolean =>
      [metadata.databaseName, JSON.stringify(portableOf(values[path]))].some((text) => String(error).includes(text));
    const column = isRejected ? (doubtful.find(isNamed) ?? doubtful[0]) : undefined;
    throw column ? columnRetyped(column.place, portableOf(values[column.path]), { cause: error }) : error;
  }
  const cuttable = doubtful.filter(
    ({ kind, metadata }) => !metadata.isArray && (kind !== 'other' || metadata.enum) && kind !== 'uuid',
  );
  const [stored] = cuttable.length > 0 ? await readAgain(write, table, [table.tuple(table.storedRowOf(values))]) : [];
  const cut =
    stored &&
    cuttable.find(
      (column) =>
        !holdsSame(column, values[column.path], stored.values[column.path]) &&
        !hooksFor(write, table)?.watches(columns, 'beforehand'),
    );
  if (cut) throw columnRetyped(cut.place, portableOf(values[cut.path]));
  return result;
}

function notTaken(table: Table, values: Values): RowkitError {
  return new RowkitError(
    'UNDO_CONFLICT',
    { entity: table.name },
    `The database skipped the row with ${table.describe(values)}, or gave it another key, so nothing was changed. Look for a trigger or a policy on the table.`,
  );
}

export async function insertExactly(write: Write, table: Table, values: Values): Promise<void> {
  const needed = neededColumn(table, values);
  if (needed) throw notRecorded(table, needed, values, 'Read the row with stateAt(), add the value, and save it.');
  const { metadata, columns } = table.classOf(values);
  const known = columns.filter((column) => isWritable(column) && isKnown(values[column.path]));
  const builder = write.manager.createQueryBuilder().insert().into(metadata.target);
  await storingWhole(write, table, values, known, () =>
    withStoredValues(builder, assignmentsFor(values, known))
      .values(valuesFor(table, values, known))
      .updateEntity(false)
      .callListeners(write.hooks)
      .execute(),
  );
  if ((await readAgain(write, table, [table.tuple(table.storedRowOf(values))])).length === 0)
    throw notTaken(table, values);
}

/** The columns in which `live` differs from what is known of `values`. The version and update date move on. */
export function columnsToRestore(table: Table, live: StoredRow, values: Values): Column[] {
  return table.columns.filter((column) => {
    const value = values[column.path];
    return isWritable(column) && !column.isAutomatic && isKnown(value) && !same(value, live.values[column.path]);
  });
}

/** A file's description goes only with its file. Where history lacks it, the present one must not pass for it. */
function withMatchingDescriptions(table: Table, live: StoredRow, values: Values): Values {
  const matched = { ...values };
  for (const { path, describedBy } of table.converted) {
    if (!describedBy) continue;
    if (!isKnown(values[path])) matched[describedBy.path] = live.values[describedBy.path] ?? null;
    else if (!isKnown(values[describedBy.path]) && !same(values[path], live.values[path]))
      matched[describedBy.path] = null;
  }
  return matched;
}

/** Resolves to whether anything had to be written. */
export async function updateExactly(write: Write, table: Table, live: StoredRow, recorded: Values): Promise<boolean> {
  const values = mapValues(withMatchingDescriptions(table, live, recorded), (value, path) =>
    withErasedMembersOf(value as Encoded, live.values[path]),
  ) as Values;
  const columns = columnsToRestore(table, live, values);
  if (columns.length === 0) return false;

  const builder = write.manager.createQueryBuilder().update(table.classOf(live.values).metadata.target);
  const restored = { ...live.values, ...Object.fromEntries(columns.map(({ path }) => [path, values[path] ?? null])) };
  const { affected } = await storingWhole(write, table, restored, columns, () =>
    withStoredValues(builder, assignmentsFor(values, columns))
      .set(valuesFor(table, restored, columns))
      .where(...whereKey(table, live))
      .callListeners(write.hooks)
      .execute(),
  );
  const [skipped] = affected === 0 ? await readAgain(write, table, [table.tuple(live)]) : [];
  if (skipped && columnsToRestore(table, skipped, values).length > 0) throw notTaken(table, live.values);
  return true;
}

export async function deleteExactly(write: Write, table: Table, key: StoredRow): Promise<void> {
  const { affected } = await write.manager
    .createQueryBuilder()
    .delete()
    .from(table.metadata.target)
    .where(...whereKey(table, key))
    .callListeners(write.hooks)
    .execute();
  if (affected === 0 && (await readAgain(write, table, [table.tuple(key)])).length > 0)
    throw notTaken(table, key.values);
}

export interface RevertOptions {
  /**
   * For going back across a change of a file whose old bytes were not kept. `'leave'` keeps such files as they are, and
   * gives a row that comes back none. By default the call is refused.
   */
  files?: 'refuse' | 'leave';
  /** Does all of the work, hooks included, and then rolls it back. So it ends as the real run would. */
  dryRun?: boolean;
  /** Gets the rows and values that the call has changed, before that commits or a dry run rolls it back. A throw undoes the call. */
  onChanges?: (changes: DescribedEvent[]) => unknown;
  /** Stops the work before it commits. */
  signal?: AbortSignal;
}

export function fileNotKept(table: Table, column: Column, values: Values): RowkitError {
  return new RowkitError(
    'FILE_NOT_KEPT',
    column.place,
    `The file that the row with ${table.describe(values)} had then is gone. Pass { files: 'leave' } to put back the rest, and use keepInHistory to keep old files.`,
  );
}

export function without(values: Values, columns: readonly Column[]): Values {
  return Object.fromEntries(Object.entries(values).filter(([path]) => !columns.some((column) => column.path === path)));
}

export function checkFilesOption({ files = 'refuse' }: RevertOptions): void {
  if (['refuse', 'leave'].includes(files)) return;
  throw new RowkitError('INVALID_ARGUMENT', {}, `files is ${show(files)}. Give 'refuse' or 'leave'.`);
}
