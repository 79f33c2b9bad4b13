import { expect } from 'chai';
import fc from 'fast-check';
import type { EntityManager } from 'typeorm';
import { historyOf } from 'typeorm-rowkit';
import { onEachDatabase, pause } from '../../support/database';
import { CALLS } from './fixtures/calls';
import { OURS, outcomeOf, PLAIN, World } from './fixtures/variants';

const SEED = Number(process.env.ROWKIT_SEED ?? 15);
const SCALE = Number(process.env.ROWKIT_SCALE ?? 1);

const small = fc.integer({ min: 1, max: 5 });
const call = fc.record({ name: fc.constantFrom(...Object.keys(CALLS)), a: small, b: small });
const { step } = fc.letrec((tie) => ({
  step: fc.oneof({ maxDepth: 2 }, { arbitrary: call, weight: 5 }, { arbitrary: tie('transaction'), weight: 1 }),
  transaction: fc.record({ commits: fc.boolean(), steps: fc.array(tie('step'), { minLength: 1, maxLength: 3 }) }),
}));

function perform(manager: EntityManager, world: World, { name, a, b, commits, steps }) {
  if (name) return CALLS[name](manager, world, a, b);
  return manager.transaction(async (inner) => {
    const outcomes = [];
    // A failed call ends its transaction, which on PostgreSQL is all that plain TypeORM can do.
    for (const each of steps)
      outcomes.push(
        await outcomeOf(each.name ? Promise.resolve(await perform(inner, world, each)) : perform(inner, world, each)),
      );
    if (!commits) throw new RangeError('Roll back.');
    return { steps: outcomes };
  });
}

onEachDatabase('the same calls on plain TypeORM and on each capture', [], (db) => {
  let plain: World, ours: World[];
  beforeEach(async function () {
    this.timeout(120_000);
    plain = await World.open(db, PLAIN);
    ours = [];
    for (const variant of OURS) ours.push(await World.open(db, variant));
  });
  const expectAgreement = async () => {
    for (const { ds, variant } of ours)
      for (const entity of ['Job', 'Batch'])
        expect((await historyOf(ds, entity).verify()).findings, variant.name).to.deep.equal([]);
  };

  async function expectSame(rows: number, steps: unknown[]) {
    for (const world of [plain, ...ours]) await world.seed(rows);
    for (const each of steps) {
      const run = async (world: World) => [
        await outcomeOf(perform(world.ds.manager, world, each)),
        await world.tables(),
      ];
      const expected = await run(plain);
      for (const world of ours)
        expect(await run(world), `${world.variant.name}: ${JSON.stringify(each)}`).to.deep.equal(expected);
    }
  }

  it('end alike, one after another and in nested transactions', async function () {
    this.timeout(SCALE * 120_000);
    for (const steps of fc.sample(fc.array(step, { minLength: 12, maxLength: 12 }), { numRuns: 4 * SCALE, seed: SEED }))
      await expectSame(6, steps);
    await expectAgreement();
  });

  it('end alike for more rows than one batch', async function () {
    this.timeout(240_000);
    await expectSame(1000, [
      { name: 'setOwn', a: 2 },
      { name: 'deleteOwn', a: 3 },
    ]);
    await expectAgreement();
  });

  if (db.family === 'sqlite') return;

  it('end alike in transactions side by side', async () => {
    const run = async (world: World) => {
      await world.seed(6);
      const work = (id: number) =>
        perform(world.ds.manager, world, {
          commits: id !== 3,
          steps: [
            { name: 'byId', a: id, b: 2 },
            { name: 'softDelete', a: id },
          ],
        });
      return [await Promise.all([1, 2, 3, 4].map((id) => outcomeOf(work(id)))), await world.tables()];
    };
    const expected = await run(plain);
    for (const world of ours) expect(await run(world), world.variant.name).to.deep.equal(expected);
  });

  async function isWaiting(session: number): Promise<boolean> {
    if (db.family === 'postgres')
      return (await db.sql(`SELECT 1 WHERE cardinality(pg_blocking_pids(${session})) > 0`)).length > 0;
    // The status report of MySQL 8 leaves out a transaction that has taken only shared locks.
    if (db.isMysql) {
      const waits =
        'performance_schema.data_lock_waits JOIN performance_schema.threads ON THREAD_ID = REQUESTING_THREAD_ID';
      return (await db.sql(`SELECT 1 FROM ${waits} WHERE PROCESSLIST_ID = ${session}`)).length > 0;
    }
    const [{ Status }] = await db.sql('SHOW ENGINE INNODB STATUS');
    const transactions = Status.slice(Status.indexOf('LIST OF TRANSACTIONS')).split('---TRANSACTION');
    return transactions.some((text) => text.includes('LOCK WAIT') && text.includes(`thread id ${session},`));
  }

  /** The first writer commits once the second is waiting for it or done, or with `atOnce` before the second starts. */
  async function race(world: World, level, [first, second], atOnce = false) {
    await world.seed(6);
    const [a, b] = [world.ds.createQueryRunner(), world.ds.createQueryRunner()];
    const [{ id }] = await b.query(`SELECT ${db.family === 'postgres' ? 'pg_backend_pid()' : 'CONNECTION_ID()'} AS id`);
    for (const runner of [a, b]) await runner.startTransaction(level);
    const failed = 'error' in (await outcomeOf(perform(a.manager, world, first)));
    const endFirst = () => (failed ? a.rollbackTransaction() : a.commitTransaction());
    if (atOnce) await endFirst();
    let [done, waited] = [false, false];
    const outcome = outcomeOf(perform(b.manager, world, second)).finally(() => (done = true));
    while (!done && !(waited = await isWaiting(id))) await pause(2);
    if (!atOnce) await endFirst();
    const ended = await outcome;
    // What it reads now shows whether anything has fixed its snapshot.
    const seen = 'error' in ended ? undefined : await b.query(`SELECT id, size FROM ${world.batches} ORDER BY id`);
    const committed = await outcomeOf(seen ? b.commitTransaction() : b.rollbackTransaction());
    for (const runner of [a, b]) await runner.release();
    return { waited, result: [ended, seen, committed, await world.tables()] };
  }

  const SCRIPTED = [
    ['claim', 'claim'],
    ['upsert', 'upsert'],
    ['resize', 'whereOther'],
    ['resize', 'deleteUnsized'],
    ['increment', 'setOwn'],
  ].map((names) => names.map((name, index) => ({ name, a: 2, b: 3 + index })));

  for (const level of ['READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE', 'READ UNCOMMITTED']) {
    it(`end alike in a race at ${level}`, async function () {
      this.timeout(SCALE * 120_000);
      for (const pair of [
        ...SCRIPTED,
        ...fc.sample(fc.tuple(call, call), { numRuns: 2 * SCALE, seed: SEED + level.length }),
      ]) {
        const expected = await race(plain, level, pair as never);
        for (const world of ours) {
          const { waited, result } = await race(world, level, pair as never);
          // docs/reference/databases.md lists the extra waits and failures. After a wait, a write ends as if it had come later.
          if (level === 'SERIALIZABLE' && JSON.stringify(result).includes('40001')) continue;
          const later = waited && !expected.waited ? await race(plain, level, pair as never, true) : expected;
          expect(result, `${world.variant.name}: ${JSON.stringify(pair)}`).to.deep.equal(later.result);
        }
      }
      await expectAgreement();
    });
  }
});
