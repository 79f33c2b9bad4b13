import { RowkitError, show } from '../errors';
import { parseJson } from '../codecs/codec';
import { cutOffOf, isAge } from '../support/age';
import { parseTime, toInstant } from '../support/time';
import { Mark } from '../values/encoded';
import { hasLossyNumber } from '../values/json-text';

export function wholeNumber(text: string): number {
  if (/^\s*[1-9]\d*\s*$/.test(text)) return Number(text);
  throw new RowkitError('INVALID_ARGUMENT', {}, `${show(text)} is not a count. Give a whole number of 1 or more.`);
}

/** A time, or an age such as `2d`. */
export function timeOf(flag: string, text: string): Date {
  if (isAge(text)) return new Date(cutOffOf(text));
  const time = parseTime(text);
  if (time) return new Date(toInstant(text, {}));
  throw new RowkitError(
    'INVALID_TIME',
    {},
    `${flag} is ${show(text)}, which is not a clear point in time. Give a time such as 2026-05-29 or "2026-05-29 08:00+02:00", or an age such as 36h or 2d.`,
  );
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
