import type { Column } from '../../schema/column';
import { looksSame } from '../../values/compare';
import { portableOf, type Encoded } from '../../values/encoded';

/** The value in a default that is given as SQL; `undefined` for an expression such as `now()`. */
function literalIn(sql: string): string | undefined {
  const quoted = /^\(?'(.*)'(::[\w ]+)?\)?$/s.exec(sql)?.[1];
  return quoted?.replaceAll("''", "'") ?? (/^(-?[\d.]+|true|false)$/i.test(sql) ? sql : undefined);
}

/** The forms that text can take once it is stored in a JSON, array or list column. */
function readingsOf(text: string): Encoded[] {
  const list = text.replace(/^\{|\}$/g, '');
  const readings: Encoded[] = [list === '' ? [] : list.split(',')];
  try {
    return [...readings, JSON.parse(text) as Encoded];
  } catch {
    return readings;
  }
}

/** Whether a column that was added after the row's history began still holds what adding it gave. */
export function holdsDefault(column: Column, stored: Encoded): boolean {
  const value = portableOf(stored);
  const { default: fallback, asExpression, isGenerated, isVersion } = column.metadata;
  if (asExpression !== undefined || isGenerated || isVersion) return true;
  if (fallback === undefined || fallback === null) return value === null;
  const literal: unknown = typeof fallback === 'function' ? literalIn(String((fallback as () => unknown)())) : fallback;
  // What an expression gave back then cannot be known.
  if (literal === undefined) return true;
  if (typeof literal !== 'string') return looksSame(value, column.predict(literal));
  if (column.kind === 'boolean') return value === /^(true|1)$/i.test(literal);
  if (value === literal || readingsOf(literal).some((reading) => looksSame(value, reading))) return true;
  return looksSame(value, column.converter?.codec ? column.codec.encode(literal) : column.predict(literal));
}
