import { expect } from 'chai';
import { times } from '../../support/database';
import { Person, withPeople } from '../../fixtures/people';

withPeople('upkeep', (db, { people }) => {
  it('verify names exactly the rows that raw SQL changed, and is clean after repair', async () => {
    const [a, b] = await db.manager.save(
      Person,
      times(120, () => ({ name: 'Al' })),
    );
    await db.sql(`UPDATE "person" SET "name" = 'raw', "version" = 9 WHERE "id" = ${a.id}`);
    await db.sql(`DELETE FROM "person" WHERE "id" = ${b.id}`);
    await db.sql(`INSERT INTO "person" ("id", "name") VALUES (${b.id + 5000}, 'new')`);
    expect((await people().verify({ batchSize: 50 })).findings).to.deep.equal([
      { rowId: String(a.id), kind: 'changed', properties: ['name'] },
      { rowId: String(b.id + 5000), kind: 'unrecorded', properties: [] },
      { rowId: String(b.id), kind: 'missing', properties: [] },
    ]);
    expect(await people().verify({ repair: true })).to.include({ rows: 120, differences: 3, repaired: 3 });
    expect((await people().events(a.id))[1]).to.deep.include({ details: { name: 'raw' }, previous: { name: 'Al' } });
    await db.expectAgreement(Person);

    await db.sql('UPDATE "person" SET "n" = 1');
    let heard = 0;
    const { findings, differences } = await people().verify({ onFinding: () => heard++ });
    expect([findings.length, differences, heard]).to.deep.equal([100, 120, 120]);
  });
});
