import { updateWithEvent } from './with-event';
import type { Params } from '../params';
import { RowSql, type Lock, type SqlColumn, type Tuple, type UpdateParts } from '../rows';
import { ExactSql } from '../exact';
import type { UpdateWithEventParts } from '../with-event';

const LOCKS: Record<Lock, string> = {
  none: '',
  share: ' FOR SHARE',
  change: ' FOR NO KEY UPDATE',
  remove: ' FOR UPDATE',
  try: ' FOR NO KEY UPDATE SKIP LOCKED',
};

export class PostgresRowSql extends RowSql {
  constructor(private readonly exact: ExactSql) {
    super();
  }

  override updateWithEvent(parts: UpdateWithEventParts): string {
    return updateWithEvent(parts, this.exact);
  }

  lock(lock: Lock): string {
    return LOCKS[lock];
  }

  protected matchesMany(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string {
    if (columns.some(({ isArray }) => isArray)) return this.equalsAny(columns, tuples, params);
    const arrays = columns.map((_column, index) => params.add(tuples.map((tuple) => tuple[index])));
    const each = columns.map((column, index) => `${column.sql} = ANY(${arrays[index]})`).join(' AND ');
    if (columns.length === 1) return each;
    // The planner drops the first half; it is there to give each array its column's type.
    const names = columns.map((column) => column.sql).join(', ');
    return `(TRUE OR ${each}) AND (${names}) IN (SELECT * FROM unnest(${arrays.join(', ')}))`;
  }

  override updateReturningOld({ head, table, where, keys, old, fresh }: UpdateParts): string {
    const list = [...(keys ?? []).map((key, index) => `${key} AS rowkit_key_${index}`), old.sql].join(', ');
    const locked = `(SELECT ${list} FROM ${table}${where}${LOCKS.change}) rowkit_old`;
    const isSame = keys ? ` WHERE ${keys.map((key, index) => `${key} = rowkit_key_${index}`).join(' AND ')}` : where;
    return `${head} FROM ${locked}${isSame} RETURNING ${old.aliases.join(', ')}, ${fresh}`;
  }

  lockOrder(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string | undefined {
    const [column] = columns;
    if (!column || columns.length > 1 || column.isArray) return undefined;
    return ` ORDER BY array_position(${params.add(tuples.map(([value]) => value))}, ${column.sql})`;
  }
}
