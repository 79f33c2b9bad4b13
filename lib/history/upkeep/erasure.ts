import type { Lock } from '../../dialects/rows';
import { RowkitError, type Place } from '../../errors';
import type { Write } from '../../writes/core/write';
import { latestEvents } from '../events/latest-events';
import type { StoredEvent } from '../events/stored-event';
import type { TrackedEntity } from '../reading/tracked-entity';
import type { KeptValues } from '../recording/kept-values';

export interface EraseResult {
  /** Events that were deleted. */
  removed: number;
  /** Events that stay, without the erased values. */
  changed: number;
}

/** One row's history while it is locked for an erasure. */
export interface Erasure {
  tracked: TrackedEntity;
  write: Write;
  rowId: string;
  kept: KeptValues;
  /** `change` where a plain read could miss the latest events. */
  lock: Lock;
  /** Set where the rest of the row's history is in another database, so that finding nothing here is no mistake. */
  isPartial?: 'beside an archive' | 'in an archive';
}

export function pagesOf({ tracked: { tracker }, write, rowId }: Erasure, lock: Lock): AsyncGenerator<StoredEvent[]> {
  return latestEvents(write, tracker.events, tracker.ofRow(rowId), { lock });
}

export function notErased(place: Place, id: number): RowkitError {
  return new RowkitError(
    'ERASE_FAILED',
    place,
    `Event ${id} still holds what was to be erased, so the erasure was undone. Run it as a role that no rule, trigger or policy keeps from changing the event table.`,
  );
}

/** A rule, a trigger or a policy can make the database ignore a statement without an error. */
export async function assertErased(target: Erasure, holdsValues: (event: StoredEvent) => boolean): Promise<void> {
  for await (const page of pagesOf(target, 'none')) {
    const left = page.find(holdsValues);
    if (left) throw notErased(target.tracked.place, left.id);
  }
}
