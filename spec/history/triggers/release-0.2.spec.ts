import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { historyOf, triggerSql, undoTransaction, withEventContext, withoutHistory } from 'typeorm-rowkit';
import { CAPTURES, Event, release, text } from '../../fixtures/ledger';
import { onEachDatabase, refused } from '../../support/database';
import { warningsOf } from '../../support/warnings';
import { commenting } from './fixtures/commenting';
import { outsideClient } from './fixtures/shop';

const OLD_TRIGGERS = JSON.parse(readFileSync(join(__dirname, 'fixtures/release-0.2.json'), 'utf8'));

onEachDatabase('the triggers of release 0.2', [], (db) => {
  const entities = (capture: string) => release({ name: text }, { capture });
  const beside = ({ options }, capture = 'triggers', more = {}) =>
    db.join({ ...options, entities: entities(capture), dropSchema: false, synchronize: false, ...more });
  const story = async (ds) =>
    (await ds.manager.find(Event, { order: { id: 'ASC' } })).map(({ rowId, actor }) => `${rowId} ${actor}`);

  async function run(ds, statements: string[]) {
    const runner = ds.createQueryRunner();
    for (const sql of statements) await runner.query(sql);
    await runner.release();
  }
  async function installed(more = {}) {
    const ds = await db.fresh({ entities: entities('orm'), ...more });
    await run(ds, OLD_TRIGGERS[db.server.name]);
    return ds;
  }
  async function write(ds, first = 1) {
    await withoutHistory(() => ds.manager.insert('Account', { id: first }));
    await withEventContext({ actor: 'ann' }, () =>
      ds.transaction(async (manager) => {
        for (const id of [first + 1, first + 2]) await manager.insert('Account', { id });
      }),
    );
  }

  for (const capture of CAPTURES) {
    it(`serve an instance under '${capture}', and so do the ones that replace them while it runs`, async () => {
      const ds = await beside(await installed(), capture);
      await write(ds);
      await (await beside(ds)).synchronize();
      await write(ds, 4);
      expect(await story(ds)).to.deep.equal(['2 ann', '3 ann', '5 ann', '6 ann']);
      const [{ transactionId }] = await historyOf(ds, 'Account').events(2);
      expect(await undoTransaction(ds, transactionId)).to.include({ deleted: 2 });
    });
  }

  it('serve the instance that has just run their migration', async () => {
    const ds = await installed();
    await write(ds);
    expect(await story(ds)).to.deep.equal(['2 ann', '3 ann']);
  });

  if (db.family === 'mysql') {
    it('are restored by statements without line breaks', async () => {
      const { down } = await triggerSql(await beside(await installed()));
      expect(String(down)).to.include('CREATE').and.not.include('\n');
    });
  }

  if (db.family !== 'postgres') return;

  it('cause a warning beside a tracer that hides the actor from them', async () => {
    const old = await installed();
    await commenting('/*tracer*/ ', '', async () => {
      expect(String(await warningsOf(() => beside(old)))).to.include('0.2');
      expect(await warningsOf(() => beside(old, 'triggers', { synchronize: true }))).to.deep.equal([]);
    });
  });

  it('are found out in a schema that was renamed', async () => {
    const old = await db.fresh({ entities: [] });
    await old.query('DROP SCHEMA IF EXISTS template, tenant CASCADE; CREATE SCHEMA template');
    await installed({ extra: { options: '-c search_path=template' } });
    await old.query('ALTER SCHEMA template RENAME TO tenant');
    const ds = await beside(old, 'triggers', { schema: 'tenant' });
    await refused(ds.manager.insert('Account', { id: 1 }), 'TRIGGERS_OUTDATED', 'template.event');
    await old.query('DROP SCHEMA tenant CASCADE');
  });

  it('are replaced by ones that understand the statements of its instances', async () => {
    const ds = await db.fresh({ entities: entities('triggers') });
    const client = await outsideClient({ family: db.family, connection: ds.options });
    const [, token] = /rowkit:\w+:([\w,]+)/.exec(OLD_TRIGGERS.postgres[0]);
    const byAnn = '/*rowkit  0b0e8a52-3b1c-4c7e-9a55-2f8f4a7d1c10 - YW5u bnVsbA==*/';
    for (const [id, comment] of [byAnn, `/*tracer*/ ${byAnn}`, '/*rowkit off*/', `/*rowkit ${token}*/`].entries())
      await client.run(`${comment}INSERT INTO account (id) VALUES (${id})`);
    await client.close();
    expect(await story(ds)).to.deep.equal(['0 ann', '1 ann']);
  });
});
