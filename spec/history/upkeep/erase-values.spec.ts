import { expect } from 'chai';
import { eraseActor, eraseValues, historyOf, withEventContext } from 'typeorm-rowkit';
import { FUTURE, moment, onEachDatabase, refused } from '../../support/database';
import { Customer, Event, fillStore, Login, Order, SECRET, STORE, Tag } from '../../viewer/fixtures/store';

const [EMAIL, PHONE] = ['ann@example.com', '+31611112222'];

onEachDatabase('eraseValues', STORE, (db) => {
  const dump = async () => JSON.stringify(await db.sql('SELECT * FROM "event" ORDER BY "id"')).toLowerCase();
  const short = (places) => places.map(({ entity, rowId, properties }) => `${entity} ${rowId} ${properties}`).sort();
  let then: Date;

  beforeEach(async () => {
    await fillStore(db.ds);
    const settings = { seats: 5, contact: { phone: PHONE, hours: 'any' }, cc: ['bo@example.com', EMAIL] };
    await db.manager.update(Customer, 1, { name: EMAIL.toUpperCase(), settings, password: PHONE });
    await db.manager.update(Customer, 2, { settings: { seats: 1, subscribers: { [EMAIL]: true } } });
    await withEventContext({ actor: EMAIL, context: { ip: '192.0.2.1', form: { to: [EMAIL], [PHONE]: 1 } } }, () =>
      db.manager.update(Order, 7, { delivery: `Ring ${PHONE} first` }),
    );
    await db.history(Tag).record(1, 'mailed', { details: { to: EMAIL, copies: 2 } });
    await db.ds.transaction(async (manager) => {
      for (let n = 0; n < 40; n++) await manager.update(Order, 7, { status: `step ${n}` });
    });
    await db.history(Order).rebuildCheckpoints();
    then = await moment();
  });

  it('says where the texts are, in the history and in the tables, and changes nothing in a dry run', async () => {
    const before = await dump();
    const { changed, rows, live } = await eraseValues(db.ds, [EMAIL, PHONE], { dryRun: true });
    expect(short(rows)).to.deep.equal([
      'Customer 1 name,password,settings',
      'Customer 2 settings',
      'Order 7 actor,context,delivery',
      'Tag 1 details',
    ]);
    expect(short(live)).to.deep.equal(['Customer 1 name,password,settings', 'Customer 2 settings', 'Order 7 delivery']);
    expect([changed, await dump()]).to.deep.equal([5, before]);
  });

  it('leaves none of them in the event table, and nothing else out of it', async () => {
    await db.manager.update(Customer, [1, 2], { name: 'Gone', settings: null, password: null });
    await db.manager.update(Order, 7, { delivery: null });
    const result = await withEventContext({ actor: EMAIL, context: { asked: PHONE } }, () =>
      eraseValues(db.ds, [` ${EMAIL}`, PHONE]),
    );
    expect(result).to.deep.include({ changed: 8, live: [] });
    expect(await dump())
      .to.include('192.0.2.1')
      .and.not.include(EMAIL)
      .and.not.include(PHONE);
    expect(await eraseValues(db.ds, [EMAIL, PHONE], { dryRun: true })).to.deep.equal({
      changed: 0,
      rows: [],
      live: [],
    });
    expect((await db.history(Customer).stateAt(1, then)).settings).to.deep.equal({
      seats: 5,
      contact: { hours: 'any' },
      cc: ['bo@example.com', null],
    });
    expect((await db.history(Customer).stateAt(2, then)).settings).to.deep.equal({ seats: 1 });
    expect(await db.history(Order).stateAt(7, then))
      .to.include({ status: 'step 39' })
      .and.not.have.property('delivery');
    expect((await db.story(Order, 7)).at(-1)).to.deep.equal(['erase', { properties: ['delivery'], byValue: true }]);
    await db.expectAgreement(Customer, Order);
    expect(await db.history(Customer).revert(1, then)).to.include({ name: 'Gone' });
  });

  it('rolls back with its transaction, and reports a key that it cannot erase', async () => {
    await db.ds
      .transaction(async (manager) => {
        const { keys } = await eraseValues(manager, [`${SECRET}-code`, 'Tablet']);
        expect(short(keys)).to.deep.equal([`Login ${SECRET}-code code`]);
        expect(await historyOf(manager, Login).stateAt(`${SECRET}-code`, FUTURE)).to.deep.equal({
          code: `${SECRET}-code`,
        });
        throw new Error('Roll back.');
      })
      .catch((error) => expect(error.message).to.equal('Roll back.'));
    expect(await dump()).to.include('tablet');
  });

  it('refuses text that would match by chance, without repeating it', async () => {
    const before = await dump();
    for (const text of ['Ann', '  Lee  ', '', '123456', '+31 6', '.....'])
      expect(
        (await refused(eraseValues(db.ds, [EMAIL, text]), 'INVALID_ARGUMENT', 'Text 2', 'by chance')).message,
      ).not.to.include(EMAIL);
    for (const texts of [[], EMAIL, [5]]) await refused(eraseValues(db.ds, texts as never), 'INVALID_ARGUMENT');
    expect(await dump()).to.equal(before);
  });

  it("has a companion that clears an actor's contexts", async () => {
    expect(await eraseActor(db.ds, EMAIL, { context: true })).to.deep.equal({ changed: 1 });
    await eraseActor(db.ds, 'support');
    expect(await dump())
      .to.include('5821')
      .and.not.include('192.0.2.1');
    expect(await db.manager.countBy(Event, { actor: 'support' })).to.equal(0);
  });
});
