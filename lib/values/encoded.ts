// values/ defines the stored form of values and keys. Its rule: that form is the same on every database, and later releases read it.
import { isObject } from '../support/collections';
import { brand } from '../support/process-state';

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** Stands where a value is not plain JSON: withheld, erased, or stored text that is not the JSON it should be. */
export class Mark {
  readonly $rowkit: 'redacted' | 'erased' | 'raw';
  declare readonly text?: string;

  constructor(kind: Mark['$rowkit'], text?: string) {
    this.$rowkit = kind;
    if (text !== undefined) this.text = text;
    Object.freeze(this);
  }
}
brand(Mark, 'Mark');

export const REDACTED = new Mark('redacted');
export const ERASED = new Mark('erased');

/** A column's stored value as an event shows it, which is the same on every database. */
export type PortableValue = Json | Mark;

/** A value whose portable form does not say all that the database holds. */
export class Exact {
  constructor(
    readonly portable: PortableValue,
    /** The family of column types that `text` is written for; `undefined` if format 1 recorded it, and so nobody knows. */
    readonly type?: string,
    /** The database's own text, which stores the value again. Bytes need none. */
    readonly text?: string,
    /** The members that `erase` took out of this JSON, each as a path. */
    readonly erased?: readonly (readonly string[])[],
  ) {}
}
brand(Exact, 'Exact');

/** A column's stored value. */
export type Encoded = PortableValue | Exact;

export function portableOf<T extends PortableValue | undefined>(value: T | Exact): T | PortableValue {
  return value instanceof Exact ? value.portable : value;
}

/** Whether format 1 recorded the value, so that the database may have held more than it says. */
export function isApproximate(value: Encoded | undefined): boolean {
  return value instanceof Exact && value.type === undefined;
}

export function lacksMembers(value: Encoded | undefined): value is Exact & Required<Pick<Exact, 'erased'>> {
  return value instanceof Exact && !!value.erased;
}

/** Encoded values by property path. */
export type Values = Record<string, Encoded>;

/** Whether the value itself is at hand. */
export function isKnown(value: Encoded | undefined): value is Encoded {
  return value !== undefined && !(value instanceof Mark && value.$rowkit !== 'raw');
}

export function copyJson(value: unknown): Json {
  return isObject(value) ? (JSON.parse(JSON.stringify(value)) as Json) : (value as Json);
}
