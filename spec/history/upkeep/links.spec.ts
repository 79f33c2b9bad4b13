import { expect } from 'chai';
import { undoTransaction, withEventContext } from 'typeorm-rowkit';
import { Order, Tag, withShop } from '../../fixtures/shop';
import { FUTURE, moment, refused, times } from '../../support/database';

withShop('the upkeep of links', (db, { stock, tags, orders }) => {
  const relations = { tags: true };
  const codes = async (id, when: Date | string = FUTURE) =>
    (await orders().stateAt(id, when, { relations })).tags.map(({ code }) => code);
  const rawLink = (id, code) => db.sql(`INSERT INTO "tagging" VALUES (${id}, '${code}')`);
  beforeEach(() => stock());

  it('refuses links that are older than their tracking, until backfill has recorded them', async () => {
    await db.sql('INSERT INTO "orders" ("id") VALUES (3), (4)');
    await rawLink(3, 'gift');
    await rawLink(4, 'gift');
    await db.manager.update(Order, 3, { total: 1 });
    await tags(3).add('rush');
    const early = await moment();
    await refused(codes(3), 'VALUE_NOT_RECORDED', 'Order.tags', 'backfill');
    await refused(orders().revert(3, early, { relations }), 'VALUE_NOT_RECORDED', 'Order.tags');
    expect((await orders().verify()).findings.map(({ rowId }) => rowId)).to.deep.equal(['4']);

    expect([await orders().backfill(), await orders().backfill()]).to.deep.equal([
      { rows: 4, snapshots: 1, links: 2 },
      { rows: 4, snapshots: 0 },
    ]);
    expect([await codes(3), await codes(4)]).to.deep.equal([['gift', 'rush'], ['gift']]);
    await refused(codes(3, early), 'VALUE_NOT_RECORDED');
    await refused(undoTransaction(db.ds, (await orders().events(4))[0].transactionId), 'TRANSACTION_NOT_FOUND');
    await db.expectAgreement(Order);
  });

  it('verify compares links, and marks its repairs', async () => {
    await db.sql('DELETE FROM "tagging"');
    await rawLink(2, 'rush');
    await refused(codes(2), 'VALUE_NOT_RECORDED');
    const unrecorded = await moment();
    const findings = ['1', '2'].map((rowId) => ({ rowId, kind: 'changed', properties: ['tags'] }));
    expect((await orders().verify()).findings).to.deep.equal(findings);
    await withEventContext({ context: { ticket: 1 } }, () => orders().verify({ repair: true }));
    expect((await orders().events(1)).at(-1)).to.deep.include({
      event: 'unlink',
      context: { ticket: 1, rowkit: 'repair' },
    });
    expect([await codes(1), await codes(2)]).to.deep.equal([[], ['rush']]);
    await refused(orders().revert(2, unrecorded, { relations }), 'VALUE_NOT_RECORDED');
    await db.expectAgreement(Order);
  });

  it('prune keeps live links, and refuses the times whose links it removed', async () => {
    await tags().add('rush');
    const early = await moment();
    await tags().remove('rush');
    const before = await moment();
    await orders().prune({ before });
    expect([await db.names(Order, 1), await codes(1, before)]).to.deep.equal([['snapshot', 'link'], ['gift']]);
    await refused(codes(1, early), 'VALUE_NOT_RECORDED');
    expect(await orders().prune({ before })).to.include({ removed: 0 });
    await db.manager.delete(Order, 1);
    await orders().prune({ before: await moment() });
    expect(await db.names(Order, 1)).to.deep.equal([]);
  });

  it('passes over the links of a snapshot that does not vouch for them', async () => {
    await db.sql(`DELETE FROM "shop_event" WHERE "event" = 'link'`);
    await db.sql(
      `UPDATE "shop_event" SET "event" = 'snapshot', "context" = '{"rowkit":"prune"}' WHERE "entity" = 'orders'`,
    );
    await db.expectAgreement(Order);
    await refused(codes(1), 'VALUE_NOT_RECORDED');
    await orders().backfill();
    expect([await codes(1), await codes(2)]).to.deep.equal([['gift'], []]);
  });

  it('is safe beside live changes of links', async () => {
    const ids = times(20, (id) => id + 10);
    await db.sql(`INSERT INTO "orders" ("id") VALUES ${ids.map((id) => `(${id})`)}`);
    for (const id of ids) await rawLink(id, 'gift');
    const write = async (add, remove) => {
      for (const id of ids) await tags(id).addAndRemove(add, remove);
    };
    await Promise.all([write('rush', 'gift'), orders().backfill({ batchSize: 3 }), db.history(Tag).backfill()]);
    const [, verified] = await Promise.all([write('gift', 'rush'), orders().verify({ batchSize: 3 })]);
    expect(verified.findings).to.deep.equal([]);
    for (const id of ids) expect(await codes(id)).to.deep.equal(['gift']);
  });
});
