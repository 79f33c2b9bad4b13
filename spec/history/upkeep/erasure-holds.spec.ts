import { expect } from 'chai';
import { historyOf, withEventContext } from 'typeorm-rowkit';
import { Event, Person, withPeople } from '../../fixtures/people';
import { FUTURE, refused, times } from '../../support/database';

withPeople('an erasure', (db, { people, person }) => {
  it('leaves alone the words that only contain the value', async () => {
    const { id } = await person({ name: 'Anna' });
    await withEventContext({ context: { who: 'for Anna', where: 'Annapolis', Anna: true } }, () =>
      db.manager.update(Person, id, { n: 1 }),
    );
    await people().erase(id, { properties: ['name'] });
    expect((await people().events(id))[1].context).to.deep.equal({ who: { $rowkit: 'erased' }, where: 'Annapolis' });
  });

  it('leaves our own marks alone', async () => {
    const { id } = await person({ name: 'prune' });
    await db.manager.update(Person, id, { name: 'redacted' });
    await people().prune({ before: FUTURE });
    await db.manager.update(Person, id, { name: 'prune' });
    await people().erase(id, { properties: ['name'] });
    expect((await people().events(id))[0].context).to.deep.equal({ rowkit: 'prune' });
  });

  it('runs beside others that share its transaction, and beside writes', async () => {
    const rows = await db.manager.save(
      Person,
      times(8, (index) => ({ name: `name-${index}` })),
    );
    await Promise.all(rows.flatMap(({ id }) => [people().erase(id), db.manager.insert(Person, { name: 'other' })]));
    expect(JSON.stringify(await db.manager.find(Event))).not.to.include('name-');
  });

  if (db.family !== 'mysql') {
    it('fails where the event table silently keeps the values', async () => {
      const { id } = await person({ name: 'Anna' });
      await db.ds.transaction(async (manager) => {
        for (const verb of ['UPDATE', 'DELETE']) {
          await manager.query(
            db.family === 'sqlite'
              ? `CREATE TRIGGER keep_${verb} BEFORE ${verb} ON event BEGIN SELECT RAISE(IGNORE); END`
              : `CREATE RULE keep_${verb} AS ON ${verb} TO event DO INSTEAD NOTHING`,
          );
        }
        await refused(historyOf(manager, Person).erase(id), 'ERASE_FAILED');
        await refused(historyOf(manager, Person).erase(id, { properties: ['name'] }), 'ERASE_FAILED');
        for (const verb of ['UPDATE', 'DELETE'])
          await manager.query(db.family === 'sqlite' ? `DROP TRIGGER keep_${verb}` : `DROP RULE keep_${verb} ON event`);
      });
      expect(await db.names(Person, id)).to.deep.equal(['insert']);
    });
  }
});
