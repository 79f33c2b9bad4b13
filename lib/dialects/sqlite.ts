import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { defaultSql, type ColumnMetadata } from '../typeorm/internals';
import { Dialect, type ColumnTypes, type SqlColumn, type Tuple } from './dialect';
import type { Params } from './params';

export class SqliteDialect extends Dialect {
  override readonly sharesConnection = true;
  override readonly enforcesTypes = false;
  override readonly truncates = false;
  private lastRowId: unknown = 0;

  readonly types: ColumnTypes = {
    // An `integer` key is 64 bits here, and the only kind that auto-increments.
    eventId: { type: 'integer' },
    instant: { type: 'datetime' },
    wallTime: { type: 'datetime' },
    // A column declared `json` would have numeric affinity, and turn the text `1.0` into a number.
    json: { type: 'text' },
    uuid: { type: 'varchar', length: '36' },
    exactText: { type: 'varchar' },
  };

  override get defaultSchema(): string {
    return 'main';
  }

  override foldName(name: string): string {
    return name.toLowerCase();
  }

  asText(expression: string): string {
    return `CAST(${expression} AS TEXT)`;
  }

  select(column: ColumnMetadata, expression: string): string {
    if (column.type === 'jsonb') return `json(${expression})`;
    return this.kindOf(column) === 'bigint' ? this.asText(expression) : expression;
  }

  override param(value: unknown, params: Pick<Params, 'add'>): string {
    // TypeORM writes numbers into the SQL, which defeats the statement cache.
    return Number.isSafeInteger(value) ? `CAST(${params.add(String(value))} AS INTEGER)` : params.add(value);
  }

  write(column: ColumnMetadata, placeholder: string): string {
    return column.type === 'jsonb' ? `jsonb(${placeholder})` : placeholder;
  }

  coerce(column: ColumnMetadata, expression: string): string {
    return this.kindOf(column) === 'text' ? this.asText(expression) : expression;
  }

  sizeOf(column: SqlColumn): string {
    return `length(${column.sql})`;
  }

  override loadedNumber(_column: ColumnMetadata, text: string): unknown {
    return Number.isNaN(Number(text)) ? text : Number(text);
  }

  now(): string {
    return `strftime('%Y-%m-%d %H:%M:%f', 'now')`;
  }

  timePrecision(): { digits: number; round: boolean } {
    return { digits: 3, round: false };
  }

  selectTime(_column: ColumnMetadata, expression: string): string {
    return expression;
  }

  lock(): string {
    return '';
  }

  override claim(table: string): string {
    // A transaction that reads first fails at once, without waiting, if another process is writing.
    return `DELETE FROM ${table} WHERE 0`;
  }

  protected override equals(columns: readonly SqlColumn[], tuple: Tuple, params: Params): string {
    // As in `param`; here the column's affinity turns the text back.
    const values = tuple.map((value, index) =>
      columns[index]?.kind === 'integer' && typeof value === 'number' ? String(value) : value,
    );
    return super.equals(columns, values, params);
  }

  protected matchesMany(columns: readonly SqlColumn[], tuples: readonly Tuple[], params: Params): string {
    const rows = tuples.map((tuple) => tuple.map((value) => (Buffer.isBuffer(value) ? value.toString('hex') : value)));
    const fields = columns.map(({ kind }, index) => {
      const field = `json_extract(value, '$[${index}]')`;
      return kind === 'bytes' ? `unhex(${field})` : field;
    });
    const names = columns.map((column) => column.sql).join(', ');
    return `(${names}) IN (SELECT ${fields.join(', ')} FROM json_each(${params.add(JSON.stringify(rows))}))`;
  }

  lockOrder(): string {
    return '';
  }

  override defaultValue(column: ColumnMetadata): string {
    return defaultSql(column);
  }

  insertReturns(): 'key' {
    // RETURNING runs before AFTER triggers, which are the only way for SQLite to change a row by itself.
    return 'key';
  }

  override async runReturningInsert(
    run: (rewrite: (sql: string) => string) => Promise<QueryResult>,
    onlyUpdates: boolean,
  ): Promise<{ result: QueryResult; rows: ObjectLiteral[] }> {
    // The sqlite3 runner discards the rows of SQL that starts with "INSERT ".
    const result = await run((sql) => ` ${sql}, last_insert_rowid() AS rowkit_last`);
    const rows = result.records as ObjectLiteral[];
    // A statement that inserts nothing gets the rowid of the insert before it, which must not be that of an event.
    if (!onlyUpdates) this.lastRowId = rows.at(-1)?.rowkit_last ?? this.lastRowId;
    return { result: { raw: this.lastRowId, records: [], affected: rows.length }, rows };
  }

  override generatedKeys(_runner: QueryRunner, result: QueryResult, count: number): Promise<string[]> {
    return Promise.resolve(
      Array.from({ length: count }, (_key, index) => String(Number(result.raw) - count + 1 + index)),
    );
  }

  mergeRaw(parts: readonly QueryResult[]): unknown {
    return parts.at(-1)?.raw;
  }

  async isTransactionAlive(runner: QueryRunner): Promise<boolean> {
    const { inTransaction } = (await runner.connect()) as { inTransaction?: boolean };
    if (inTransaction !== undefined) return inTransaction;
    try {
      await runner.query('BEGIN');
    } catch {
      return true;
    }
    await runner.query('ROLLBACK');
    return false;
  }

  isConstraintError(error: ObjectLiteral): boolean {
    return /(FOREIGN KEY|UNIQUE) constraint failed/.test(String(error.message));
  }
}
