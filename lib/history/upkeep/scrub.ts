import { isObject, isPlainObject } from '../../support/collections';
import { ERASED, Exact, Mark } from '../../values/encoded';
import { mapValues } from '../../values/packing';
import type { StoredEvent } from '../events/stored-event';
import { isPruned } from '../reading/fold';

/** Shorter text is looked for only as a whole value, since it would turn up inside too much else. */
const SEARCHED_LENGTH = 4;
/** Letters and digits of the scripts that put spaces between words. */
const ENDS_IN_WORD = /[\p{Lu}\p{Ll}\p{N}]$/u;
const STARTS_IN_WORD = /^[\p{Lu}\p{Ll}\p{N}]/u;

/** Whether `text` stands in `value` by itself, and not as a part of a longer word. */
function mentions(value: string, text: string): boolean {
  const joins = (left: string, right: string): boolean =>
    ENDS_IN_WORD.test(left.slice(-2)) && STARTS_IN_WORD.test(right);
  for (let at = value.indexOf(text); at >= 0; at = value.indexOf(text, at + 1)) {
    const end = at + text.length;
    if (!joins(value.slice(Math.max(0, at - 2), at), text) && !joins(text, value.slice(end, end + 2))) return true;
  }
  return false;
}

/** Removes erased values from free-form JSON: a custom event's details, or a context. */
export class Scrubber {
  private readonly texts = new Set<string>();

  constructor(private readonly isErased: (name: string) => boolean) {}

  /** Learns a value that is being erased. */
  collect(value: unknown): void {
    if (typeof value === 'string' && value !== '') this.texts.add(value);
    else if (typeof value === 'number' && String(value).length >= SEARCHED_LENGTH) this.texts.add(String(value));
    else if (value instanceof Exact) for (const form of [value.portable, value.text]) this.collect(form);
    else if (value instanceof Mark) this.collect(value.text);
    else if (isObject(value) && value.$rowkit !== 'erased')
      for (const member of Object.values(value)) this.collect(member);
  }

  /** Replaces, at any depth, the members named like an erased property and the text that it held. */
  scrub(value: unknown): unknown {
    if (typeof value === 'string') return this.isCopy(value) ? ERASED : value;
    if (typeof value === 'number')
      return String(value).length >= SEARCHED_LENGTH && this.texts.has(String(value)) ? ERASED : value;
    if (Array.isArray(value)) return value.map((member) => this.scrub(member));
    if (
      !isPlainObject(value) ||
      (Object.keys(value).length === 1 && ['erased', 'redacted'].includes(value.$rowkit as string))
    )
      return value;
    const kept = Object.fromEntries(Object.entries(value).filter(([name]) => !this.isCopyAsName(name)));
    return mapValues(kept, (member, name) => (this.isErased(name) ? ERASED : this.scrub(member)));
  }

  /** Like `scrub`, but leaves the context that the library itself wrote, and reads again. */
  scrubContext(event: StoredEvent): unknown {
    return isPruned(event) ? event.context : this.scrub(event.context);
  }

  private isCopy(value: string): boolean {
    return (
      this.texts.has(value) || [...this.texts].some((text) => text.length >= SEARCHED_LENGTH && mentions(value, text))
    );
  }

  /** A name that could be a property's is taken for one. Any other, such as an address, is data. */
  private isCopyAsName(name: string): boolean {
    return !/^[a-z_$][\w$]*$/.test(name) && this.isCopy(name);
  }
}
