import { expect } from 'chai';
import { In } from 'typeorm';
import { undoTransaction } from 'typeorm-rowkit';
import { failure, FUTURE, gate, moment, pause, refused, times } from '../../support/database';
import { Event, Person, withPeople } from '../../fixtures/people';

withPeople('upkeep', (db, { people, person }) => {
  it('prune folds older automatic events into one snapshot a row, and changes no later state', async () => {
    const [kept, gone] = [await person(), await person()];
    for (const n of [1, 2]) await db.manager.update(Person, { id: In([kept.id, gone.id]) }, { n });
    await people().record(kept, 'note');
    await db.manager.delete(Person, gone.id);
    const before = await moment();
    await db.manager.update(Person, kept.id, { name: 'Bo' });
    const states = () =>
      Promise.all([before, FUTURE].flatMap((when) => [kept, gone].map(({ id }) => people().stateAt(id, when))));
    const expected = await states();
    const counts = { rows: 2, removed: 6, snapshots: 1 };
    expect([await people().prune({ before, dryRun: true }), await db.manager.count(Event)]).to.deep.equal([counts, 9]);
    expect([await people().prune({ before }), await people().prune({ before })]).to.deep.equal([
      counts,
      { rows: 0, removed: 0, snapshots: 0 },
    ]);
    expect([await states(), await db.names(Person, kept), await db.names(Person, gone)]).to.deep.equal([
      expected,
      ['snapshot', 'note', 'update'],
      [],
    ]);
    await refused(people().prune({} as never), 'INVALID_TIME');
  });

  const crowd = async (count: number) => {
    const rows = await db.manager.save(
      Person,
      times(count, (index) => ({ name: `Person ${index}` })),
    );
    const ids = rows.map(({ id }) => id);
    for (const n of [1, 2]) await db.manager.update(Person, { id: In(ids) }, { n });
    return ids;
  };

  it('prune takes a batch of rows in a few statements, and gives each its own snapshot', async () => {
    const ids = await crowd(150);
    const before = await moment();
    const statements = await db.statements(async () =>
      expect(await people().prune({ before })).to.deep.equal({ rows: 150, removed: 300, snapshots: 150 }),
    );
    expect(statements.length).to.be.below(25);
    expect(await people().stateAt(ids[149], before)).to.include({ name: 'Person 149', n: 2 });
    await db.expectAgreement(Person);
  });

  it('prune takes a very long history beside short ones', async () => {
    const [long, short] = await crowd(2);
    const columns =
      '"entity", "rowId", "event", "triggeredOn", "details", "previous", "transactionId", "formatVersion"';
    await db.manager.update(Person, long, { n: 3 });
    const { id } = (await people().events(long)).at(-1);
    for (let doubled = 0; doubled < 12; doubled++)
      await db.sql(`INSERT INTO "event" (${columns}) SELECT ${columns} FROM "event" WHERE "id" >= ${id}`);
    expect(await people().prune({ before: await moment() })).to.deep.equal({ rows: 2, removed: 4100, snapshots: 2 });
    expect([await db.names(Person, long), await db.names(Person, short)]).to.deep.equal([['snapshot'], ['snapshot']]);
    await db.expectAgreement(Person);
  });

  it('a prune that stops half-way leaves no part of a transaction that could be undone', async () => {
    const [id] = await crowd(4);
    const { transactionId } = (await people().events(id)).at(-1);
    const stop = new AbortController();
    const options = { before: await moment(), batchSize: 2, signal: stop.signal, onProgress: () => stop.abort() };
    await failure(people().prune(options));
    expect(await db.manager.countBy(Event, { event: 'snapshot' })).to.equal(2);
    await refused(undoTransaction(db.ds, transactionId), 'VALUE_NOT_RECORDED');
  });

  if (db.family === 'sqlite') return;

  it('prune goes on with other rows while the history of one is locked, and then takes that one', async () => {
    const [busy] = await crowd(3);
    const before = await moment();
    // InnoDB would scan a table of a few events, and so wait for each lock in it.
    await crowd(100);
    const [first] = await people().events(busy);
    const [locked, finish] = [gate(), gate()];
    const holding = db.ds.transaction(async (manager) => {
      await db.sql(`SELECT * FROM "event" WHERE "id" = ${first.id} FOR UPDATE`, manager);
      locked.open();
      await finish.opened;
    });
    await locked.opened;
    const pruning = people().prune({ before });
    while ((await db.manager.countBy(Event, { event: 'snapshot' })) < 2) await pause();
    expect(await db.names(Person, busy)).to.deep.equal(['insert', 'update', 'update']);
    finish.open();
    await holding;
    expect(await pruning).to.deep.equal({ rows: 3, removed: 6, snapshots: 3 });
  });
});
