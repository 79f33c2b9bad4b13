import type { ObjectLiteral } from 'typeorm';
import type { HiddenBy } from '../dialects/catalog';
import { Params } from '../dialects/params';
import { BATCH_ROWS } from '../rows/read';
import type { Reader } from '../rows/reader';
import { whatHidesRows } from '../rows/visibility';
import type { Column } from '../schema/column';
import type { Schema } from '../schema/schema';
import type { StoredRow, Table } from '../schema/table';
import { foldFileName, isGeneratedKey, spellingsOf } from '../storage/file-key';
import type { FileStorage } from '../storage/file-storage';
import { groupBy } from '../support/collections';
import { keepsOldValues } from '../writes/core/draft';
import { observersOf } from '../writes/core/observer';
import { FileConverter } from './file-converter';

export function fileColumnsOf(table: Table): [Column, FileConverter][] {
  return table.converted.flatMap((column): [Column, FileConverter][] => {
    const file = FileConverter.of(column);
    return file ? [[column, file]] : [];
  });
}

/** A file column, with the storage that it uses at this moment. */
export interface FileUse {
  table: Table;
  column: Column;
  storage: FileStorage;
}

export interface Search {
  /** Looks in every column, also for a generated key. */
  thorough?: boolean;
  /** A row's own reference, which does not count. */
  except?: { column: Column; row: StoredRow };
}

/** Up to this many names are looked for by pattern. For more, the column is read whole. */
const PATTERNS = 20;

export function usesOf({ tables }: Schema): FileUse[] {
  return tables.flatMap((table) =>
    fileColumnsOf(table).map(([column, file]) => ({ table, column, storage: file.storage() })),
  );
}

/** The file columns that can reach files of `storage`. */
function usesNear({ tables }: Schema, storage: FileStorage): FileUse[] {
  const rootAddress = (each: FileStorage): string | undefined =>
    each.address && foldFileName(each.address('x').slice(0, -1));
  const overlaps = (other: FileStorage): boolean => {
    const [a, b] = [rootAddress(storage), rootAddress(other)];
    return other === storage || (a !== undefined && b !== undefined && (a.startsWith(b) || b.startsWith(a)));
  };
  return tables.flatMap((table) =>
    fileColumnsOf(table).flatMap(([column, file]) => {
      try {
        return overlaps(file.storage()) ? { table, column, storage: file.storage() } : [];
      } catch {
        // Its path may depend on a request of another kind. It could then be anywhere.
        return { table, column, storage };
      }
    }),
  );
}

function isIndexed({ table, column }: FileUse): boolean {
  const indices = table.classes.flatMap(({ metadata }) => [...metadata.indices, ...metadata.uniques]);
  return indices.some(({ columns }) => columns[0]?.databaseName === column.metadata.databaseName);
}

/** What is the same for all keys that reach one file. */
export async function identityOf(storage: FileStorage, key: string): Promise<string> {
  return (await storage.identify?.(key)) ?? storage.address?.(key) ?? key;
}

function nameOf(value: string): string {
  return foldFileName(value.split(/[\\/]/).pop() ?? '');
}

function conditionFor({ table, column, storage }: FileUse, keys: readonly string[], params: Params): string {
  if (keys.length <= BATCH_ROWS / 5 && keys.every(isGeneratedKey) && isIndexed({ table, column, storage })) {
    const spellings = keys.flatMap((key) => [
      key,
      `./${key}`,
      `/${key}`,
      key.replaceAll('/', '\\'),
      `./${key}`.replaceAll('/', '\\'),
      storage.path?.(key) ?? key,
    ]);
    return table.dialect.rows.matches(
      [column],
      spellings.map((key) => [key]),
      params,
    );
  }
  if (keys.length > PATTERNS) return `${column.sql} IS NOT NULL`;
  // Databases fold only some letters alike, so the others match anything. What comes back is compared here.
  const patterns = keys.map((key) => `%${nameOf(key).replace(/[a-z]?[^\w.-]+|[^\w.-]+/g, '%')}`);
  return `(${patterns.map((pattern) => `LOWER(${column.sql}) LIKE ${params.add(pattern)}`).join(' OR ')})`;
}

/** The values of a column, in its rows and its kept history, that may mean one of `keys`. */
async function* candidatesIn(
  reader: Reader,
  use: FileUse,
  keys: readonly string[],
  { except }: Search,
): AsyncGenerator<string[]> {
  const { table, column } = use;
  const params = new Params();
  let where = conditionFor(use, keys, params);
  const [own] =
    (except &&
      reader.schema.tablesAt(table.metadata.tablePath).filter(({ columns }) => columns.includes(except.column))) ||
    [];
  if (except && own && except.column.sql === column.sql)
    where += ` AND NOT (${table.dialect.rows.matches(own.keys, [own.tuple(except.row)], params)})`;
  // One statement, so that no row can move past the search.
  const { records } = await reader.query(
    `SELECT ${column.sql} AS file_key FROM ${table.sql} WHERE ${where}${table.dialect.rows.lock(reader.needsLockingRead ? 'share' : 'none')}`,
    params,
  );
  yield records.map((row: ObjectLiteral) => String(row.file_key));
  if (!keepsOldValues(column) || keys.every(isGeneratedKey)) return;
  for (const observer of observersOf(table)) yield* observer.held?.(reader, column) ?? [];
}

/**
 * Those of `keys` whose file something refers to, or may: all of them where a table's rows can be hidden. A key that we
 * generated is looked for only in columns with an index, to spare a scan of the others.
 */
export async function findReferred(
  reader: Reader,
  storage: FileStorage,
  keys: readonly string[],
  search: Search = {},
): Promise<Set<string>> {
  const referred = new Set<string>();
  for (const use of usesNear(reader.schema, storage)) {
    const wanted = keys.filter(
      (key) => !referred.has(key) && (search.thorough || !isGeneratedKey(key) || isIndexed(use)),
    );
    if (wanted.length === 0) continue;
    if (await mayHideReferences(reader, use.table)) {
      for (const key of wanted) referred.add(key);
      continue;
    }
    const byName = groupBy(wanted, nameOf);
    for await (const values of candidatesIn(reader, use, wanted, search)) {
      for (const value of new Set(values)) {
        for (const key of byName.get(nameOf(value)) ?? []) {
          const identity = await identityOf(storage, key);
          for (const spelling of spellingsOf(value))
            if ((await identityOf(use.storage, spelling)) === identity) referred.add(key);
        }
      }
    }
  }
  return referred;
}

/** A view entity shows the rows of a table, which is searched itself if the DataSource has it. */
export async function mayHideReferences(reader: Reader, table: Table): Promise<HiddenBy> {
  const isSearchedElsewhere =
    table.metadata.tableType === 'view' &&
    reader.schema.tables.some((other) => other.metadata.tableType !== 'view' && fileColumnsOf(other).length > 0);
  return isSearchedElsewhere ? undefined : whatHidesRows(reader, table);
}

/** Whether removing the file needs a search, of any column. */
export function needsSearch(schema: Schema, storage: FileStorage, keys: readonly string[]): boolean {
  return !keys.every(isGeneratedKey) || usesNear(schema, storage).some(isIndexed);
}
