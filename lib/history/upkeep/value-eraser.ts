import type { Params } from '../../dialects/params';
import type { SearchSql } from '../../dialects/search';
import { RowkitError, show } from '../../errors';
import { isObject, isPlainObject } from '../../support/collections';
import { ERASED, Exact, Mark, portableOf, type Encoded } from '../../values/encoded';
import { withoutMembers } from '../../values/json-members';
import { mapValues } from '../../values/packing';
import { TextPattern } from '../search/text-pattern';

/** Letters and digits, of which a character of Chinese, Japanese or Korean counts as two. */
const SHORTEST = 5;
/** Digits alone turn up in times, amounts and ids. */
const FEWEST_DIGITS = 7;
export const MOST_TEXTS = 100;

/** Whether text is unlikely to stand in a value by chance. */
export function isLongEnough(text: string): boolean {
  const count = (pattern: RegExp): number => text.match(pattern)?.length ?? 0;
  const letters = count(/\p{L}/gu) + count(/[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}]/gu);
  return letters + count(/\p{N}/gu) >= (letters > 0 ? SHORTEST : FEWEST_DIGITS);
}

function checked(text: unknown, index: number): TextPattern {
  const refuse = (problem: string): never => {
    throw new RowkitError('INVALID_ARGUMENT', {}, `Text ${index + 1} ${problem} Nothing was erased.`);
  };
  if (typeof text !== 'string') return refuse(`is ${show(text)}. Give text.`);
  if (!isLongEnough(text))
    refuse(
      `is so short that it would match by chance. Give at least ${SHORTEST} letters and digits, or ${FEWEST_DIGITS} digits alone. For a short name, erase that property of its row.`,
    );
  return new TextPattern(text);
}

/** Takes out of values whatever contains one of some texts, and no more. Each method gives its argument back if that has none. */
export class ValueEraser {
  private readonly patterns: TextPattern[];

  constructor(
    texts: unknown,
    private readonly wholeWords = false,
  ) {
    if (!Array.isArray(texts) || texts.length === 0 || texts.length > MOST_TEXTS)
      throw new RowkitError('INVALID_ARGUMENT', {}, `eraseValues() needs an array of 1 to ${MOST_TEXTS} texts.`);
    this.patterns = texts.map(checked);
  }

  /** True where one of `columns` has a text, and perhaps elsewhere. */
  sql(search: SearchSql, columns: readonly string[], params: Params): string {
    return `(${this.patterns.map((pattern) => pattern.sql(search, columns, params)).join(' OR ')})`;
  }

  /** Whether a text is anywhere in the value, the names of its JSON members included. */
  isIn(value: unknown): boolean {
    for (const left = [value]; left.length > 0;) {
      const next = left.pop();
      if (typeof next === 'string' || typeof next === 'number') {
        if (
          this.patterns.some((pattern) =>
            this.wholeWords ? pattern.standsAloneIn(String(next)) : pattern.isIn(String(next)),
          )
        )
          return true;
      } else if (next instanceof Exact) left.push(next.portable, next.text, next.erased);
      else if (next instanceof Mark) left.push(next.text);
      else if (isObject(next))
        for (const entry of Object.entries(next)) left.push(...(Array.isArray(next) ? [entry[1]] : entry));
    }
    return false;
  }

  /** A column's value. Of JSON, only the members that have a text go. */
  fromColumn(value: Encoded, isJson: boolean): Encoded {
    if (!this.isIn(value)) return value;
    const places = isJson ? this.placesIn(portableOf(value), []) : [];
    const rest = places.every(({ length }) => length > 0) ? withoutMembers(value, places)?.rest : undefined;
    return rest && !this.isIn(rest) ? rest : ERASED;
  }

  /** A context, or a custom event's details. */
  fromJson(value: unknown): unknown {
    if (!this.isIn(value)) return value;
    if (Array.isArray(value)) return value.map((item) => this.fromJson(item));
    if (!isPlainObject(value)) return ERASED;
    const kept = Object.fromEntries(Object.entries(value).filter(([name]) => !this.isIn(name)));
    return mapValues(kept, (member) => this.fromJson(member));
  }

  /** The path of an erased member is kept, so an object with a text in one of its names goes whole. */
  private placesIn(json: unknown, path: string[]): string[][] {
    if (!this.isIn(json)) return [];
    if (!isObject(json) || json instanceof Mark || (!Array.isArray(json) && this.isIn(Object.keys(json))))
      return [path];
    return Object.entries(json).flatMap(([name, member]) => this.placesIn(member, [...path, name]));
  }
}
