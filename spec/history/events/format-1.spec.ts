import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { historyOf, sweepFiles, triggerSql, undoTransaction } from 'typeorm-rowkit';
import { FUTURE, inZone, onEachDatabase } from '../../support/database';
import { bytes, contentsIn } from '../../support/files';
import { line, scratch } from '../../support/servers';
import { model, readAll } from './fixtures/format-1-model';

onEachDatabase('a database that format 1 wrote', [], (db) => {
  const fixture = JSON.parse(readFileSync(join(__dirname, 'fixtures', `format-1.${db.family}.json`), 'utf8'));
  let ds, root: string;
  const bands = () => historyOf(ds, 'Band');
  const inUtc = (title: string, test: () => Promise<void>) => it(title, () => inZone('UTC', test));
  const expectAgreement = async () => {
    for (const entity of ['Band', 'Album', 'Tick'])
      expect((await historyOf(ds, entity).verify()).findings).to.deep.equal([]);
  };

  beforeEach(async () => {
    root = scratch();
    for (const [key, text] of Object.entries<string>(fixture.files)) {
      mkdirSync(dirname(join(root, key)), { recursive: true });
      writeFileSync(join(root, key), text);
    }
    ds = await db.fresh({ entities: model(db.family, root), synchronize: false });
    for (const sql of fixture.sql) await ds.query(sql);
    for (const sql of (await triggerSql(ds)).up) await ds.query(sql);
  });

  // The tables are those that TypeORM 1 makes under `type: 'mariadb'`.
  if (line === '1' && db.server.type !== 'mysql') {
    it('needs no migration', async () => {
      expect((await ds.driver.createSchemaBuilder().log()).upQueries).to.deep.equal([]);
    });
  }

  inUtc('reads the same', async () => {
    expect(await readAll(ds)).to.deep.equal(fixture.read);
    expect(await sweepFiles(ds, { olderThan: 0 })).to.include({ files: 2, orphans: 0, missing: 0 });
    await expectAgreement();
  });

  inUtc('takes new events under the same row ids', async () => {
    await ds.manager.update('Band', 1, { plays: 99 });
    await ds.manager.update('Tick', { n: 1 }, { n: 2 });
    const read = await readAll(ds);
    expect(read.slice(0, -2)).to.deep.equal(fixture.read);
    expect(read.at(-2).state).to.include({ name: 'Trout', plays: 99 });
    expect(read.at(-1).event.rowId).to.equal(read.at(-3).event.rowId);
    await expectAgreement();
  });

  inUtc('reverts across both formats', async () => {
    await ds.manager.update('Band', 1, { name: 'Carp', fee: '1.25', photo: bytes('third') });
    const [first] = await bands().events(1);
    const band = await bands().revert(1, first);
    expect([band.name, Number(band.fee), band.rider, await band.photo.text()]).to.deep.equal([
      'Salmon',
      12.5,
      { towels: 2, $rowkit: 'data' },
      'first',
    ]);
    await expectAgreement();
    await bands().prune({ before: FUTURE });
    expect(contentsIn(root)).to.deep.equal(['first']);
    await expectAgreement();
  });

  inUtc('undoes an old transaction, and then that undo', async () => {
    const undoLast = async () =>
      undoTransaction(ds, (await bands().events(2)).at(-1).transactionId, { skipUnrecorded: true });
    expect(await undoLast()).to.include({ inserted: 2, linked: 1 });
    expect(await ds.manager.findOneBy('Album', { band: { name: 'Pike' } })).to.include({ title: 'Upstream' });
    expect(await undoLast()).to.include({ deleted: 2, unlinked: 1 });
    await expectAgreement();
  });
});
