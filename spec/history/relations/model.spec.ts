import { expect } from 'chai';
import fc from 'fast-check';
import type { EntityManager } from 'typeorm';
import { asFound, GROUP, Line, Order, Payment, Refund, Tag, withShop } from '../../fixtures/shop';
import { moment } from '../../support/database';

const order = (id: number) => (id > 3 ? null : { id: 1 + (id % 2) });
const tags = (manager: EntityManager, id: number) =>
  manager
    .createQueryBuilder()
    .relation(Order, 'tags')
    .of(1 + (id % 2));

const WRITES: Record<string, (manager: EntityManager, a: number, b: number, c: number) => Promise<unknown>> = {
  saveOrder: (m, a, b, c) => m.save(Order, { id: 1 + (a % 2), total: b, lines: [{ id: c, quantity: b }] }),
  deleteOrder: (m, a, b) => m.delete(Order, a + b),
  addLine: (m, a, b, c) => m.insert(Line, { id: a + b, order: order(c) }),
  changeLine: (m, a, b) => m.update(Line, a, { quantity: b }),
  moveLine: (m, a, b) => m.update(Line, a, { order: order(b) }),
  deleteLine: (m, a) => m.delete(Line, a),
  buryLine: (m, a, b) => (b % 2 ? m.softDelete(Line, a) : m.restore(Line, a)),
  pay: (m, a, b, c) => m.upsert(Payment, { id: String(a), amount: `${b}.50`, orderId: order(c)?.id ?? null }, ['id']),
  deletePayment: (m, a) => m.delete(Payment, String(a)),
  refund: (m, a, b, c) => m.upsert(Refund, { id: a, title: `r${c}`, payment: { id: String(b) } }, ['id']),
  tag: (m, a, b) => tags(m, a).add(b % 2 ? 'gift' : 'rush'),
  untag: (m, a, b) => tags(m, a).remove(b % 2 ? 'gift' : 'rush'),
  renameTag: (m, a) => m.update(Tag, 'gift', { name: `g${a}` }),
};

const small = fc.integer({ min: 1, max: 4 });
const names = [...Object.keys(WRITES), 'revert', 'revert', 'revert', 'prune'];
const script = fc.array(fc.tuple(fc.constantFrom(...names), small, small, small, fc.nat(50)), {
  minLength: 25,
  maxLength: 35,
});

withShop('random writes to orders and their relations', (db, { stock, found, orders }) => {
  const outcomes = { reverted: 0, refused: 0 };
  const withoutTagNames = (group) => group && { ...group, tags: group.tags.map(({ code }) => code) };

  async function run(steps) {
    await db.reset();
    await stock();
    const look = async () => ({ groups: [await found(1), await found(2)], when: await moment() });
    let past = [await look()];
    for (const [name, a, b, c, pick] of steps) {
      const [then, before, index] = [past[pick % past.length], past.at(-1).groups, a % 2];
      if (name === 'revert' && then.groups[index]) {
        const error = await orders()
          .revert(index + 1, then.when, { relations: GROUP })
          .then(
            () => undefined,
            (thrown) => thrown,
          );
        if (error) expect(error.message, error.stack).to.include('has moved');
        outcomes[error ? 'refused' : 'reverted']++;
        expect(withoutTagNames(await found(index + 1))).to.deep.equal(
          withoutTagNames((error ? before : then.groups)[index]),
        );
        expect(await found(2 - index), 'the other order').to.deep.equal(before[1 - index]);
      } else if (name === 'prune') {
        for (const entity of [Order, Line, Payment, Refund, Tag]) await db.history(entity).prune({ before: then.when });
        past = past.slice(past.indexOf(then));
      } else {
        await WRITES[name]?.(db.manager, a, b, c).catch((error) =>
          expect(error.message, error.stack).to.match(/constraint|duplicate/i),
        );
      }
      past.push(await look());
    }
    for (const { when, groups } of past)
      for (const id of [1, 2])
        expect(asFound(await orders().stateAt(id, when, { relations: GROUP }))).to.deep.equal(groups[id - 1]);
    await db.expectAgreement(Order, Line, Payment, Refund, Tag);
  }

  it('leave stateAt equal to what find gave, and a revert restores just that', async function () {
    const numRuns = Number(process.env.ROWKIT_MODEL_RUNS ?? 6);
    this.timeout(numRuns * 20_000);
    const seed = Number(process.env.ROWKIT_MODEL_SEED ?? 2026);
    await fc.assert(fc.asyncProperty(script, run), { seed, numRuns, endOnFailure: true, includeErrorInReport: true });
    expect(outcomes.reverted).to.be.above(outcomes.refused);
  });
});
