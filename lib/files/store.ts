import { ConnectionState } from '../connection/state';
import type { Transaction } from '../connection/transaction';
import { RowkitError, show } from '../errors';
import { filterBy, readRows } from '../rows/read';
import type { Column } from '../schema/column';
import { isSafeKey, scratchKey } from '../storage/file-key';
import { shared } from '../support/process-state';
import { Assignment } from '../writes/core/assignment';
import type { RowDraft } from '../writes/core/draft';
import { Content } from './content';
import type { FileConverter } from './file-converter';
import { FileTransaction } from './file-transaction';
import { checkLength, newKey, variantOf } from './naming';
import { findReferred } from './references';
import type { Source } from './sources';
import { locationOf, nameOf, unstoredOf, type StoredFile } from './stored-file';

/** Where a stream went when it was first read, so that further rows and columns of the same transaction get a copy. */
const firstCopies = shared('first-copies', () => new WeakMap<Source, { file: StoredFile; transaction: Transaction }>());

function contentOf(file: StoredFile, target: FileConverter, transaction: Transaction): Content {
  const { source, originalName } = unstoredOf(file) ?? {};
  const copy = source && firstCopies.get(source);
  const open = (): ReturnType<Source['open']> =>
    copy?.transaction === transaction ? copy.file.stream() : source ? source.open(target.place) : file.stream();
  return new Content(open, target, originalName ?? nameOf(file));
}

function keyTaken({ place }: FileConverter, key: string): RowkitError {
  return new RowkitError(
    'FILE_KEY_TAKEN',
    place,
    `There is already a file ${show(key)}. Make fileName() unique for each row; if no row has that file, sweepFiles() removes it.`,
  );
}

interface StoreOptions {
  /** What the caller assigned, which the entity gets back after a rollback. */
  given: unknown;
  newKeyOnly?: boolean;
}

/** The key for the new bytes, and whether they replace what is under it. */
async function chooseKey(
  draft: RowDraft,
  column: Column,
  target: FileConverter,
  file: StoredFile,
  { newKeyOnly }: StoreOptions,
): Promise<{ key: string; inUse: boolean }> {
  const { options } = target;
  const { write, before } = draft;
  const storage = target.storage();
  const current = before?.values[column.path];
  const isShared = async (key: string): Promise<boolean> =>
    (await findReferred(write, storage, [key], { except: before && { column, row: before } })).size > 0;
  const mayReplace = !options.newOnUpdate && !options.keepInHistory && !newKeyOnly;
  const keepsKey = mayReplace && isSafeKey(current);
  if (keepsKey && !(await isShared(current))) return { key: current, inUse: true };

  const key = await newKey(draft, column, target, unstoredOf(file)?.originalName);
  if (!options.fileName) return { key, inUse: false };
  if (key === current) return { key: checkLength(column, variantOf(key)), inUse: false };
  // The table is asked as well as the storage, since the other row's file may be missing.
  const owners = await readRows(
    write,
    draft.table,
    { ...filterBy(draft.table, [column], [[key]]), limit: 8 },
    'none',
    draft.table.select([...draft.table.keys, column]),
  );
  if (owners.some(({ rowId, values }) => rowId !== before?.rowId && values[column.path] === key))
    throw keyTaken(target, key);
  if (!(await storage.stat(key))) return { key, inUse: false };
  if (!mayReplace) return { key: checkLength(column, variantOf(key)), inUse: false };
  if (FileTransaction.of(write).isVacated(storage, key) && !(await isShared(key))) return { key, inUse: true };
  throw keyTaken(target, key);
}

/** Stores a row's new file, whole and durable, and assigns its key. */
export async function store(
  draft: RowDraft,
  column: Column,
  target: FileConverter,
  file: StoredFile,
  options: StoreOptions,
): Promise<void> {
  const { write, table, before } = draft;
  const { transaction } = write;
  const files = FileTransaction.of(write);
  const storage = target.storage();
  const { key, inUse } = await chooseKey(draft, column, target, file, options);
  const written = inUse ? scratchKey(key, 'new') : key;
  const content = contentOf(file, target, transaction);
  const create = async (): Promise<boolean> => {
    if (target.options.accept ?? target.options.info ?? storage.keepsTypes)
      await content.inspect({ wasAccepted: locationOf(file)?.place === target.place });
    return storage.create(written, content.stream(), { type: content.type });
  };
  if (!(await ConnectionState.of(write.runner).busyDuring(create().finally(() => content.close()))))
    throw keyTaken(target, key);

  const assignment = Assignment.exact(column, key);
  const replacement = inUse ? files.staged(storage, written, before && { table, key: table.tuple(before) }) : undefined;
  const stored = (assignment.value = target.open(key, replacement, content.info));
  if (!replacement) files.created(storage, key, table);
  else if (key !== before?.values[column.path]) files.replace(key, replacement);
  else {
    assignment.inPlace = {
      written: () => files.replace(key, replacement),
      moveToNewKey: () => store(draft, column, target, stored, { given: stored, newKeyOnly: true }),
    };
  }
  draft.assignments.set(column, assignment);
  draft.replaceValue(column, options.given, stored);
  draft.describe(column, content.info);

  const source = unstoredOf(file)?.source;
  if (source?.once && !firstCopies.has(source)) {
    firstCopies.set(source, { file: stored, transaction });
    transaction.onRollback(() => firstCopies.delete(source));
  }
}
