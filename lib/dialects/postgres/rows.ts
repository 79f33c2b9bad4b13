import type { Params } from '../params';
import { RowSql, type Lock, type SqlColumn, type Tuple, type UpdateParts } from '../rows';

const LOCKS: Record<Lock, string> = {
  none: '',
  change: ' FOR NO KEY UPDATE',
  remove: ' FOR UPDATE',
  try: ' FOR NO KEY UPDATE SKIP LOCKED',
};

export class PostgresRowSql extends RowSql {
  lock(lock: Lock): string {
    return LOCKS[lock];
  }

  protected matchesMany(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string {
    const arrays = columns.map((_column, index) => params.add(tuples.map((tuple) => tuple[index])));
    const each = columns.map((column, index) => `${column.sql} = ANY(${arrays[index]})`).join(' AND ');
    if (columns.length === 1) return each;
    // The planner drops the first half; it is there to give each array its column's type.
    const names = columns.map((column) => column.sql).join(', ');
    return `(TRUE OR ${each}) AND (${names}) IN (SELECT * FROM unnest(${arrays.join(', ')}))`;
  }

  override updateReturningOld({ head, table, where, old, fresh }: UpdateParts): string {
    const locked = `(SELECT ${old} FROM ${table} WHERE ${where}${LOCKS.change}) rowkit_old`;
    return `${head} FROM ${locked} WHERE ${where} RETURNING rowkit_old.*, ${fresh}`;
  }

  lockOrder(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string | undefined {
    const [column] = columns;
    if (!column || columns.length > 1) return undefined;
    return ` ORDER BY array_position(${params.add(tuples.map(([value]) => value))}, ${column.sql})`;
  }
}
