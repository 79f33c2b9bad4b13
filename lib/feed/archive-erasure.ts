// The archive has events that the app's database has pruned, so it repeats each erasure on its own copies.
import { RowkitError } from '../errors';
import type { Archive } from '../history/reading/archive';
import { TrackedEntity } from '../history/reading/tracked-entity';
import { KeptValues } from '../history/recording/kept-values';
import { allTrackers } from '../history/tracking/histories';
import { eraseAll } from '../history/upkeep/erase';
import { removeActor } from '../history/upkeep/erase-actor';
import { eraseProperties } from '../history/upkeep/erase-properties';
import { copyOf } from '../support/collections';
import type { Write } from '../writes/core/write';
import { eventOf, type Copy } from './copies';
import { NOTICES } from '../history/events/publication';
import type { FeedStore } from './store';

export const isErasure = ({ values }: Copy): boolean => values.event === 'erase';

export async function repeatErasure(
  write: Write,
  { store, target, archive }: { store: FeedStore; target: FeedStore; archive: Archive },
  copy: Copy,
): Promise<void> {
  const { entity, rowId, details } = eventOf(copy, target.events);
  if (entity === NOTICES) {
    // Without the actor, the notice is older than this archive, whose copies were made after it.
    if (copy.erasedActor !== undefined)
      await removeActor(write, target.events, copy.erasedActor, { context: details?.context === true });
    return;
  }
  // `eraseValues` stores no text, and so goes to the archive by itself.
  if (!details || details.byValue) return;
  const own = allTrackers(store.schema).find(
    ({ name, events }) => name === entity && events.table.sql === store.events.table.sql,
  );
  const properties = details.properties as string[] | null;
  if (!own) {
    if (
      (await target.events.list(write, { where: (params) => target.events.ofRow(params, entity, rowId) })).length === 0
    )
      return;
    throw new RowkitError(
      'NOT_TRACKED',
      { entity },
      'The archive must repeat an erasure of this entity, which the DataSource does not track. Add it to `entities`.',
    );
  }
  const tracked = copyOf(TrackedEntity.in(store.session, own), { tracker: archive.trackerFor(own) });
  // Files are the business of the app's database alone.
  const kept = copyOf(new KeptValues(own), { columns: [] });
  const erasure = { tracked, write, rowId, kept, lock: 'none', isPartial: 'in an archive' } as const;
  await (properties ? eraseProperties(erasure, properties) : eraseAll(erasure));
}
