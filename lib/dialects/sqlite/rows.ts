import { ExactParam, type Params } from '../params';
import { RowSql, type SqlColumn, type Tuple } from '../rows';

export class SqliteRowSql extends RowSql {
  override readonly begin = 'BEGIN IMMEDIATE';

  lock(): string {
    return '';
  }

  override writeLock(table: string): string {
    // A transaction that reads first fails at once, without waiting, if another process is writing
    // (https://sqlite.org/lang_transaction.html).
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
    const rows = tuples.map((tuple) =>
      tuple.map((value) =>
        Buffer.isBuffer(value) ? [value.toString('hex')] : value instanceof ExactParam ? value.value : value,
      ),
    );
    // A column of any declared type may hold bytes.
    const fields = columns.map((_column, index) => {
      const field = `json_extract(value, '$[${index}]')`;
      const hasBytes = rows.some((row) => Array.isArray(row[index]));
      return hasBytes ? `COALESCE(unhex(json_extract(value, '$[${index}][0]')), ${field})` : field;
    });
    const names = columns.map((column) => column.sql).join(', ');
    return `(${names}) IN (SELECT ${fields.join(', ')} FROM json_each(${params.add(JSON.stringify(rows))}))`;
  }

  lockOrder(): string {
    return '';
  }
}
