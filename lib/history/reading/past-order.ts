import { RowkitError, show } from '../../errors';
import type { Column } from '../../schema/column';
import { isPlainObject } from '../../support/collections';
import { isKnown, portableOf, type Values } from '../../values/encoded';
import type { TrackedEntity } from './tracked-entity';

type SortKey = string | number | bigint | null;

interface Term {
  column: Column;
  sign: 1 | -1;
  /** Whether NULL comes before every value, in the order of the result. */
  nullsFirst: boolean;
}

const collator = new Intl.Collator('en');

function sortKeyOf({ path, kind }: Column, values: Values): SortKey {
  const value = isKnown(values[path]) ? portableOf(values[path]) : null;
  if (value === null || value === undefined) return null;
  if (typeof value !== 'string') return typeof value === 'object' ? JSON.stringify(value) : Number(value);
  if (!['integer', 'bigint', 'decimal', 'float'].includes(kind)) return value;
  return /^-?\d+$/.test(value) ? BigInt(value) : Number(value);
}

function compare(a: SortKey, b: SortKey, { sign, nullsFirst }: Term): number {
  if (a === null || b === null) return (Number(a === null) - Number(b === null)) * (nullsFirst ? -1 : 1);
  return (
    sign * (typeof a === 'string' && typeof b === 'string' ? collator.compare(a, b) : Number(a > b) - Number(a < b))
  );
}

/** An `order` of TypeORM's, for past rows. It keeps only their ids and the values that it sorts by. */
export class PastOrder {
  private readonly terms: Term[];
  private readonly rows: { rowId: string; keys: SortKey[] }[] = [];

  constructor(
    private readonly tracked: TrackedEntity,
    order: unknown,
  ) {
    if (!isPlainObject(order)) throw this.invalid(order);
    this.terms = this.termsOf(order, '');
  }

  add(rowId: string, values: Values): void {
    this.rows.push({ rowId, keys: this.terms.map(({ column }) => sortKeyOf(column, values)) });
  }

  get rowIds(): string[] {
    const sorted = this.rows.sort((a, b) =>
      this.terms.reduce((order, term, at) => order || compare(a.keys[at] ?? null, b.keys[at] ?? null, term), 0),
    );
    return sorted.map(({ rowId }) => rowId);
  }

  private termsOf(order: Record<string, unknown>, prefix: string): Term[] {
    const { tracker } = this.tracked;
    return Object.entries(order).flatMap(([name, given]): Term[] => {
      const path = prefix + name;
      const column = tracker.table.columns.find(({ property }) => property === path);
      if (given === undefined) return [];
      if (!column && isPlainObject(given)) return this.termsOf(given, `${path}.`);
      if (!column) throw tracker.unknown(path, 'The order of allAt()');
      if (!tracker.visibleColumns.includes(column))
        throw new RowkitError(
          'VALUE_NOT_RECORDED',
          column.place,
          'History does not hold this property, so order cannot sort by it. Leave it out.',
        );
      const { direction = 'ASC', nulls } = isPlainObject(given) ? given : { direction: given, nulls: undefined };
      if (!/^(asc|desc|-?1)$/i.test(String(direction))) throw this.invalid(given);
      const sign = /^(asc|1)$/i.test(String(direction)) ? 1 : -1;
      return [{ column, sign, nullsFirst: typeof nulls === 'string' ? /first/i.test(nulls) : sign < 0 }];
    });
  }

  private invalid(given: unknown): RowkitError {
    return new RowkitError(
      'INVALID_ARGUMENT',
      this.tracked.place,
      `order holds ${show(given)}. Give an object such as { total: 'DESC' }.`,
    );
  }
}
