// Surrounds each statement with which erasure and `prune` change events, and writes down what it did to the sealed ones.
import { brokenSeal, type Amending } from '../../history/events/publication';
import type { Write } from '../../writes/core/write';
import { groupBy } from '../../support/collections';
import type { FeedStore } from '../store';
import { amendmentOf, Past, readAmendments, type Amendment, type Change } from './amendments';
import { writeBatch } from './records';
import { bodyOf, packSeal, salted, unpackSeal, withNewSalts, type Salted, type Slot } from './scheme';
import { readSealed, writeSeals, type SealedEvent } from './sealed-events';

/** A sealed event before the change, without its values. */
interface Before {
  position: number;
  entity: string;
  header: SealedEvent['header'];
  /** What its seal says. */
  claimed: string;
  /** By the slot's name. `undefined` if its seal does not fit it. */
  slots: Map<string, Pick<Salted, 'salt' | 'commitment'>> | undefined;
}

const commitmentsOf = (slots: Iterable<Pick<Salted, 'commitment'>> = []): string[] =>
  Array.from(slots, ({ commitment }) => commitment);

async function readBefore(write: Write, store: FeedStore, ids: readonly number[]): Promise<Map<number, Before>> {
  const all = new Map<number, Before>();
  for await (const page of readSealed(write, store, ids, 'change')) {
    for (const { position, entity, header, seal, slots: plain } of page) {
      if (seal === null || position === null) continue;
      const { body, slots } = unpackSeal(seal, plain);
      const byName = slots && new Map(slots.map(({ name, salt, commitment }) => [name, { salt, commitment }]));
      all.set(header.id, { position, entity, header, claimed: body, slots: byName });
    }
  }
  return all;
}

/** A slot that is as it was keeps its salt. The salts of the others are lost here, and with them any way to test a guess. */
function afterErasure({ slots: old, entity, claimed }: Before, plain: readonly Slot[]): [Change, string] {
  const slots = withNewSalts(plain).map((slot) => {
    const earlier = old?.get(slot.name);
    const same = earlier && salted(slot, earlier.salt);
    return same && same.commitment === earlier.commitment ? same : slot;
  });
  const [then, now] = [new Set(commitmentsOf(old?.values())), new Set(commitmentsOf(slots))];
  const [dropped, added] = [[...then].filter((each) => !now.has(each)), [...now].filter((each) => !then.has(each))];
  return [{ kind: 'erased', entity, dropped: dropped.sort(), added: added.sort() }, packSeal(claimed, slots)];
}

export async function amend(
  write: Write,
  store: FeedStore,
  { kind, ids, nobody }: Amending,
  work: () => Promise<unknown>,
): Promise<void> {
  const befores = await readBefore(write, store, ids);
  if (befores.size === 0) return void (await work());
  const positions = Array.from(befores.values(), ({ position }) => position);
  // With the events locked, only a snapshot of MySQL's could miss an amendment. A lock here would also hold up others' inserts.
  const lock = write.dialect.traits.readsLagBehindWrites && !write.transaction.isOfOneCall ? 'share' : 'none';
  const earlier = groupBy(
    await readAmendments(write, store, (position) => `${position} IN (${positions.join(', ')})`, { lock }),
    ({ position }) => position,
  );
  const pastOf = ({ position }: Before): Past => new Past(earlier.get(position));
  /** The position's first body. For an event that has been tampered with it is a wrong one, so that this goes on showing. */
  const firstBody = (before: Before): string => {
    const past = pastOf(before);
    const body = past.bodyOf(before.header, commitmentsOf(before.slots?.values()));
    const replacement = past.ending?.kind === 'replaced' ? past.ending : undefined;
    const isWhole = body === before.claimed && (!past.ending || replacement?.by === body);
    if (!isWhole && kind === 'prune') throw brokenSeal(store.events, before.position);
    return isWhole && replacement ? replacement.body : body;
  };
  await work();

  const amendments: Amendment[] = [];
  const note = (before: Before, change: Change): void =>
    void amendments.push(amendmentOf(before.position, pastOf(before).nextStep, change));
  const gone = new Map(befores);
  for await (const page of readSealed(write, store, [...befores.keys()], 'change')) {
    const seals = page.flatMap(({ header, slots: plain }): [number, string][] => {
      const before = befores.get(header.id) as Before;
      gone.delete(header.id);
      if (kind === 'erase') {
        const [change, seal] = afterErasure(before, plain);
        if (change.kind === 'erased' && change.dropped.length + change.added.length === 0) return [];
        note(before, change);
        return [[header.id, seal]];
      }
      const slots = withNewSalts(plain);
      const by = bodyOf(header, commitmentsOf(slots));
      note(before, { kind: 'replaced', entity: before.entity, body: firstBody(before), by });
      return [[header.id, packSeal(by, slots)]];
    });
    await writeSeals(write, store, seals);
  }
  for (const before of gone.values()) note(before, { kind: 'removed', entity: before.entity, body: firstBody(before) });
  await writeBatch(write, store, kind, amendments, nobody);
}
