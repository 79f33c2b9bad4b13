import { isDeepStrictEqual } from 'node:util';
import { closest } from 'fastest-levenshtein';
import { RowkitError, show } from '../../errors';
import { isPlainObject } from '../../support/collections';
import { findTracker } from '../tracking/histories';
import type { Tracker } from '../tracking/tracker';
import type { Audience } from './audience';
import { targetsOf } from './change-filter';
import type { EventFilter } from './filter';

/** Those of the entities that show a property. Refuses one that none of them shows. */
export function entitiesShowing(audience: Audience, among: readonly Tracker[], path: string): Tracker[] {
  const open = among.filter((tracker) => {
    const targets = targetsOf(tracker, path);
    return targets.length > 0 && targets.every(({ column }) => audience.showsColumn(tracker.table, column));
  });
  if (open.length > 0) return open;
  const known = among.flatMap(({ table, recorded }) =>
    recorded.filter((column) => audience.showsColumn(table, column)),
  );
  const hint =
    known.length > 0
      ? ` Did you mean '${closest(
          path,
          known.map(({ property }) => property),
        )}'?`
      : '';
  throw new RowkitError('UNKNOWN_PROPERTY', {}, `There is no property ${show(path)} that can be searched.${hint}`);
}

/** A filter whose result says nothing of a hidden value, since it tests none. */
export function withoutHiddenTests(audience: Audience, filter: EventFilter): EventFilter {
  const { entity, changed, context } = filter;
  if (isPlainObject(context) && !isDeepStrictEqual(audience.mask(context), { ...context }))
    throw new RowkitError('INVALID_ARGUMENT', {}, 'context names a hidden property, which cannot be searched.');
  if (typeof changed !== 'string') return filter;
  const { schema, trackers } = audience;
  const named =
    entity === undefined ? trackers : [entity].flat().map((each) => findTracker(schema, each, 'entity', trackers));
  return { ...filter, entity: entitiesShowing(audience, named, changed).map(({ metadata }) => metadata.target) };
}
