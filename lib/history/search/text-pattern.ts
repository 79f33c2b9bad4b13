import type { Params } from '../../dialects/params';
import type { SearchSql } from '../../dialects/search';
import { RowkitError, show } from '../../errors';
import { isObject } from '../../support/collections';
import { Exact, Mark } from '../../values/encoded';
import { UNSTORABLE_TEXT } from '../../values/packing';

const LONGEST = 1000;
/** Each letter that SQL cannot fold by itself, and each name that it must pass over, costs a pass over every value. */
const MAX_REPLACEMENTS = 24;
/** What some writer of JSON escapes, so that the stored text may not have it as it is. */
const ESCAPED = /["\\/<>&'\p{Cc}\u2028\u2029]/u;

/** Two characters of one word, in a script that puts spaces between words. */
const WITHIN_WORD = /^[\p{N}\p{sc=Latin}\p{sc=Greek}\p{sc=Cyrillic}]{2}$/u;

/** Text in small letters. Unlike `toLowerCase`, it takes each letter by itself, as SQL can. */
export function foldCase(text: string): string {
  return /[İΣς]/.test(text)
    ? text.replace(/[^İ]+/g, (run) => run.toLowerCase()).replaceAll('ς', 'σ')
    : text.toLowerCase();
}

const isAscii = (text: string): boolean => /^[\0-\x7f]*$/.test(text);

/** The other letters that fold to this one, beyond ASCII. */
function otherCases(letter: string): string[] {
  const others = letter === 'σ' ? ['Σ', 'ς'] : letter === 'ß' ? ['ẞ'] : [letter.toUpperCase()];
  return isAscii(letter) ? [] : others.filter((other) => other !== letter && foldCase(other) === letter);
}

/** Text to look for in any letter case: roughly in SQL, and exactly in JavaScript. */
export class TextPattern {
  readonly folded: string;

  constructor(given: unknown, name = 'text') {
    const text = typeof given === 'string' ? given.trim() : '';
    if (!TextPattern.takes(text))
      throw new RowkitError(
        'INVALID_ARGUMENT',
        {},
        `${name} is ${show(given)}. Give 1 to ${LONGEST} characters of text.`,
      );
    this.folded = foldCase(text);
  }

  static takes(text: string): boolean {
    return text !== '' && text.length <= LONGEST && !UNSTORABLE_TEXT.test(text);
  }

  isIn(text: string): boolean {
    return foldCase(text).includes(this.folded);
  }

  /** Whether it is in the text other than as a part of a longer word or number. */
  standsAloneIn(text: string): boolean {
    const [all, { folded }] = [foldCase(text), this];
    const joins = (at: number): boolean => at > 0 && WITHIN_WORD.test(all.slice(at - 1, at + 1));
    for (let at = all.indexOf(folded); at >= 0; at = all.indexOf(folded, at + 1))
      if (!joins(at) && !joins(at + folded.length)) return true;
    return false;
  }

  /** The first text or number in a value that contains it. The names of JSON members do not count. */
  findIn(value: unknown): string | undefined {
    for (const left = [value]; left.length > 0;) {
      const next = left.pop();
      if ((typeof next === 'string' || typeof next === 'number') && this.isIn(String(next))) return String(next);
      if (next instanceof Exact) left.push(next.portable);
      else if (next instanceof Mark) left.push(next.text);
      else if (isObject(next)) for (const member of Object.values(next).reverse()) left.push(member);
    }
    return undefined;
  }

  /** True where one of `columns` contains it as text or in JSON, and perhaps elsewhere. `names` are JSON keys to pass over. */
  sql(search: SearchSql, columns: readonly string[], params: Params, names: readonly string[] = []): string {
    const keys = [...new Set(names.filter((name) => this.isIn(name)))].slice(0, MAX_REPLACEMENTS);
    const cased = [...new Set(this.folded)].filter((letter) => otherCases(letter).length > 0);
    const [replaced, skipped] = [cased.slice(0, MAX_REPLACEMENTS), cased.slice(MAX_REPLACEMENTS)];
    // A database may make two characters of an İ.
    const like = Array.from(this.folded, (letter) =>
      ESCAPED.test(letter) || letter === 'İ' || skipped.includes(letter) ? '%' : letter.replace(/[%_!]/, '!$&'),
    );
    const replacements = [
      ...keys.map((name) => [`${JSON.stringify(name)}:`, '']),
      ...replaced.flatMap((letter) => otherCases(letter).map((other) => [other, letter])),
    ];
    const whole = search.joinedText(columns);
    const text = replacements.reduce(
      (sql, [from, to]) => `REPLACE(${sql}, ${params.add(from)}, ${params.add(to)})`,
      whole,
    );
    const tests = [search.isLike(text, params.add(`%${like.join('')}%`))];
    // Other clients may write any letter beyond ASCII as an escape.
    if (!isAscii(this.folded)) tests.push(search.isLike(whole, params.add('%\\u%')));
    return `(${tests.join(' OR ')})`;
  }
}
