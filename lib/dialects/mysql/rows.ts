import type { ObjectLiteral } from 'typeorm';
import type { Names } from '../names';
import type { Params } from '../params';
import { RowSql, type Lock, type SqlColumn, type Tuple } from '../rows';
import type { MysqlServer } from './server';
import { lockSubqueries } from './subqueries';

const HINTED = /((?:`[^`]+`\.)?`[^`]+`) FORCE INDEX \([^)]+\)/;
const NO_SUCH_INDEX = 1176;
const TABLE_DENIED = 1142;
const OUT_OF_SORT_MEMORY = 1038;
const SORTING_SELECT = /^SELECT( \/\*\+ SET_VAR\(sort_buffer_size = (\d+)M\) \*\/)?/;
/** In MiB. MySQL allocates a sort buffer only as it fills. */
const SORT_BUFFERS = [16, 128, 1024, 4095];

/** MariaDB takes a compound statement outside a stored program. One that starts with BEGIN would pass for a transaction. */
const compound = (before: string, update: string, after: string): string =>
  `IF TRUE THEN ${before}; IF FOUND_ROWS() = 1 THEN ${update}; ${after}; END IF; END IF`;

export class MysqlRowSql extends RowSql {
  /** A session's `sql_select_limit` cuts short a read that names no limit. */
  override readonly noLimit = ` LIMIT ${Number.MAX_SAFE_INTEGER}`;

  override lockSubqueries(sql: string): string {
    return lockSubqueries(sql);
  }

  lock(lock: Lock): string {
    if (lock === 'share') return ' LOCK IN SHARE MODE';
    return lock === 'none' ? '' : ` FOR UPDATE${lock === 'try' ? ' SKIP LOCKED' : ''}`;
  }

  /** MariaDB 10.11 would rather scan a small table, and so lock every row, and may use only a prefix of an index. */
  override indexHint(table: string, index?: string): string {
    const hint = ` FORCE INDEX (${index === undefined ? 'PRIMARY' : this.names.escape(index)})`;
    return this.missingIndices.has(table + hint) ? '' : hint;
  }

  protected matchesMany(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string {
    const [column] = columns;
    if (column && columns.length === 1) return `${column.sql} IN (${params.add(tuples.map(([value]) => value))})`;
    return this.equalsAny(columns, tuples, params);
  }

  lockOrder(columns: readonly SqlColumn[], tuples: readonly Tuple[]): string | undefined {
    // InnoDB locks in index order, whatever ORDER BY says.
    if (columns.length > 1 || !['integer', 'bigint'].includes(columns[0]?.kind ?? '')) return undefined;
    const ascending = tuples.every(([value], index) => index === 0 || Number(value) > Number(tuples[index - 1]?.[0]));
    return ascending ? '' : undefined;
  }

  override get updateBetweenReads(): typeof compound | undefined {
    return this.server.isMariadb ? compound : undefined;
  }

  /** Only the form for several tables takes a hint. */
  override deleteByKey(table: string): string {
    return `DELETE ${table} FROM ${table}${this.indexHint(table)}`;
  }

  override get sortHint(): string {
    return this.sortBuffer ? ` /*+ SET_VAR(sort_buffer_size = ${this.sortBuffer}M) */` : '';
  }

  override recover(error: ObjectLiteral, sql: string): string | undefined {
    if (error.errno === OUT_OF_SORT_MEMORY) return this.withLargerSortBuffer(sql);
    // MySQL 8 gives FOR UPDATE only to a role that may update or delete. Such a role changes no row, so a shared lock will do.
    if (error.errno === TABLE_DENIED && / FOR UPDATE$/.test(sql))
      return sql.replace(/ FOR UPDATE$/, this.lock('share'));
    const [hinted, table] = (error.errno === NO_SUCH_INDEX && HINTED.exec(sql)) || [];
    if (hinted === undefined) return undefined;
    this.missingIndices.add(hinted);
    return sql.replace(hinted, () => table ?? '');
  }

  /** MySQL 8 sorts each row with all the JSON that the statement names, even in its WHERE (bugs.mysql.com/103225). */
  private withLargerSortBuffer(sql: string): string | undefined {
    const [head, , tried = 0] = SORTING_SELECT.exec(sql) ?? [];
    const larger = SORT_BUFFERS.find((size) => size > Number(tried));
    if (!head || !larger) return undefined;
    this.sortBuffer = Math.max(this.sortBuffer, larger);
    return `SELECT${this.sortHint}${sql.slice(head.length)}`;
  }

  /** The sort buffer that earlier statements needed, in MiB; 0 while the server's own has been enough. */
  private sortBuffer = 0;

  /** Hints that failed: on a view, a table whose key is only a unique index, or an index with another name. */
  private readonly missingIndices = new Set<string>();

  constructor(
    private readonly names: Names,
    private readonly server: MysqlServer,
  ) {
    super();
  }
}
