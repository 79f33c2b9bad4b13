import type { ColumnMetadata } from '../../typeorm/internals';
import type { Kind } from '../../values/kinds';
import { ExactSql, type Reading } from '../exact';
import { ExactParam } from '../params';

const NUMERIC: readonly Kind[] = ['integer', 'float', 'decimal', 'boolean'];

/** A column may hold a value of any type here, whatever it was declared as. */
export class SqliteExactSql extends ExactSql {
  override typeOf(column: ColumnMetadata): string {
    return this.values.kindOf(column) === 'instant' ? 'text' : super.typeOf(column);
  }

  select(column: ColumnMetadata, expression: string): string {
    const kind = this.values.kindOf(column);
    if (column.type === 'jsonb') return this.values.select(column, expression);
    if (kind === 'text' || kind === 'bytes') return expression;
    // The drivers round an integer past 2^53. Where it is stored again, the column's affinity turns the text back.
    return `CASE typeof(${expression}) WHEN 'integer' THEN ${this.values.asText(expression)} ELSE ${expression} END`;
  }

  read(column: ColumnMetadata, selected: string | number): Reading {
    const text =
      Math.abs(selected as number) === Infinity && typeof selected === 'number'
        ? `${Math.sign(selected)}e999`
        : String(selected);
    const isNumber = NUMERIC.includes(this.values.kindOf(column)) && /^-?\d{1,15}$/.test(text);
    return { loaded: isNumber ? Number(text) : selected, text };
  }

  override param(column: ColumnMetadata, text: string): unknown {
    const isFraction =
      this.typeOf(column) === 'number' && String(Number(text)) === text && !/^-?\d+$|[a-df-z]/i.test(text);
    return isFraction ? this.number(Number(text)) : text;
  }

  override number(value: number): unknown {
    // TypeORM (0.3.20 to 1.1) writes a lone number into the SQL, where SQLite may parse it one bit off. It binds a list.
    return new ExactParam(value, (params) => params.add([value]).replace(':', ':...'));
  }
}
