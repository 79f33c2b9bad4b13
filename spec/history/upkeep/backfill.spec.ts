import { expect } from 'chai';
import { failure, refused } from '../../support/database';
import { Person, withPeople } from '../../fixtures/people';

withPeople('backfill', (db, { people, person, rawPeople }) => {
  it('writes a snapshot for each row that has no history, and can be stopped and run again', async () => {
    await rawPeople(25);
    await person();
    const stop = new AbortController();
    expect(
      (await failure(people().backfill({ batchSize: 10, signal: stop.signal, onProgress: () => stop.abort() }))).name,
    ).to.equal('AbortError');
    const progress = [];
    expect(
      await people().backfill({ batchSize: 10, onProgress: ({ done, total }) => progress.push(`${done}/${total}`) }),
    ).to.deep.equal({ rows: 26, snapshots: 15 });
    expect([progress, await people().backfill()]).to.deep.equal([
      ['10/26', '20/26', '26/26'],
      { rows: 26, snapshots: 0 },
    ]);
    await refused(people().backfill({ batchSize: 0 }), 'INVALID_ARGUMENT');
    await db.expectAgreement(Person);
  });

  it('is safe beside live writes, as verify and prune are', async () => {
    await rawPeople(60);
    const ids = (await db.manager.find(Person)).map(({ id }) => id).reverse();
    const write = async () => {
      for (const id of ids)
        await db.ds.transaction(async (manager) => {
          for (const each of new Set([id, ids.at(-1)])) await manager.increment(Person, { id: each }, 'n', 1);
        });
    };
    await Promise.all([write(), people().backfill({ batchSize: 7 })]);
    const [, verified] = await Promise.all([
      write(),
      people().verify({ batchSize: 7 }),
      people().prune({ before: new Date(), batchSize: 7 }),
    ]);
    expect(verified).to.include({ rows: 60, differences: 0 });
    await db.sql(`UPDATE "person" SET "email" = 'raw'`);
    expect(await people().verify()).to.include({ differences: 60 });
  });
});
