// Where else the text is that `erase` takes from one row's history.
import { getPath, isObject } from '../../support/collections';
import { Mark, portableOf } from '../../values/encoded';
import { carriesState } from '../reading/fold';
import type { TrackedEntity } from '../reading/tracked-entity';
import { relationTree } from '../relations/relation-tree';
import { targetsOf } from '../search/change-filter';
import { readRow } from '../tracking/row-ids';
import type { EraseOptions } from './erase';
import { childrenOf, type Member } from './erase-group';
import { findValues } from './erase-values';
import { Places, type ValuePlace } from './live-values';
import { isLongEnough, MOST_TEXTS } from './value-eraser';
import { TextPattern } from '../search/text-pattern';
import type { Reader } from '../../rows/reader';

function textsIn(value: unknown): string[] {
  if (typeof value === 'string') return value.trim() === '' ? [] : [value];
  return isObject(value) && !(value instanceof Mark) ? Object.values(value).flatMap(textsIn) : [];
}

/** The texts that a row's history has in these properties, or in all. Adds to `live` the properties that still hold one. */
async function textsOf(
  reader: Reader,
  { tracked, key }: Member,
  properties: EraseOptions['properties'],
  live: Places,
): Promise<string[]> {
  const { tracker, table } = tracked;
  const named = properties?.flatMap((path) => targetsOf(tracker, tracker.currentPath(path)));
  const targets = (named ?? tracker.visibleColumns.map((column) => ({ column, member: [] }))).filter(
    ({ column }) =>
      !column.metadata.isPrimary && column !== table.discriminator && (named ?? ['text', 'json'].includes(column.kind)),
  );
  const held = targets.map(() => new Set<string>());
  for await (const page of tracker.events.pages(reader, tracker.ofRow(key.rowId))) {
    for (const values of page.filter(carriesState).flatMap(({ details, previous }) => [details, previous])) {
      const current = tracker.current(values ?? {});
      targets.forEach(({ column, member }, index) => {
        for (const text of textsIn(getPath(portableOf(current[column.property]), member))) held[index]?.add(text);
      });
    }
  }
  const now = await readRow(reader, table, key, 'none');
  const standing = targets.filter(({ column, member }, index) =>
    textsIn(getPath(portableOf(now?.values[column.path]), member)).some((text) => held[index]?.has(text)),
  );
  live.add(
    table.name,
    key.rowId,
    standing.map(({ column }) => column.property),
  );
  return held.flatMap((own) => [...own]);
}

/** Call it before the erasure. `live` are the rows whose tables hold some of the text, and `elsewhere` the other histories that do. */
export async function findCopies(
  tracked: TrackedEntity,
  row: unknown,
  { properties, relations }: EraseOptions,
): Promise<{ live: ValuePlace[]; elsewhere: ValuePlace[] }> {
  const key = await tracked.locate(row);
  return tracked.session.read(async (reader) => {
    const live = new Places();
    const children = await childrenOf(reader, [{ tracked, key }], relationTree(tracked, relations));
    const held = await textsOf(reader, { tracked, key }, properties, live);
    for (const child of children.slice(0, MOST_TEXTS)) held.push(...(await textsOf(reader, child, undefined, live)));
    const texts = [...new Set(held)]
      .filter((text) => isLongEnough(text) && TextPattern.takes(text))
      .slice(0, MOST_TEXTS);
    const found = texts.length > 0 ? await findValues(reader, texts) : { rows: [], live: [] };
    for (const place of found.live) live.add(place.entity, place.rowId, place.properties);
    const isErased = ({ entity, rowId }: ValuePlace): boolean =>
      [{ tracked, key }, ...children].some((each) => each.tracked.table.name === entity && each.key.rowId === rowId);
    return { live: live.list, elsewhere: found.rows.filter((place) => !isErased(place)) };
  });
}
