// TypeORM (0.3.20 to 1.1) writes numbers into the SQL, so SQLite would compile each statement anew, with all its triggers.

const TOKEN = /"[^"]*"|'[^']*'|-?\d[\w.]*|\w+|[^\s(),=.+]/g;
/** In a statement of only these words, an integer means the same as a parameter that holds it. */
const WORDS = new Set(
  'INSERT INTO VALUES UPDATE SET DELETE FROM WHERE AND OR IN IS NOT NULL CURRENT_TIMESTAMP datetime'.split(' '),
);
const LONGEST = 20_000;

/** A statement with its integers as parameters. */
export interface Reusable {
  sql: string;
  /** The parameters for it, given those for the original. */
  bind(params: readonly unknown[]): unknown[];
}

/** `undefined` unless the statement is one of TypeORM's plain forms. */
export function reusable(original: string): Reusable | undefined {
  if (original.length > LONGEST) return undefined;
  const slots: (bigint | undefined)[] = [];
  let [sql, copied, given] = ['', 0, 0];
  TOKEN.lastIndex = 0;
  for (let match = TOKEN.exec(original); match; match = TOKEN.exec(original)) {
    const [token] = match;
    if (token.startsWith('"') || token.startsWith("'") || WORDS.has(token) || /^-?\d+\.\d+$/.test(token)) continue;
    if (token === '?') {
      given++;
      slots.push(undefined);
      continue;
    }
    if (!/^-?\d{1,15}$/.test(token) || !' ('.includes(original[match.index - 1] ?? '')) return undefined;
    // The driver binds a number as a real, which a text column would store as 1.0.
    slots.push(BigInt(token));
    sql += `${original.slice(copied, match.index)}?`;
    copied = TOKEN.lastIndex;
  }
  if (copied === 0) return undefined;
  return {
    sql: sql + original.slice(copied),
    bind(params): unknown[] {
      let next = 0;
      return params.length === given ? slots.map((slot) => slot ?? params[next++]) : [...params];
    },
  };
}
