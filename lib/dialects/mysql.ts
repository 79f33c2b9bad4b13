import { isDate } from 'node:util/types';
import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import type { ColumnMetadata } from '../typeorm/internals';
import { correctNullDefaults } from '../typeorm/null-defaults';
import type { Kind } from '../values/kinds';
import {
  Dialect,
  type ColumnTypes,
  type ConflictProbe,
  type Lock,
  type ProbeTarget,
  type SqlColumn,
  type Tuple,
} from './dialect';
import type { Params } from './params';

interface Header {
  affectedRows: number;
  changedRows?: number;
  insertId: number | string;
  serverStatus: number;
}

const HINTED = /((?:`[^`]+`\.)?`[^`]+`) FORCE INDEX \([^)]+\)/;
const NO_SUCH_INDEX = 1176;
const IN_TRANSACTION = 1;
const ON_DUPLICATE = ' ON DUPLICATE KEY UPDATE ';

/** MySQL and MariaDB. */
export class MysqlDialect extends Dialect {
  override readonly locksGaps = true;
  override readonly conflictsOnAnyKey = true;
  // From 1,000 values on, MariaDB turns a list into a subquery, and then scans and locks the whole table.
  override readonly keysPerStatement = 900;
  override readonly assignsInOrder = true;
  override readonly hasPartialIndices = false;
  /** Hints that failed: on a view, a table whose key is only a unique index, or an index with another name. */
  private readonly missingIndices = new Set<string>();
  private mariadb = false;

  readonly types: ColumnTypes = {
    eventId: { type: 'bigint' },
    instant: { type: 'datetime', precision: 3 },
    wallTime: { type: 'datetime', precision: 3 },
    json: { type: 'json' },
    uuid: { type: 'char', length: '36' },
    exactText: { type: 'varchar', charset: 'utf8mb4', collation: 'utf8mb4_bin' },
  };

  override async inspect(): Promise<void> {
    const [server] = await this.dataSource.query<{ version: string }[]>('SELECT VERSION() AS version');
    this.mariadb = /mariadb/i.test(server?.version ?? '');
    if (this.mariadb && this.dataSource.options.type === 'mysql') correctNullDefaults(this.dataSource.driver);
  }

  private get settings(): {
    timezone?: string;
    bigNumberStrings?: boolean;
    supportBigNumbers?: boolean;
    decimalNumbers?: boolean;
    legacySpatialSupport?: boolean;
  } {
    const options = this.dataSource.options as ObjectLiteral;
    return { ...options, ...(options.extra as ObjectLiteral | undefined) };
  }

  override kindOf(column: ColumnMetadata): Kind {
    return column.type === 'bit' ? 'bytes' : super.kindOf(column);
  }

  asText(expression: string): string {
    return `CAST(${expression} AS CHAR)`;
  }

  select(column: ColumnMetadata, expression: string): string {
    if (this.isSpatial(column)) return `${this.settings.legacySpatialSupport ? '' : 'ST_'}AsText(${expression})`;
    const asText = column.type === 'json' || ['date', 'bigint', 'decimal'].includes(this.kindOf(column));
    return asText ? this.asText(expression) : expression;
  }

  write(column: ColumnMetadata, placeholder: string): string {
    if (!this.isSpatial(column)) return placeholder;
    const srid = column.srid === undefined ? '' : `, ${column.srid}`;
    return `${this.settings.legacySpatialSupport ? '' : 'ST_'}GeomFromText(${placeholder}${srid})`;
  }

  coerce(column: ColumnMetadata, expression: string): string {
    switch (this.kindOf(column)) {
      case 'boolean':
        return `(${expression} <> 0)`;
      case 'integer':
      case 'bigint':
      case 'decimal':
        return `CAST(${expression} AS DECIMAL(65, ${this.scaleOf(column)}))`;
      case 'date':
        return `CAST(${expression} AS DATE)`;
      case 'instant':
        return `CAST(${expression} AS DATETIME(${column.precision ?? 0}))`;
      default:
        if (column.type === 'time') return `CAST(${expression} AS TIME(${column.precision ?? 0}))`;
        return column.type === 'float' ? `CAST(${expression} AS FLOAT)` : expression;
    }
  }

