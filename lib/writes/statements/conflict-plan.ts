import { unknownProperty } from '../../errors';
import { withDescriptions, type Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { isObject } from '../../support/collections';
import { Slot } from '../../support/process-state';
import type { Builder, ExpressionMap } from '../../typeorm/write-builder';

/** What an INSERT does about a row that exists. */
export interface ConflictPlan {
  action: 'ignore' | 'update';
  /** The unique keys on which it can run into one, likeliest first. */
  targets: Column[][];
  predicate?: string;
  /** `undefined` where the clause is raw SQL. */
  overwrite?: Column[];
  /** The raw clause's assignments. */
  rawSet?: string;
  /** Whether a condition decides if the existing row is written. */
  conditional: boolean;
  /** Whether that condition has a subquery on the table itself. */
  readsOwnTable: boolean;
}

function uniqueKeys(table: Table): { name?: string; columns: Column[] }[] {
  const declared = table.classes.flatMap(({ metadata }) => [
    ...metadata.uniques,
    ...metadata.indices.filter((index) => index.isUnique),
  ]);
  const others = declared.map(({ name, columns }) => ({
    name,
    columns: columns.map((column) => table.column(column)),
  }));
  return [{ columns: table.keys }, ...others.filter(({ columns }) => columns.length > 0)];
}

const UNIQUE_COLUMNS = new Slot<Table, Set<Column>>('unique-columns');

export function isUnique(table: Table, column: Column): boolean {
  const unique = UNIQUE_COLUMNS.get(table) ?? new Set(uniqueKeys(table).flatMap(({ columns }) => columns));
  UNIQUE_COLUMNS.set(table, unique);
  return unique.has(column);
}

/** The columns that an upsert's `orUpdate()` lists. */
export function overwrittenColumns(table: Table, { expressionMap }: Builder): Column[] {
  return table.columns.filter(({ metadata }) => expressionMap.onUpdate?.overwrite?.includes(metadata.databaseName));
}

export function conflictOf({ onIgnore, onConflict, onUpdate }: ExpressionMap, table: Table): ConflictPlan | undefined {
  if (!onIgnore && !onConflict && !onUpdate) return undefined;
  const { supportsConflictTarget } = table.dialect.traits;
  const named = (names: readonly string[]): Column[] =>
    names.map((name) => {
      const column = table.columns.find(({ metadata }) => metadata.databaseName === name);
      if (column) return column;
      const known = table.columns.map(({ metadata }) => metadata.databaseName);
      throw unknownProperty({ entity: table.name, property: name }, 'orUpdate(), which takes column names,', known);
    });

  const all = uniqueKeys(table);
  const target = supportsConflictTarget ? onUpdate?.conflict : undefined;
  const byName = all.filter(({ name }) => name !== undefined && name === target);
  const targets = Array.isArray(target)
    ? [named(target)]
    : (byName.length > 0 ? byName : all).map(({ columns }) => columns);
  const conditions = (onUpdate?.overwriteCondition ?? []).map((clause) =>
    isObject(clause) ? clause.condition : clause,
  );
  const readsOwnTable = conditions.some(
    (condition) =>
      typeof condition === 'string' && table.dialect.read(condition).tablesRead.includes(table.metadata.tableName),
  );
  const plan = { targets, predicate: onUpdate?.indexPredicate, conditional: conditions.length > 0, readsOwnTable };

  if (supportsConflictTarget && onIgnore) return { ...plan, action: 'ignore' };
  if (supportsConflictTarget && onConflict) {
    const rawSet = table.dialect.read(onConflict).conflictUpdate?.setList;
    return { ...plan, action: rawSet === undefined ? 'ignore' : 'update', rawSet };
  }
  if (onUpdate?.columns && !onUpdate.overwrite) {
    const rawSet = onUpdate.columns.map((name) => `${table.dialect.names.escape(name)} = ?`).join(', ');
    return { ...plan, action: 'update', rawSet };
  }
  if (!onUpdate && !onIgnore) return undefined;
  // A file's description goes with the file, and only with it.
  const overwrite = withDescriptions(named(onUpdate?.overwrite ?? []).filter(({ describes }) => !describes));
  if (overwrite.length === 0) return { ...plan, action: 'ignore', overwrite };
  // The database would fill an inflated update date from the session's clock.
  const updateDate = table.converted.filter((column) => column.metadata.isUpdateDate && !overwrite.includes(column));
  return {
    ...plan,
    action: 'update',
    overwrite: onUpdate?.skipUpdateIfNoValuesChanged ? overwrite : [...overwrite, ...updateDate],
  };
}
