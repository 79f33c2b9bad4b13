import { execFile } from 'node:child_process';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { historyOf } from 'typeorm-rowkit';
import { onEachDatabase } from '../../support/database';
import { connectionTo, scratch } from '../../support/servers';
import { entitiesAt } from './fixtures/data-source';

const [text, int] = [
  { type: 'varchar', nullable: true },
  { type: 'int', nullable: true },
];
const eventColumns = { actor: { type: 'text', name: 'who', nullable: true }, source: text };

const STAGES = {
  create: { columns: { name: text } },
  add: { columns: { name: text, size: int } },
  rename: { columns: { title: text, size: int } },
  retype: { columns: { title: text, size: text } },
  drop: { columns: { size: text } },
  events: { columns: { size: text }, eventColumns },
  orm: { columns: { size: text }, eventColumns, capture: 'orm' },
  triggers: { columns: { size: text }, eventColumns },
};

onEachDatabase("TypeORM's command line", [], (db) => {
  it('carries triggers through each change of the schema, and back', async function () {
    this.timeout(300_000);
    const [connection, folder] = [await connectionTo(db.server, 'stages'), scratch()];
    const node = (stage, script: string, ...args: string[]) =>
      promisify(execFile)(
        process.execPath,
        [
          '-r',
          join(__dirname, '../../support/line.js'),
          script,
          ...args,
          '-d',
          join(__dirname, 'fixtures/data-source.js'),
        ],
        {
          env: {
            ...process.env,
            ROWKIT_TEST_CONNECTION: JSON.stringify(connection),
            ROWKIT_TEST_MIGRATIONS: folder,
            ROWKIT_TEST_STAGE: JSON.stringify(stage),
          },
        },
      );
    const typeorm = (stage, ...args: string[]) =>
      node(stage, join(dirname(require.resolve('typeorm')), 'cli.js'), ...args);

    let id = 0;
    async function expectRecorded(name: string) {
      const stage = STAGES[name];
      const ds = await db.join({ ...connection, entities: entitiesAt(stage) });
      expect((await ds.driver.createSchemaBuilder().log()).upQueries, name).to.deep.equal([]);
      const values = Object.fromEntries(
        Object.entries(stage.columns).map(([column, { type }]) => [column, type === 'int' ? 7 : '7']),
      );
      await ds.manager.insert('Label', { id: ++id });
      await ds.manager.insert('Band', { id, label: { id }, ...values });
      await ds.query(`DELETE FROM label WHERE id = ${id}`);
      const whole = { id, 'label.id': id, ...values };
      const story = (await historyOf(ds, 'Band').events(id)).map(({ event, details }) => [event, details]);
      expect(story, name).to.deep.equal([['insert', whole], ...(stage.capture ? [] : [['delete', whole]])]);
      await ds.destroy();
    }

    const names = Object.keys(STAGES);
    for (const [index, name] of names.entries()) {
      await typeorm(
        STAGES[name],
        'migration:generate',
        join(folder, name),
        '--outputJs',
        ...(index % 2 ? ['--pretty'] : []),
      );
      if (name === 'add') {
        const { code, stdout } = await node(STAGES.add, join(__dirname, '../../../dist/cli/main.js'), 'triggers').catch(
          (error) => error,
        );
        expect([code, stdout]).to.match(/^1,Band: outdated\. .* does not record size/);
      }
      await typeorm(STAGES[name], 'migration:run');
      await expectRecorded(name);
    }
    expect((await node(STAGES.triggers, join(__dirname, '../../../dist/cli/main.js'), 'triggers')).stdout).to.equal(
      'Band: current\n',
    );
    const again = await typeorm(STAGES.triggers, 'migration:generate', join(folder, 'again'), '--dryrun').catch(
      (error) => error,
    );
    expect(again.stdout).to.include('No changes in database schema were found');

    for (const name of [...names.toReversed().slice(1), undefined]) {
      await typeorm(STAGES.triggers, 'migration:revert');
      if (name) await expectRecorded(name);
    }
    const ds = await db.join({ ...connection, entities: [] });
    const leftovers = {
      postgres: `SELECT proname FROM pg_proc WHERE proname LIKE 'rowkit%'`,
      mysql: 'SHOW TRIGGERS',
      sqlite: `SELECT name FROM sqlite_master WHERE name LIKE 'rowkit%'`,
    };
    expect(await ds.query(leftovers[db.family])).to.deep.equal([]);
  });
});
