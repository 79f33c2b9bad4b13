import { isPlainObject } from '../../support/collections';
import { lacksMembers, portableOf, type Values } from '../../values/encoded';
import { escapeMember, NOTES, unpack } from '../../values/packing';
import { packValues } from '../../values/recorded';
import type { StoredEvent } from '../events/stored-event';

type Packed = Record<string, unknown> & { [NOTES]?: { exact?: Record<string, unknown> } };

/** One of an event's columns with some values replaced. The others stay as they are stored, in the form of whoever wrote them. */
export function repacked(event: StoredEvent, field: 'details' | 'previous' | 'checkpoint', changed: Values): unknown {
  const stored = JSON.parse(event.stored[field] as string) as Packed;
  const notes = unpack(stored[NOTES]) as Packed[typeof NOTES];
  if (!isPlainObject(stored) || '$rowkit' in stored)
    return packValues({ ...event[field], ...changed }, field === 'previous' ? undefined : (event.notes ?? {}));
  // An event of format 1 stays one, unless it has to say which members are gone.
  const fresh = Object.entries(changed).map(([path, value]) => [path, lacksMembers(value) ? value : portableOf(value)]);
  const packed = packValues(Object.fromEntries(fresh) as Values) as Packed;
  const kept = Object.entries(notes?.exact ?? {}).filter(([path]) => !Object.hasOwn(changed, path));
  const own = unpack(packed[NOTES]) as Packed[typeof NOTES];
  const exact = { ...Object.fromEntries(kept), ...own?.exact };
  const joined = (notes ?? own) && { ...notes, exact: Object.keys(exact).length > 0 ? exact : undefined };
  return { ...stored, ...packed, [NOTES]: escapeMember(joined) };
}
