import { isObject, isPlainObject } from '../support/collections';
import { looksSame } from './compare';
import { Exact, isKnown, portableOf, type Encoded, type PortableValue, type Values } from './encoded';
import { escapeMember, mapValues, NOTES, pack, unpack } from './packing';

/** What format 2 keeps beside an event's values. docs/reference/event-format.md specifies it. */
export interface Notes {
  exact?: Record<string, { type?: string; text?: string; of?: PortableValue; erased?: Exact['erased'] }>;
  /** The transaction that the event undid. */
  undoes?: string;
  /** Set on the `insert` of a row whose key was changed. */
  rekeyed?: true;
  /** The row's key, packed, where its row id does not give that exactly. */
  key?: unknown;
  /** Set on a link event that `backfill` wrote: the link is older than that. */
  backfilled?: true;
  /** On a snapshot, the many-to-many relations whose links all have events from here on. */
  links?: string[];
  /** On a snapshot of `prune`, the time in milliseconds before which those links are no longer known. */
  linksSince?: number;
}

/** What `details`, `previous` or `checkpoint` holds. */
export interface Recorded {
  /** As a loaded event has it. */
  loaded: unknown;
  notes: Notes | undefined;
}

/** A portable form may depend on the writer's zone or driver, so only a copy can tell that nobody has edited it since. */
function needsCopy({ type, text, portable }: Exact): boolean {
  return text !== undefined && type !== 'json' && !isObject(portable);
}

/** A row's values as they are stored: each in its portable form, and the exact ones among the notes. */
export function packValues(values: Values, given?: Notes): unknown {
  if (!given && !Object.values(values).some((value) => value instanceof Exact)) return pack(values);
  const portable: Values = {};
  const notes = { ...given };
  for (const [path, value] of Object.entries(values)) {
    portable[path] = portableOf(value);
    if (!(value instanceof Exact)) continue;
    const entry = {
      type: value.type,
      text: value.text,
      of: needsCopy(value) ? value.portable : undefined,
      erased: value.erased,
    };
    notes.exact = { ...notes.exact, [path]: entry };
  }
  return { ...(pack(portable) as object), [NOTES]: escapeMember(notes) };
}

export function unpackRecorded(stored: unknown): Recorded {
  if (!isPlainObject(stored) || !Object.hasOwn(stored, NOTES)) return { loaded: unpack(stored), notes: undefined };
  const { [NOTES]: notes, ...members } = stored;
  return { loaded: unpack(members), notes: unpack(notes) as Notes };
}

/** The values with their exact forms. One whose portable form has been edited since has none any more. */
export function withExactForms({ loaded, notes }: Recorded): Values | null {
  if (!notes?.exact || !isObject(loaded)) return loaded as Values | null;
  const values = { ...loaded } as Values;
  for (const [path, { type, text, of, erased }] of Object.entries(notes.exact)) {
    const portable = values[path] as PortableValue | undefined;
    if (!isKnown(portable)) continue;
    values[path] =
      of === undefined || looksSame(of, portable) ? new Exact(portable, type, text, erased) : new Exact(portable);
  }
  return values;
}

/** The values of format 1, which does not say whether they are exact. */
export function asApproximate(values: Values): Values {
  return mapValues(values, (value) =>
    isKnown(value as Encoded) && !(value instanceof Exact) ? new Exact(value as PortableValue) : value,
  ) as Values;
}
