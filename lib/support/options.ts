import { closest, distance } from 'fastest-levenshtein';
import { RowkitError, show, type RowkitErrorCode } from '../errors';
import { isObject } from './collections';

function unknownOption(
  code: RowkitErrorCode,
  taker: string,
  name: string,
  known: readonly string[],
  likely = known,
): RowkitError {
  const hint =
    known.length > 0 ? `Did you mean '${closest(name, likely)}'? It takes: ${known.join(', ')}.` : 'It takes none.';
  return new RowkitError(code, {}, `${taker} has no option ${show(name)}. ${hint}`);
}

function check(code: RowkitErrorCode, options: unknown, taker: string, known: readonly string[]): void {
  if (!isObject(options) || Array.isArray(options)) {
    throw new RowkitError(
      code,
      {},
      `${taker} does not take ${show(options)}. Give an object with any of: ${known.join(', ')}.`,
    );
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw unknownOption(code, taker, unknown, known);
}

/** Refuses a misspelt option, which could turn a careful call into one that cannot be taken back. */
export function checkOptions(options: unknown, call: string, known: readonly string[]): void {
  check('INVALID_ARGUMENT', options, `${call}()`, known);
}

/** The same for a decorator, or anything else that sets the library up. */
export function checkSettings(options: unknown, taker: string, known: readonly string[]): void {
  check('INVALID_CONFIGURATION', options ?? {}, taker, known);
}

/**
 * The same for options that stand among `others`, TypeORM's. A name that neither list has may belong to a later TypeORM,
 * so it is refused only if it is like a known one.
 */
export function checkSettingsAmong(
  options: object,
  taker: string,
  known: readonly string[],
  others: readonly string[],
): void {
  for (const name of Object.keys(options).filter((each) => !known.includes(each) && !others.includes(each))) {
    const isLike = (option: string): boolean => {
      const [a, b] = [name.toLowerCase().replaceAll('_', ''), option.toLowerCase()];
      return distance(a, b) <= Math.max(2, b.length / 3) || a.includes(b) || (a.length > 3 && b.includes(a));
    };
    if (known.some(isLike)) throw unknownOption('INVALID_CONFIGURATION', taker, name, known, known.filter(isLike));
  }
}
