import { isObject } from '../support/collections';
import { Exact, Mark, portableOf, type Encoded } from './encoded';
import { hasLossyNumber, parseKeepingNumbers } from './json-text';

/** Needs no stack, since stored JSON may be thousands of levels deep. The order of keys does not count. */
function equalJson(first: unknown, second: unknown, tolerance = 0): boolean {
  const pairs = [[first, second]];
  for (let pair = pairs.pop(); pair; pair = pairs.pop()) {
    const [a, b] = pair;
    if (a === b) continue;
    if (
      typeof a === 'number' &&
      typeof b === 'number' &&
      !Number.isSafeInteger(a) &&
      Math.abs(a - b) <= tolerance * Math.abs(a)
    )
      continue;
    if (
      !isObject(a) ||
      !isObject(b) ||
      Array.isArray(a) !== Array.isArray(b) ||
      a instanceof Mark !== b instanceof Mark
    )
      return false;
    const keys = Object.keys(a);
    if (keys.length !== Object.keys(b).length || !keys.every((key) => Object.hasOwn(b, key))) return false;
    for (const key of keys) pairs.push([a[key], b[key]]);
  }
  return true;
}

/** Whether two values have the same portable form. This is all that can be asked of a value that is not stored yet. */
export function looksSame(a: Encoded | undefined, b: Encoded | undefined): boolean {
  return a === b || equalJson(portableOf(a), portableOf(b));
}

/** Like `looksSame`, where a double may be off in its last digit. */
export function looksNearlySame(a: Encoded | undefined, b: Encoded | undefined): boolean {
  return equalJson(portableOf(a), portableOf(b), 4 * Number.EPSILON);
}

function exactJson(value: Encoded | undefined): unknown {
  if (!(value instanceof Exact)) return value === null ? undefined : value;
  return value.type === 'json' && value.text !== undefined && hasLossyNumber(value.text)
    ? parseKeepingNumbers(value.text)
    : value.portable;
}

/** Whether two stored values are the same. In JSON, the order of keys and white space do not count. */
export function same(a: Encoded | undefined, b: Encoded | undefined): boolean {
  if (a === b) return true;
  if (!isObject(a) && !isObject(b)) return false;
  const [first, second] = [a, b].map((value) => (value instanceof Exact ? value : undefined));
  if ((!first && !second) || [first, second].some((value) => value && value.text === undefined)) return looksSame(a, b);
  if (first?.text !== undefined && first.text === second?.text) return true;
  if (first?.type === 'json' || second?.type === 'json') return equalJson(exactJson(a), exactJson(b));
  return false;
}
