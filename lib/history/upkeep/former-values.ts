// A person's history also has the address that she moved from, which whoever erases her may not know of.
import type { Reader } from '../../rows/reader';
import { isObject, remember } from '../../support/collections';
import { Mark } from '../../values/encoded';
import type { Params } from '../../dialects/params';
import { BATCH_ROWS } from '../../rows/read';
import { scanEvents, withEvents } from '../search/pages';
import { Audience } from '../search/audience';
import type { ValuePlace } from './live-values';
import { isLongEnough, ValueEraser } from './value-eraser';

/** Each text in a value, with the path to it. */
function textsIn(value: unknown, path: string): [string, string][] {
  if (typeof value === 'string') return [[path, value]];
  if (!isObject(value) || value instanceof Mark) return [];
  return Object.entries(value).flatMap(([name, member]) => textsIn(member, `${path}.${name}`));
}

/** The other texts that have stood where these rows have one of `texts`. Call it before the erasure. Hidden values are left out. */
export async function formerValues(
  reader: Reader,
  texts: readonly string[],
  places: readonly ValuePlace[],
): Promise<string[]> {
  const [audience, eraser, former] = [new Audience(reader.schema), new ValueEraser(texts), new Set<string>()];
  for (const { entity, rowId } of places) {
    const tracker = audience.trackers.find(({ metadata }) => metadata.name === entity);
    if (!tracker) continue;
    const { events } = tracker;
    const byPath = new Map<string, Set<string>>();
    const where = (params: Params): string[] => [
      events.among(params, 'entity', [tracker.name]),
      events.among(params, 'rowId', [rowId]),
    ];
    for await (const batch of scanEvents(reader, [{ events, where }], {}, BATCH_ROWS)) {
      for (const { event } of await withEvents(reader, batch)) {
        const { details, previous } = audience.valuesOf(event);
        for (const [path, text] of [details, previous].flatMap((values) => textsIn(values, '')))
          remember(byPath, path, () => new Set()).add(text);
      }
    }
    for (const held of [...byPath.values()].map((own) => [...own]).filter((own) => eraser.isIn(own)))
      for (const text of held) if (!eraser.isIn(text) && isLongEnough(text)) former.add(text);
  }
  return [...former];
}
