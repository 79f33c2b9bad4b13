import type { Reader } from '../../rows/reader';
import { assertNoPolicies, SEE_ALL } from '../../rows/visibility';
import type { StoredRow } from '../../schema/table';
import { remember } from '../../support/collections';
import type { Fold } from '../reading/fold';
import type { TrackedEntity } from '../reading/tracked-entity';
import type { NewEvent } from '../recording/emit';
import { readLinkLogs, readLinks, type Links } from '../relations/links';
import { linkEndsOf, type LinkEnd } from '../tracking/junctions';
import { trackersOf } from '../tracking/tracker';

/** A row beside its history. */
export interface Pair {
  key: StoredRow;
  live: StoredRow | undefined;
  fold: Fold;
}

/** How a row's many-to-many links differ from its events. */
export interface LinkCheck {
  /** The relations whose links were not known to be whole, and those that were and differ. */
  unknown: string[];
  differing: string[];
  /** The events that make up for each relation. */
  events: Map<string, NewEvent[]>;
  /** Whether another transaction is changing one of its links. */
  isBusy: boolean;
}

export function recordedEnds({ session, table }: TrackedEntity): LinkEnd[] {
  return linkEndsOf(session.schema, table).filter(({ side }) =>
    trackersOf(table).some((tracker) => tracker.recordsRelation(side.relation)),
  );
}

/**
 * Compares rows' links with their events. With `try`, the links are locked first, so that none can go between this and
 * the events that record it. It never waits for one, since the caller holds other locks.
 */
export async function checkLinks(
  reader: Reader,
  tracked: TrackedEntity,
  pairs: readonly Pair[],
  lock: 'none' | 'try',
): Promise<Map<Pair, LinkCheck>> {
  const checks = new Map<Pair, LinkCheck>();
  const ends = recordedEnds(tracked);
  if (ends.length === 0 || pairs.length === 0) return checks;
  const keys = pairs.map(({ key }) => key);
  const locked: Map<string, Links>[] = [];
  for (const end of ends) locked.push(await readLinks(reader, end, keys, lock));
  const logs = await readLinkLogs(
    reader,
    tracked.tracker,
    keys.map(({ rowId }) => rowId),
  );
  for (const [index, end] of ends.entries()) {
    const seen = lock === 'none' ? locked[index] : await readLinks(reader, end, keys);
    const { relation } = end.side;
    for (const pair of pairs) {
      const {
        key: { rowId, values },
        live,
        fold,
      } = pair;
      const [tracker, log] = [tracked.trackerOf(live?.values ?? fold.values ?? {}), logs.get(rowId)];
      if (!log || !tracker?.recordsRelation(relation)) continue;
      const [held, now] = [locked[index], seen].map((links) => links?.get(rowId) ?? new Map()) as [Links, Links];
      const recorded = log.linksAt(end);
      const only = (event: string, links: Links, others: Links): NewEvent[] =>
        [...links]
          .filter(([text]) => !others.has(text))
          .map(([, key]) => ({ tracker, rowId, event, details: { relation, key }, row: live?.values ?? values }));
      const events = [...only('unlink', recorded, now), ...only('link', held, recorded)];
      if (events.some(({ event }) => event === 'unlink'))
        await assertNoPolicies(reader, end.junction.table, `so a link cannot be known to be gone. ${SEE_ALL}`);
      const check = remember(checks, pair, () => ({ unknown: [], differing: [], events: new Map(), isBusy: false }));
      check.events.set(relation, events);
      check.isBusy ||= [...now.keys()].some((text) => !held.has(text));
      if (!log.isWholeAt(end)) check.unknown.push(relation);
      else if (events.length > 0) check.differing.push(relation);
    }
  }
  return checks;
}
