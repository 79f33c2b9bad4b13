import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { isObject } from '../support/collections';
import { parseTime } from '../support/time';
import { query, type ColumnMetadata } from '../typeorm/internals';
import type { Encoded } from '../values/encoded';
import {
  Dialect,
  type ColumnTypes,
  type ConflictProbe,
  type Lock,
  type ProbeTarget,
  type SqlColumn,
  type Tuple,
} from './dialect';
import { Params } from './params';

const INTERVAL_OID = 1186;
const LOCKS: Record<Lock, string> = {
  none: '',
  change: ' FOR NO KEY UPDATE',
  remove: ' FOR UPDATE',
  try: ' FOR NO KEY UPDATE SKIP LOCKED',
};

// Casts are spelt CAST(… AS …) throughout: TypeORM would take the end of `::text` for a param named `text`.
export class PostgresDialect extends Dialect {
  override readonly updateReturns = true;
  override readonly typesParams = true;
  override readonly upsertsRowTwice = false;
  override readonly overridingIdentity = ' OVERRIDING SYSTEM VALUE';

  readonly types: ColumnTypes = {
    eventId: { type: 'bigint' },
    instant: { type: 'timestamptz', precision: 3 },
    wallTime: { type: 'timestamp', precision: 3 },
    json: { type: 'jsonb' },
    uuid: { type: 'uuid' },
    exactText: { type: 'varchar' },
  };

  asText(expression: string): string {
    return `CAST(${expression} AS text)`;
  }

  select(column: ColumnMetadata, expression: string): string {
    if (this.isSpatial(column)) return `CAST(ST_AsGeoJSON(${expression}) AS json)`;
    return column.type === 'date' && !column.isArray ? this.asText(expression) : expression;
  }

  write(column: ColumnMetadata, placeholder: string): string {
    if (!this.isSpatial(column)) return placeholder;
    const geometry = `ST_GeomFromGeoJSON(${placeholder})`;
    const placed = column.srid === undefined ? geometry : `ST_SetSRID(${geometry}, ${column.srid})`;
    return `CAST(${placed} AS ${String(column.type)})`;
  }

  coerce(column: ColumnMetadata, expression: string): string {
    const kind = this.kindOf(column);
    const array = column.isArray ? '[]' : '';
    // A cast to varchar(n) would cut text that the UPDATE must refuse.
    if (kind === 'text' || column.type === 'simple-json') return `CAST(${expression} AS text${array})`;
    if (kind === 'other' && !this.normalizes(column)) return expression;
    const size = [column.precision, column.scale].filter((part) => typeof part === 'number').join(', ');
    const type = this.dataSource.driver
      .normalizeType(column)
      .replace(/^\w+/, (word) => (size ? `${word}(${size})` : word));
    return `CAST(${expression} AS ${type}${array})`;
  }

  override normalizes({ type }: ColumnMetadata): boolean {
    return (
      typeof type === 'string' &&
      /^(time(?!stamp).*|interval|money|point|real|float4|inet|cidr|macaddr8?|\w+range)$/.test(type)
    );
  }

  sizeOf(column: SqlColumn): string {
    return `octet_length(${this.asText(column.sql)})`;
  }

  override parsesJson(column: ColumnMetadata): boolean {
    return column.type === 'json' || column.type === 'jsonb';
  }

  override jsonLimits(column: ColumnMetadata): { depth: number; anyText: boolean } {
    return { depth: Infinity, anyText: column.type !== 'jsonb' };
  }

  override loadedNumber(column: ColumnMetadata, text: string): unknown {
    const { parseInt8 } = this.dataSource.options as { parseInt8?: boolean };
    return (this.kindOf(column) === 'bigint' ? parseInt8 : column.isArray) ? Number(text) : text;
  }

  override storedText(column: ColumnMetadata, text: string): string {
    if (column.type === 'uuid') return text.toLowerCase();
    return column.type === 'char' || column.type === 'character' ? text.padEnd(Number(column.length || 1)) : text;
  }

  override revive(column: ColumnMetadata, json: unknown): unknown {
    if (column.type !== 'interval' || column.isArray || !isObject(json)) return json;
    const { postgres } = this.dataSource.driver as unknown as {
      postgres: { types: { getTypeParser(oid: number): (text: string) => unknown } };
    };
    const empty = postgres.types.getTypeParser(INTERVAL_OID)('00:00:00');
    return isObject(empty) ? Object.assign(empty, json) : json;
  }

  override rebind(column: ColumnMetadata, encoded: Encoded): unknown {
    if (!isObject(encoded) || column.isArray) return undefined;
    const parts = encoded as Record<string, number>;
    if (column.type === 'point') return `(${parts.x},${parts.y})`;
    if (column.type === 'circle') return `<(${parts.x},${parts.y}),${parts.radius}>`;
    if (column.type !== 'interval') return undefined;
    return (
      Object.entries(parts)
        .reduce((text, [unit, amount]) => `${text} ${amount} ${unit}`, '')
        .trim() || '0'
    );
  }

  now(column: ColumnMetadata): string {
    const now = `date_trunc('milliseconds', clock_timestamp())`;
    return this.isZoned(column) ? now : `(${now} AT TIME ZONE 'UTC')`;
  }

  timePrecision(column: ColumnMetadata): { digits: number; round: boolean } {
    return { digits: column.precision ?? 6, round: true };
  }

  override isZoned(column: ColumnMetadata): boolean {
    return column.type === 'timestamptz' || column.type === 'timestamp with time zone';
  }

  selectTime(column: ColumnMetadata, expression: string): string {
    return this.isZoned(column) ? expression : this.asText(expression);
  }

  override readZoned(raw: unknown): number {
    // Text arrives from TypeORM's result cache, or from an application's own type parser.
    const parsed = typeof raw === 'string' ? parseTime(raw) : undefined;
    return parsed ? parsed.wall - (parsed.offset ?? 0) : Number(raw);
  }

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

  lockOrder(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string | undefined {
    const [column] = columns;
    if (!column || columns.length > 1) return undefined;
    return ` ORDER BY array_position(${params.add(tuples.map(([value]) => value))}, ${column.sql})`;
  }

  insertReturns(): 'row' {
    return 'row';
  }

  override unpackRows(param: string): string {
    return `jsonb_array_elements(${param}) item`;
  }

  override probeConflicts({ runner, table, keys }: ProbeTarget): Promise<ConflictProbe> {
    return Promise.resolve({
      rewrite: (sql) => sql,
      // The row version that an upsert updated carries its lock in xmax; a fresh one has none. RETURNING cannot read
      // xmax on a partitioned table, hence the separate read.
      hits: async (unexplained) => {
        if (unexplained.length === 0) return [];
        const params = new Params();
        const list = keys.map((key, index) => `${this.asText(key.sql)} AS key_${index}`).join(', ');
        const where = `${this.matches(keys, unexplained, params)} AND CAST(xmax AS text) <> '0'`;
        const { records } = await query(runner, `SELECT ${list} FROM ${table} WHERE ${where}`, params.values);
        return records.map((row: ObjectLiteral) => Object.values<unknown>(row));
      },
    });
  }

  mergeRaw(_parts: readonly QueryResult[], merged: QueryResult): unknown {
    return merged.records;
  }

  isTransactionAlive(runner: QueryRunner): Promise<boolean> {
    return runner.query('SELECT 1').then(
      () => true,
      () => false,
    );
  }

  isConstraintError(error: ObjectLiteral): boolean {
    return ['23001', '23503', '23505', '23P01'].includes(String(error.code));
  }
}
