import { expect } from 'chai';
import fc from 'fast-check';
import { EventSubscriber } from 'typeorm';
import { RowkitSubscriber } from 'typeorm-rowkit';
import { onEachDatabase } from '../../support/database';
import { anyValues, define, Event, expectSame, steady } from './fixtures/entities';

/** A subscriber that hears of writes keeps them on the general way. */
@EventSubscriber()
class Listener {
  afterUpdate() {}
}

/** `keys` are those of the entity's rows so far, and `fresh` makes a new row's. */
const CALLS = {
  'save new': (rows, [values], { fresh }) => rows.save(rows.create({ ...fresh(), ...values })),
  'save many new': (rows, all, { fresh }) => rows.save(all.map((values) => ({ ...fresh(), ...values }))),
  'save changed': (rows, [values], { keys }) => rows.save({ id: keys.at(-1), ...values }),
  'save many changed': (rows, all, { keys }) =>
    rows.save(keys.slice(-all.length).map((id, at) => ({ id, ...all[at] }))),
  'save new and changed': (rows, [a, b], { keys, fresh }) =>
    rows.save([
      { id: keys[0], ...a },
      { ...fresh(), ...b },
    ]),
  'save without reload': (rows, [values], { keys }) => rows.save({ id: keys[0], ...values }, { reload: false }),
  'save a row twice': (rows, [a], { keys }) =>
    rows.save(
      [a, a].map((values) => ({ id: keys[0], ...values })),
      { reload: false },
    ),
  'update by id': (rows, [values], { keys }) => rows.update(keys.at(-1), values),
  'update by where': (rows, [values], { keys }) => rows.update({ id: keys[0] }, values),
  'update by a number': (rows, [values], { keys }) => rows.update(Number(keys[1]) || 'missing', values),
};

const steps = fc.sample(
  fc.tuple(fc.nat(3), fc.constantFrom(...Object.keys(CALLS)), fc.array(anyValues, { minLength: 2, maxLength: 6 })),
  { seed: 7, numRuns: 100 },
);

onEachDatabase('a write without a query builder', [], (db) => {
  async function run(capture: 'orm' | 'triggers' | undefined, subscribers, others = []) {
    const entities = define(db.family, capture);
    const ds = await db.fresh({ entities: [...entities, ...others], subscribers });
    const [statements, results, rows] = [[], [], []];
    const keys = entities.map(() => []);
    let [serial, built] = [0, 0];
    const { escapeQueryWithParameters: escape } = ds.driver;
    ds.driver.escapeQueryWithParameters = (...args) => (built++, escape.apply(ds.driver, args));
    ds.logger.logQuery = (sql, params) => void statements.push([sql, params]);

    const first = entities.map((_entity, at) => [at, 'save many new', [{ n: 1 }, { n: 2 }]] as const);
    for (const [at, call, values] of [...first, ...steps]) {
      const fresh = () => (at === 3 ? { id: `key ${++serial}` } : {});
      const calling = CALLS[call](ds.getRepository(entities[at]), structuredClone(values), { keys: keys[at], fresh });
      const result = await calling.catch((error) => `${error.name}: ${error.message}`);
      results.push([call, result]);
      for (const { id } of [result].flat()) if (id && !keys[at].includes(id)) keys[at].push(id);
    }
    // On SQLite and MySQL, TypeORM starts the statements of one `save()` side by side.
    const outcome = {
      statements: steady(statements)
        .map((each) => JSON.stringify(each))
        .sort(),
      results: steady(results),
      built,
    };
    for (const [at, entity] of entities.entries())
      for (const id of keys[at]) rows.push(await ds.manager.findOneBy(entity, { id }));
    const events = capture ? await ds.manager.find(Event, { order: { id: 'ASC' } }) : [];
    await ds.destroy();
    // The order of one statement's events follows its rows' keys, which are random for a UUID.
    const told = events.map(({ entity, rowId, event, details, previous, actor }) =>
      JSON.stringify(steady([entity, rowId, event, details, previous, actor]), (key, each) =>
        key === 'updatedAt' ? undefined : each,
      ),
    );
    return { ...outcome, rows: steady(rows), events: told.sort() };
  }

  const ours = [RowkitSubscriber.with({ actor: () => 'ann' })];
  let plain;
  beforeEach(async () => (plain ??= await run(undefined, [])));

  for (const [title, capture] of [
    ['an untracked entity', undefined],
    ['triggers', 'triggers'],
  ] as const) {
    it(`has the statements, the params and the results of plain TypeORM, for ${title}`, async () => {
      const { statements, results, rows, built } = await run(capture, ours, [Event]);
      expectSame([...statements, ...results, ...rows], [...plain.statements, ...plain.results, ...plain.rows]);
      expect(built).to.be.below(plain.built * 0.9);
    });
  }

  it("has the results of plain TypeORM under 'orm', and the events of the general way", async () => {
    const [direct, general] = [await run('orm', ours, [Event]), await run('orm', [...ours, Listener], [Event])];
    expectSame([...direct.results, ...direct.rows], [...plain.results, ...plain.rows]);
    expect(direct.events).to.have.length.above(100);
    expectSame(direct.events, general.events);
  });
});
