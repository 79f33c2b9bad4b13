import { formatSqlTime, parseSqlTime, trimFraction } from '../../support/time';
import type { ColumnMetadata } from '../../typeorm/internals';
import { ExactSql, type Reading } from '../exact';
import { ExactParam } from '../params';
import type { TimeSql } from '../time';
import type { ValueSql } from '../values';
import type { MysqlServer } from './server';
import { unixTime } from './time';

/** Where the text that the driver would get is not exact, the exact one is selected after it. */
function both(loaded: string, exact: string): string {
  return `CONCAT(${loaded}, '|', COALESCE(${exact}, ''))`;
}

function numberText(text: string): string {
  return text.replace(/^0+(?=\d)/, '');
}

/** MySQL 8 cuts the text of a computed double to this length. A column's own text is longer only where it is exact. */
const COMPUTED_DOUBLE_LENGTH = 22;

/** The number in a FLOAT or DOUBLE column, from the column's own text and that of its product with 1. */
function floatIn(own: string, product: string): number {
  const isExact = own.length > COMPUTED_DOUBLE_LENGTH || Math.fround(Number(own)) === Number(product);
  return Number(isExact ? own : product);
}

export class MysqlExactSql extends ExactSql {
  constructor(
    values: ValueSql,
    time: TimeSql,
    readonly server: MysqlServer,
  ) {
    super(values, time);
  }

  select(column: ColumnMetadata, expression: string): string {
    const { values } = this;
    const kind = values.kindOf(column);
    if (values.isSpatial(column)) return both(values.select(column, expression), `HEX(${expression})`);
    if (this.time.isZoned(column)) return both(expression, `UNIX_TIMESTAMP(${expression})`);
    // A FLOAT is written with six digits.
    if (kind === 'float') return both(expression, `${expression} * 1e0`);
    if (column.type === 'bit') return `CAST(${expression} AS BINARY)`;
    if (kind === 'boolean') return values.asText(`${expression} + 0`);
    const isVerbatim = kind === 'text' || kind === 'bytes' || (column.type as string) === 'vector';
    return isVerbatim ? expression : values.asText(expression);
  }

  read(column: ColumnMetadata, selected: string | number): Reading {
    const kind = this.values.kindOf(column);
    const text = String(selected);
    if (this.hasTwoTexts(column)) {
      const [loaded = '', exact = ''] = text.split('|');
      if (kind === 'float') return { loaded, text: String(floatIn(loaded, exact)) };
      if (kind !== 'instant') return { loaded, text: exact };
      const [seconds, fraction = ''] = exact.split('.');
      return {
        loaded,
        text: Number(exact) ? formatSqlTime(Number(seconds) * 1000, fraction.replace(/0+$/, ''), '+00') : loaded,
      };
    }
    if (kind === 'instant') return { loaded: text, text: trimFraction(text) };
    if (kind === 'boolean' || column.type === 'year') return { loaded: Number(text), text };
    // ZEROFILL pads the text.
    return kind === 'integer' ? { loaded: text, text: numberText(text) } : { loaded: text, text };
  }

  override reread(column: ColumnMetadata, text: string): Reading | undefined {
    return this.hasTwoTexts(column) ? undefined : this.read(column, text);
  }

  override param(column: ColumnMetadata, text: string): unknown {
    if (this.values.isSpatial(column)) return new ExactParam(text, (params) => params.add(Buffer.from(text, 'hex')));
    if (this.values.kindOf(column) === 'float') return Number(text);
    const time = this.time.isZoned(column) ? parseSqlTime(text) : undefined;
    return time?.offset === undefined
      ? text
      : unixTime(`${Math.floor(time.wall / 1000)}.${time.fraction.padEnd(6, '0')}`);
  }

  override keepsJsonText(column: ColumnMetadata): boolean {
    return this.server.isMariadb || column.type !== 'json';
  }

  private hasTwoTexts(column: ColumnMetadata): boolean {
    return this.values.isSpatial(column) || this.time.isZoned(column) || this.values.kindOf(column) === 'float';
  }
}
