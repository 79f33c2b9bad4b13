import { isObject } from '../support/collections';
import { decimalText } from './decimal';

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** Long numbers, exponents, trailing zeros and a negative zero. It spares most JSON a look at each number. */
const PERHAPS_LOSSY = /[\d.]{16}|\d[eE]|\.\d*0(?![\dZ])|-0(?![.\d])/;

function isLossy(token: string): boolean {
  if (token.startsWith('"') || token === String(Number(token))) return false;
  return token === '-0' || decimalText(token, undefined, false) !== decimalText(Number(token), undefined, false);
}

/** Whether JSON text has a number whose digits JavaScript would change. */
export function hasLossyNumber(text: string): boolean {
  if (!PERHAPS_LOSSY.test(text)) return false;
  for (const [token] of text.matchAll(TOKEN)) if (isLossy(token)) return true;
  return false;
}

/** Whether JSON text has a double whose last digit a parser of less than full precision could change. */
export function hasDelicateNumber(text: string): boolean {
  if (!/[\d.]{16}|\d[eE]/.test(text)) return false;
  for (const [token] of text.matchAll(TOKEN))
    if (!token.startsWith('"') && !Number.isSafeInteger(Number(token)) && (token.length > 15 || /e/i.test(token)))
      return true;
  return false;
}

/** Parses JSON for a comparison: such a number becomes an object that holds its digits. */
export function parseKeepingNumbers(text: string): unknown {
  return JSON.parse(
    text.replace(TOKEN, (token) =>
      isLossy(token) ? `{"$rowkit number":"${token === '-0' ? token : decimalText(token, undefined, false)}"}` : token,
    ),
  );
}

/** The reverse of `parseKeepingNumbers`. */
export function stringifyKeptNumbers(json: unknown): string {
  return JSON.stringify(json).replace(/\{"\$rowkit number":"(-?[\d.]+)"\}/g, '$1');
}

/** Whether every object has its keys as `jsonb` and MySQL keep them: shorter ones first, then by their bytes. */
export function hasSortedKeys(root: unknown): boolean {
  const left = [root];
  while (left.length > 0) {
    const value = left.pop();
    if (!isObject(value)) continue;
    const keys = Array.isArray(value) ? [] : Object.keys(value).map((key) => Buffer.from(key));
    const follows = (key: Buffer, earlier = key): boolean => (key.length - earlier.length || key.compare(earlier)) >= 0;
    if (!keys.every((key, index) => follows(key, keys[index - 1]))) return false;
    for (const member of Object.values(value)) left.push(member);
  }
  return true;
}

/** Past about this depth, `JSON.stringify` runs out of stack. Deeper JSON is kept as text, in a `raw` mark. */
export const STORED_JSON_DEPTH = 3000;

export function isDeeperThan(text: string, levels: number): boolean {
  if (text.length <= 2 * levels) return false;
  let depth = 0;
  for (let index = 0, inString = false; index < text.length; index++) {
    const char = text[index];
    if (char === '"') inString = !inString;
    else if (inString) index += char === '\\' ? 1 : 0;
    else if (char === '}' || char === ']') depth--;
    else if ((char === '{' || char === '[') && ++depth > levels) return true;
  }
  return false;
}
