import { expect } from 'chai';
import { In } from 'typeorm';
import { FUTURE, moment, refused } from '../../support/database';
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
});
