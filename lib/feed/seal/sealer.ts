import { lockEvents } from '../../history/events/same-rows';
import type { Write } from '../../writes/core/write';
import { SEALED, type FeedStore } from '../store';
import { amendmentOf, between, readAmendments, writeAmendments } from './amendments';
import { bodyOf, chained, leafOf, NO_HASH, packSeal, withNewSalts } from './scheme';
import { listAfter, readSealed, writeSeals } from './sealed-events';

const BATCH = 1000;

/** Seals the next positions up to `head`, under the head's lock. It stops before an event that an erasure has locked. */
export async function sealNext(write: Write, store: FeedStore, head: number): Promise<void> {
  const { position: after, note } = await store.lock(write, SEALED);
  if (after >= head) return;
  const most = Math.min(head, after + BATCH);
  const listed = await listAfter(write, store, [after, most], 2 * BATCH);
  const locked = new Set(
    await lockEvents(
      write,
      store.events,
      listed.map(({ id }) => id),
      'try',
    ),
  );
  const upTo = (listed.find(({ id }) => !locked.has(id))?.position ?? most + 1) - 1;

  const leaves = new Map<number | null, string>();
  const ids = listed.filter(({ position }) => position <= upTo).map(({ id }) => id);
  for await (const page of readSealed(write, store, ids, 'change')) {
    const seals = page.map(({ position, entity, header, slots }): [number, string] => {
      const own = withNewSalts(slots);
      const body = bodyOf(
        header,
        own.map(({ commitment }) => commitment),
      );
      leaves.set(position, leafOf(Number(position), { entity, body }));
      return [header.id, packSeal(body, own)];
    });
    await writeSeals(write, store, seals);
  }
  const positions = Array.from({ length: upTo - after }, (_item, index) => after + 1 + index);
  const gaps = positions.filter((position) => !leaves.has(position));
  if (gaps.length > 0) {
    const known = new Set((await readAmendments(write, store, between(after, upTo))).map(({ position }) => position));
    const voids = gaps.filter((gap) => !known.has(gap)).map((gap) => amendmentOf(gap, 1, { kind: 'void' }));
    await writeAmendments(write, store, voids);
  }
  const hash = positions.reduce(
    (last, position) => chained(last, leaves.get(position) ?? leafOf(position)),
    note ?? NO_HASH,
  );
  await store.change(write, SEALED, { position: upTo, note: hash });
}
