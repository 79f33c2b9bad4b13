import { expect } from 'chai';
import { withEventContext } from 'typeorm-rowkit';
import { FUTURE, refused } from '../../support/database';
import { Person, withPeople } from '../../fixtures/people';

withPeople('erase', (db, { people, person }) => {
  const dump = async () => JSON.stringify(await db.sql('SELECT * FROM "event"'));
  let id: number;
  beforeEach(async () => {
    ({ id } = await person({ email: 'first@example.com' }));
    await withEventContext({ context: { mail: 'to second@example.com' } }, () =>
      db.manager.update(Person, id, { email: 'second@example.com' }),
    );
    await people().record(id, 'moved', { details: { was: ['first@example.com'], email: 'other', city: 'Hull' } });
    for (let n = 1; n < 35; n++) await db.manager.update(Person, id, { n });
    await people().rebuildCheckpoints();
  });

  it("removes a property's values from details, previous, checkpoints and custom events", async () => {
    await db.manager.update(Person, id, { email: null });
    expect(await people().erase(id, { properties: ['email'] })).to.deep.equal({ removed: 0, changed: 5 });
    expect(await dump())
      .to.include('Hull')
      .and.not.match(/example\.com|other/);
    expect(await people().stateAt(id, FUTURE))
      .to.include({ n: 34 })
      .and.not.have.property('email');
    expect((await db.story(Person, id)).at(-1)).to.deep.equal(['erase', { properties: ['email'] }]);
    await db.expectAgreement(Person);
  });

  it("removes a row's whole history, and leaves the row", async () => {
    expect(await people().erase(id)).to.deep.equal({ removed: 37, changed: 0 });
    expect(await dump()).not.to.include('example.com');
    expect([await db.story(Person, id), await db.manager.count(Person)]).to.deep.equal([
      [['erase', { properties: null }]],
      1,
    ]);
    await db.expectAgreement(Person);
  });

  it('is followed by a prune that changes no state, and brings no value back', async () => {
    await people().erase(id);
    await db.manager.update(Person, id, { n: 99 });
    const state = await people().stateAt(id, FUTURE);
    await people().prune({ before: FUTURE });
    expect(await people().stateAt(id, FUTURE))
      .to.deep.equal(state)
      .and.include({ name: 'Al', n: 99 });
    expect(await dump()).not.to.include('example.com');
    await db.expectAgreement(Person);
  });

  it('refuses an unknown property, a key, an empty list and an unknown row', async () => {
    await refused(people().erase(id, { properties: ['emial'] }), 'UNKNOWN_PROPERTY', 'Person.emial');
    await refused(people().erase(id, { properties: ['id'] }), 'INVALID_ARGUMENT');
    await refused(people().erase(id, { properties: [] }), 'INVALID_ARGUMENT');
    await refused(people().erase(id + 1), 'ROW_NOT_FOUND');
    for (const slip of [['email'], { property: 'email' }, 'email'])
      await refused(people().erase(id, slip as never), 'INVALID_ARGUMENT', 'properties');
    expect(await people().count(id)).to.equal(37);
  });
});
