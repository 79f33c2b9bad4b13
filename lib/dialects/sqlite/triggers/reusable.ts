// TypeORM (0.3.20 to 1.1) writes numbers into the SQL, so SQLite would compile each statement anew, with all its triggers.

import { SqlText } from '../../sql-text/sql-text';

const QUOTED = /'[^']*'|"[^"]*"/.source;
const WORDS = 'INSERT|INTO|VALUES|UPDATE|SET|DELETE|FROM|WHERE|AND|OR|IN|IS|NOT|NULL|CURRENT_TIMESTAMP|datetime';
const INTEGER = /(?<=[ (])-?\d{1,15}(?![\w.])/.source;

/** In a statement of only these parts, an integer means the same as a parameter that holds it. */
const PLAIN_FORM = new RegExp(
  `^(?:[ (),=.+]|${QUOTED}|\\?(?!\\d)|(?:${WORDS})\\b|${INTEGER}|(?<=[ (])-?\\d+\\.\\d+(?![\\w.]))*$`,
);
const SLOT = new RegExp(`${QUOTED}|(\\?|${INTEGER})`, 'g');
const LONGEST = 20_000;

/** A statement with its integers as parameters. */
export interface Reusable {
  sql: string;
  /** The parameters for it, given those for the original. */
  bind(params: readonly unknown[]): unknown[];
}

/** `undefined` unless the statement is one of TypeORM's plain forms. */
export function reusable({ text }: SqlText): Reusable | undefined {
  if (text.length > LONGEST || !PLAIN_FORM.test(text)) return undefined;
  const slots: (bigint | undefined)[] = [];
  let given = 0;
  const sql = text.replace(SLOT, (whole, slot: string | undefined) => {
    if (slot === undefined) return whole;
    if (slot === '?') given++;
    // The driver binds a number as a real, which a text column would store as 1.0.
    slots.push(slot === '?' ? undefined : BigInt(slot));
    return '?';
  });
  if (slots.length === given) return undefined;
  return {
    sql,
    bind(params): unknown[] {
      let next = 0;
      return params.length === given ? slots.map((slot) => slot ?? params[next++]) : [...params];
    },
  };
}
