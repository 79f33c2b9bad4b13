import { RowkitError } from '../../errors';
import { withDescriptions } from '../../schema/column';
import { ERASED, lacksMembers, type Encoded, type Values } from '../../values/encoded';
import { withoutMembers } from '../../values/json-members';
import { pack } from '../../values/packing';
import type { EventField } from '../events/event-columns';
import { BUILT_IN_EVENTS, LINK_EVENTS } from '../events/row-event';
import type { StoredEvent } from '../events/stored-event';
import { carriesState } from '../reading/fold';
import { targetsOf } from '../search/change-filter';
import { assertErased, pagesOf, type EraseResult, type Erasure } from './erasure';
import { Scrubber } from './scrub';
import { repacked } from './repack';

export async function eraseProperties(target: Erasure, properties: readonly string[]): Promise<EraseResult> {
  const { tracked, write, kept } = target;
  const { tracker, table } = tracked;
  const paths = properties.flatMap((path) => [
    path,
    tracker.currentPath(path),
    ...withDescriptions(tracker.resolve(tracker.currentPath(path))).map((column) => column.property),
  ]);
  const identifying = [...table.keys, table.discriminator].find((column) => column && paths.includes(column.path));
  if (identifying) {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      identifying.place,
      'History finds the row by this column, so it cannot be erased alone. Erase the whole row.',
    );
  }
  const isErased = (path: string): boolean =>
    [path, tracker.currentPath(path)].some((name) =>
      paths.some((each) => name === each || name.startsWith(`${each}.`)),
    );

  const members = properties.flatMap((path) =>
    targetsOf(tracker, tracker.currentPath(path)).flatMap(({ column, member }) =>
      member.length > 0 ? { path, column, member } : [],
    ),
  );
  /** A JSON value without the members that are to go; `undefined` if it has none. */
  const thinned = (path: string, value: Encoded): ReturnType<typeof withoutMembers> => {
    const own = members.filter(({ column }) => column.property === tracker.currentPath(path));
    return own.length > 0
      ? withoutMembers(
          value,
          own.map(({ member }) => member),
        )
      : undefined;
  };

  const scrubber = new Scrubber(isErased);
  const unseen = new Set(properties.filter((path) => tracker.resolve(tracker.currentPath(path)).length === 0));
  for await (const page of pagesOf(target, target.lock)) {
    for (const event of page) {
      for (const [path, value] of [event.details, event.previous, event.checkpoint].flatMap((values) =>
        Object.entries(values ?? {}),
      )) {
        // A property that the entity no longer has can still be erased from its events.
        unseen.delete(path);
        if (['erase', ...LINK_EVENTS].includes(event.event)) continue;
        scrubber.collect(isErased(path) ? value : thinned(path, value)?.removed);
        for (const each of members.filter(({ column }) => column.property === tracker.currentPath(path)))
          if (lacksMembers(value) || withoutMembers(value, [each.member])) unseen.delete(each.path);
      }
    }
  }
  for (const property of target.isPartial === 'in an archive' ? [] : unseen) {
    if (!members.some(({ path }) => path === property)) throw tracker.unknown(property, 'erase()');
    if (target.isPartial) continue;
    throw new RowkitError(
      'UNKNOWN_PROPERTY',
      { ...tracked.place, property },
      "None of the row's events has this member in its JSON. Check its name.",
    );
  }

  /** The values that hold something to erase, without it. */
  const blanked = (values: Values | null): Values =>
    Object.fromEntries(
      Object.entries(values ?? {}).flatMap(([path, value]) => {
        const rest = isErased(path) ? ERASED : (thinned(path, value)?.rest ?? value);
        return rest === value ? [] : [[path, rest]];
      }),
    );
  /** The event's JSON columns that hold something to erase, packed without it. */
  const changesTo = (event: StoredEvent): Partial<Record<EventField, unknown>> => {
    const changes: Partial<Record<EventField, unknown>> = {};
    for (const field of ['details', 'previous', 'checkpoint'] as const) {
      const changed = field !== 'details' || carriesState(event) ? blanked(event[field]) : {};
      if (Object.keys(changed).length > 0) changes[field] = repacked(event, field, changed);
    }
    const free = {
      context: scrubber.scrubContext(event),
      details: BUILT_IN_EVENTS.includes(event.event) ? event.details : scrubber.scrub(event.details),
    };
    for (const field of ['context', 'details'] as const) {
      if (free[field] !== event[field] && JSON.stringify(free[field]) !== JSON.stringify(event[field]))
        changes[field] = pack(free[field]);
    }
    return changes;
  };
  let changed = 0;
  for await (const page of pagesOf(target, target.lock)) {
    const edits = page
      .map((event) => ({ event, fields: changesTo(event) }))
      .filter(({ fields }) => Object.keys(fields).length > 0);
    changed += edits.length;
    await tracker.events.amend(write, { kind: 'erase', ids: edits.map(({ event }) => event.id) }, async () => {
      for (const { event, fields } of edits) {
        kept.note(event);
        await tracker.events.update(write, [event.id], fields);
      }
    });
  }
  await assertErased(target, (event) => Object.keys(changesTo(event)).length > 0);
  return { removed: 0, changed };
}