  override normalizes({ type }: ColumnMetadata): boolean {
    return type === 'time' || type === 'float';
  }

  sizeOf(column: SqlColumn): string {
    return `LENGTH(${column.sql})`;
  }

  override jsonLimits(column: ColumnMetadata): { depth: number; anyText: boolean } {
    if (column.type !== 'json') return super.jsonLimits(column);
    return { depth: this.mariadb ? 31 : 99, anyText: true };
  }

  override loadedNumber(column: ColumnMetadata, text: string): unknown {
    const { bigNumberStrings = true, supportBigNumbers = true, decimalNumbers } = this.settings;
    if (this.kindOf(column) === 'decimal') return decimalNumbers ? Number(text) : text;
    return supportBigNumbers && (bigNumberStrings || !Number.isSafeInteger(Number(text))) ? text : Number(text);
  }

  override scaleOf(column: ColumnMetadata): number {
    return column.scale ?? 0;
  }

  override escapeDefault(text: string): string {
    return super.escapeDefault(text).replaceAll('\\', '\\\\');
  }

  override nowDefault({ precision }: ColumnMetadata, sql: string): string {
    return precision ? `CURRENT_TIMESTAMP(${precision})` : sql;
  }

  override defaultLength(column: ColumnMetadata): number | undefined {
    return this.dataSource.driver.normalizeType(column) === 'varchar' ? 255 : undefined;
  }

  override storedText(column: ColumnMetadata, text: string): string {
    if (this.dataSource.driver.normalizeType(column) === 'uuid') return text.toLowerCase();
    return column.type === 'char' ? text.replace(/ +$/, '') : text;
  }

  now(column: ColumnMetadata): string {
    return this.isZoned(column) ? 'NOW(3)' : 'UTC_TIMESTAMP(3)';
  }

  timePrecision(column: ColumnMetadata): { digits: number; round: boolean } {
    return { digits: column.precision ?? 0, round: !this.mariadb };
  }

  override isZoned(column: ColumnMetadata): boolean {
    return column.type === 'timestamp';
  }

  selectTime(column: ColumnMetadata, expression: string): string {
    return this.asText(this.isZoned(column) ? `UNIX_TIMESTAMP(${expression})` : expression);
  }

  override readZoned(raw: unknown): number {
    return isDate(raw) ? raw.getTime() : Math.floor(Math.round(Number(raw) * 1e6) / 1000) || NaN;
  }

  override zonedParam(milliseconds: number): unknown {
    // The driver writes such an object as SQL. No text would do: the server reads it in the session's zone.
    return { toSqlString: () => `FROM_UNIXTIME(${(milliseconds / 1000).toFixed(3)})` };
  }

  override wallOf(date: Date): number {
    const { timezone = 'local' } = this.settings;
    if (timezone === 'local') return super.wallOf(date);
    return date.getTime() - Date.parse(`1970-01-01T00:00${timezone.replace(' ', '+')}`);
  }

  lock(lock: Lock): string {
    return lock === 'none' ? '' : ` FOR UPDATE${lock === 'try' ? ' SKIP LOCKED' : ''}`;
  }

  /** The optimizer would rather scan a small table, and so lock every row, and may use only a prefix of an index. */
  override indexHint(table: string, index?: string): string {
    const hint = ` FORCE INDEX (${index === undefined ? 'PRIMARY' : this.escape(index)})`;
    return this.missingIndices.has(table + hint) ? '' : hint;
  }

  override recover(error: ObjectLiteral, sql: string): string | undefined {
    const [hinted, table] = (error.errno === NO_SUCH_INDEX && HINTED.exec(sql)) || [];
    if (hinted === undefined) return undefined;
    this.missingIndices.add(hinted);
    return sql.replace(hinted, () => table ?? '');
  }

