import { RowkitError, show } from '../errors';
import { parseJson } from '../codecs/codec';
import { Mark } from '../values/encoded';
import { hasLossyNumber } from '../values/json-text';
import { AnyCase } from '../history/search/change-filter';

export function wholeNumber(text: string): number {
  if (/^\s*[1-9]\d*\s*$/.test(text)) return Number(text);
  throw new RowkitError('INVALID_ARGUMENT', {}, `${show(text)} is not a count. Give a whole number of 1 or more.`);
}

/** Names with commas between them. The flag may be repeated. */
export function nameList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').map((part) => part.trim())];
}

/** JSON where the text is that, and otherwise the text. */
export function jsonOrText(text: string): unknown {
  const parsed = hasLossyNumber(text) ? text : parseJson(text);
  return parsed instanceof Mark ? text : parsed;
}

/** A value for `--from` or `--to`. Text in JSON's quotes means just that text. */
export function typedValue(typed: string): unknown {
  const value = jsonOrText(typed.trim().replace(/^(true|false|null)$/i, (word) => word.toLowerCase()));
  return typeof value === 'string' && !typed.trim().startsWith('"') ? new AnyCase(value) : value;
}

/** `name=value`. The flag may be repeated. */
export function contextMember(text: string, earlier: Record<string, unknown> = {}): Record<string, unknown> {
  const at = text.indexOf('=');
  if (at > 0) return { ...earlier, [text.slice(0, at).trim()]: jsonOrText(text.slice(at + 1)) };
  throw new RowkitError(
    'INVALID_ARGUMENT',
    {},
    `--context is ${show(text)}. Give a name and a value, as in ticket=42.`,
  );
}
