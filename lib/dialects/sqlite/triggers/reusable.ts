// TypeORM (0.3.20 to 1.1) writes numbers into the SQL, so SQLite would compile each statement anew, with all its triggers.

import { SqlText } from '../../sql-text/sql-text';

/** In a statement of only these words, an integer means the same as a parameter that holds it. */
const WORDS = new Set(
  'INSERT INTO VALUES UPDATE SET DELETE FROM WHERE AND OR IN IS NOT NULL CURRENT_TIMESTAMP datetime'.split(' '),
);
const PUNCTUATION = new Set('(),=.+');
const LONGEST = 20_000;

/** A statement with its integers as parameters. */
export interface Reusable {
  sql: string;
  /** The parameters for it, given those for the original. */
  bind(params: readonly unknown[]): unknown[];
}

/** `undefined` unless the statement is one of TypeORM's plain forms. */
export function reusable(original: SqlText): Reusable | undefined {
  if (original.text.length > LONGEST) return undefined;
  const slots: (bigint | undefined)[] = [];
  let [sql, sign, given] = ['', '', 0];
  for (const { kind, text } of original.tokens()) {
    const token = sign + text;
    sign = token === '-' ? token : '';
    if (sign) continue;
    if (/^-?\d{1,15}$/.test(token) && ' ('.includes(sql.at(-1) ?? '')) {
      // The driver binds a number as a real, which a text column would store as 1.0.
      slots.push(BigInt(token));
      sql += '?';
      continue;
    }
    const isQuoted = token === text && (kind === 'space' || kind === 'string' || kind === 'name');
    if (token === '?') {
      given++;
      slots.push(undefined);
    } else if (!isQuoted && !WORDS.has(token) && !PUNCTUATION.has(token) && !/^-?\d+\.\d+$/.test(token))
      return undefined;
    sql += token;
  }
  if (slots.length === given || sign) return undefined;
  return {
    sql,
    bind(params): unknown[] {
      let next = 0;
      return params.length === given ? slots.map((slot) => slot ?? params[next++]) : [...params];
    },
  };
}