  protected matchesMany(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string {
    const [column] = columns;
    if (column && columns.length === 1) return `${column.sql} IN (${params.add(tuples.map(([value]) => value))})`;
    return `(${tuples.map((tuple) => this.equals(columns, tuple, params)).join(' OR ')})`;
  }

  lockOrder(columns: readonly SqlColumn[], tuples: readonly Tuple[]): string | undefined {
    // InnoDB locks in index order, whatever ORDER BY says.
    if (columns.length > 1 || !['integer', 'bigint'].includes(columns[0]?.kind ?? '')) return undefined;
    const ascending = tuples.every(([value], index) => index === 0 || Number(value) > Number(tuples[index - 1]?.[0]));
    return ascending ? '' : undefined;
  }

  insertReturns(returnsAlready: boolean): 'row' | 'nothing' {
    return returnsAlready ? 'row' : 'nothing';
  }

  override async generatedKeys(runner: QueryRunner, result: QueryResult, count: number): Promise<string[]> {
    // An INSERT with a VALUES list reserves its keys in one run, in every auto-increment lock mode.
    const first = BigInt((result.raw as Header).insertId);
    const [setting] =
      count > 1 ? ((await runner.query('SELECT @@auto_increment_increment AS step')) as ObjectLiteral[]) : [];
    const step = BigInt((setting?.step as string | undefined) ?? 1);
    return Array.from({ length: count }, (_key, index) => String(first + BigInt(index) * step));
  }

  override async probeConflicts({ runner, keys }: ProbeTarget): Promise<ConflictProbe> {
    // The count of affected rows cannot tell an insert from a duplicate that changed nothing, so the statement itself
    // notes the key of each row that it runs into.
    await runner.query(`SET @rowkit_hits = ''`);
    const parts = keys.map((key) => `HEX(${key.kind === 'bytes' ? key.sql : `CONVERT(${key.sql} USING utf8mb4)`})`);
    const first = keys[0]?.sql;
    const note = `${first} = IF((@rowkit_hits := CONCAT(@rowkit_hits, ${parts.join(", ',', ")}, ';')) IS NULL, ${first}, ${first})`;
    return {
      rewrite: (sql): string => {
        const at = sql.lastIndexOf(ON_DUPLICATE) + ON_DUPLICATE.length;
        return `${sql.slice(0, at)}${note}, ${sql.slice(at)}`;
      },
      hits: async (): Promise<Tuple[]> => {
        const [row] = (await runner.query('SELECT @rowkit_hits AS hits')) as ObjectLiteral[];
        const decode = (hex: string, index: number): unknown => {
          const [bytes, kind] = [Buffer.from(hex, 'hex'), keys[index]?.kind];
          return kind === 'bytes' ? bytes : kind === 'boolean' ? Number(bytes.toString()) : bytes.toString();
        };
        return String(row?.hits)
          .split(';')
          .slice(0, -1)
          .map((hit) => hit.split(',').map(decode));
      },
    };
  }

  mergeRaw(parts: readonly QueryResult[], merged: QueryResult): unknown {
    if (Array.isArray(parts[0]?.raw)) return merged.records;
    const headers = parts.map((part) => part.raw as Header);
    return Object.assign(headers[0] ?? {}, {
      affectedRows: merged.affected,
      changedRows: headers.reduce((sum, header) => sum + (header.changedRows ?? 0), 0),
      insertId: headers.find((header) => header.insertId)?.insertId ?? 0,
    });
  }

  isTransactionAlive(runner: QueryRunner): Promise<boolean> {
    return runner.query('DO 0').then(
      (header: Header) => (header.serverStatus & IN_TRANSACTION) !== 0,
      () => false,
    );
  }

  isConstraintError(error: ObjectLiteral): boolean {
    return [1062, 1216, 1217, 1451, 1452].includes(Number(error.errno));
  }
}
