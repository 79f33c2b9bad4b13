import { expect } from 'chai';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { BeforeColumnChange, RowEvent, Tracked } from 'typeorm-rowkit';
import { failure, itUnderOrm, onEachDatabase, pause, refused, times } from '../../support/database';
import { line } from '../../support/servers';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Job {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) free: number;
  @Column('int', { default: 0 }) hooked: number;
  @Column('int', { nullable: true }) parentId: number;
  @ManyToOne(() => Job) @JoinColumn({ name: 'parentId' }) parent: Job;

  @BeforeColumnChange('hooked') changing() {
    return undefined;
  }
}

onEachDatabase("the caller's SQL in a followed write", [Event, Job], (db) => {
  const update = (values, manager = db.manager) => manager.createQueryBuilder().update(Job).set(values);
  const column = async (name) => (await db.manager.find(Job, { order: { id: 'ASC' } })).map((job) => job[name]);
  const inSession = async (setting, work) => {
    const { manager } = await db.join({ poolSize: 1 });
    await manager.query(`SET SESSION ${setting}`);
    return work(manager);
  };
  beforeEach(() =>
    db.manager.insert(
      Job,
      times(3, (index) => ({ id: index + 1, free: index + 1 })),
    ),
  );
  afterEach(() => db.expectAgreement(Job));

  for (const name of ['free', 'hooked']) {
    it(`may end in a comment or a semicolon (${name})`, async () => {
      await update({ [name]: 7 })
        .where('id < 3 -- the first two')
        .execute();
      await update({ [name]: 8 })
        .where('id = 3;')
        .execute();
      expect(await column(name)).to.deep.equal([7, 7, 8]);
    });

    if (db.family !== 'sqlite') {
      it(`keeps its lock behind a comment (${name})`, async () => {
        let claim;
        await db.ds.transaction(async (manager) => {
          await manager.update(Job, 1, { free: 0 });
          claim = update({ [name]: 9 })
            .where('free = 1 -- still free')
            .execute();
          await pause(100);
        });
        expect((await claim).affected).to.equal(0);
      });
    }

    it(`evaluates the subqueries of an upsert as the one statement does (${name})`, async () => {
      const total = () => `(SELECT s FROM (SELECT SUM(free) + SUM(hooked) AS s FROM job) x)`;
      await db.manager.upsert(
        Job,
        [1, 4, 2].map((id) => ({ id, [name]: total })),
        ['id'],
      );
      const [first, second, , fourth] = await column(name);
      const rowByRow = name === 'free' ? [6, 11, 22] : [6, 12, 24];
      expect([first, fourth, second]).to.deep.equal(db.family === 'mysql' ? rowByRow : [6, 6, 6]);
    });
  }

  it('clears a table whose rows refer to one another', async () => {
    await db.manager.update(Job, [2, 3], { parentId: 1 });
    await db.manager.clear(Job);
    expect(await db.names(Job, 1)).to.deep.equal(['insert', 'delete']);
    await failure(db.manager.insert(Job, { id: 1, parentId: 9 }));
  });

  if (db.family !== 'mysql') {
    it('lets a row of an upsert refer to a new one after it', async () => {
      const rows = [
        { id: 1, parentId: 5 },
        { id: 4, parentId: 5 },
        { id: 5, parentId: 2 },
      ].map((row) => ({ ...row, free: row.id * 10 }));
      const builder = db.manager
        .createQueryBuilder()
        .insert()
        .into(Job)
        .values(rows)
        .orUpdate(['parentId', 'free'], ['id']);
      const { raw } = await (db.family === 'postgres' ? builder.returning('id') : builder).execute();
      expect(await column('parentId')).to.deep.equal([5, null, null, 5, 2]);
      if (db.family === 'postgres') expect(raw.map(({ id }) => id)).to.deep.equal([1, 4, 5]);
    });
  }

  if (db.family === 'postgres') {
    it('lets a stable function see the table as it was before the statement', async () => {
      await db.sql(
        `CREATE OR REPLACE FUNCTION total() RETURNS int STABLE LANGUAGE sql AS 'SELECT 1 + CAST(sum(hooked) AS int) FROM job'`,
      );
      await update({ hooked: () => 'total()' }).execute();
      expect(await column('hooked')).to.deep.equal([1, 1, 1]);
    });
  }

  if (db.family === 'mysql') {
    it('lets a subquery see an earlier assignment, in each row', async () => {
      await update({ free: () => 'free + 10', hooked: () => '(SELECT free * 2)' }).execute();
      expect(await column('hooked')).to.deep.equal([22, 24, 26]);
    });

    it('is not cut short by sql_select_limit', async () => {
      await db.manager.insert(
        Job,
        times(20, (index) => ({ id: index + 10 })),
      );
      for (const values of [{ free: 9 }, { hooked: 9 }])
        expect(
          (await inSession('sql_select_limit = 10', (manager) => update(values, manager).execute())).affected,
        ).to.equal(23);
    });

    it('refuses a hooked swap under SIMULTANEOUS_ASSIGNMENT', async function () {
      if (db.isMysql) this.skip();
      await inSession("sql_mode = 'SIMULTANEOUS_ASSIGNMENT'", (manager) =>
        refused(
          update({ free: () => 'hooked', hooked: () => 'free' }, manager).execute(),
          'UNSUPPORTED_WRITE',
          'SIMULTANEOUS',
        ),
      );
    });

    it('takes syntax that the server only warns of as deprecated', async () => {
      const { affected } = await update({ hooked: () => '!free' })
        .where('id = 1 && BINARY id = 1')
        .execute();
      expect(affected).to.equal(1);
    });
  }

  if (db.family === 'postgres' && line === '1') {
    itUnderOrm('refuses an overwriteCondition that would see the earlier rows of its own upsert', async () => {
      const builder = db.manager
        .createQueryBuilder()
        .insert()
        .into(Job)
        .values([1, 4, 2].map((id) => ({ id, free: 9 })));
      const overwriteCondition = { where: '(SELECT count(*) FROM job x) < 4' };
      await refused(
        builder.orUpdate(['free'], ['id'], { overwriteCondition }).execute(),
        'UNSUPPORTED_WRITE',
        'overwriteCondition',
      );
      expect(await column('free')).to.deep.equal([1, 2, 3]);
    });
  }
});
