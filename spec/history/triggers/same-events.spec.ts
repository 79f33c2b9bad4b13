import { expect } from 'chai';
import fc from 'fast-check';
import { EntitySchema } from 'typeorm';
import { dateTimeColumn, track, undoTransaction, withEventContext, withoutHistory } from 'typeorm-rowkit';
import { everyType, insertSql, ownText, SampleEvent, SampleEvents, sampleRows } from '../../fixtures/column-types';
import { inZone, onEachDatabase } from '../../support/database';
import { outsideClient } from './fixtures/shop';

const SEED = Number(process.env.ROWKIT_SEED ?? 14);
const CAPTURES = ['orm', 'triggers'] as const;

/** A history, without what differs between any two. */
async function eventsOf(db, entity: string) {
  const events = await db.manager.find(SampleEvent, { where: { entity }, order: { id: 'ASC' } });
  const ids = events.map(({ transactionId }) => transactionId);
  return events.map(({ rowId, event, details, previous, actor, context, transactionId }) => ({
    rowId,
    event,
    details,
    previous,
    actor,
    context,
    transaction: ids.indexOf(transactionId),
  }));
}

async function expectSameEvents(db, prefix = '') {
  const [orm, triggers] = [await eventsOf(db, `${prefix}orm`), await eventsOf(db, `${prefix}triggers`)];
  expect(orm.length).to.be.above(0).and.equal(triggers.length);
  // Under 'orm' a double is a number in the event's JSON, whose last digit MySQL itself may change.
  const rounded = (_key, value) =>
    typeof value === 'number' && !Number.isSafeInteger(value) ? value.toPrecision(12) : value;
  const comparable = (event) => (db.isMysql ? JSON.parse(JSON.stringify(event, rounded)) : event);
  for (const [index, event] of orm.entries()) expect(comparable(triggers[index])).to.deep.equal(comparable(event));
}

const everyTypeTwice = (_family, db) => ({
  entities: [...CAPTURES.map((capture) => everyType(db, capture, { capture })), SampleEvents],
  legacySpatialSupport: false,
});

onEachDatabase('both captures, for every column type,', everyTypeTwice, (db) => {
  const expressions = (row) => Object.fromEntries(Object.entries(row).map(([name, sql]) => [name, () => sql]));

  it('give the same events for the same random writes', () =>
    inZone('America/New_York', async () => {
      const rows = sampleRows(db, 40, SEED);
      const steps = fc.sample(fc.tuple(fc.nat(5), fc.nat(3), fc.subarray(Object.keys(rows[0]), { minLength: 1 })), {
        numRuns: rows.length,
        seed: SEED,
      });
      for (const entity of CAPTURES) {
        for (const [index, [id, action, names]] of steps.entries()) {
          const values = expressions(rows[index]);
          await withEventContext(
            { actor: index % 3 ? index : null, context: index % 2 ? { index } : undefined },
            async () => {
              if (!(await db.manager.countBy(entity, { id })))
                await db.manager
                  .createQueryBuilder()
                  .insert()
                  .into(entity)
                  .values({ id, ...values })
                  .updateEntity(false)
                  .execute();
              else if (action === 0) await db.manager.delete(entity, { id });
              else
                await db.manager.update(entity, { id }, Object.fromEntries(names.map((name) => [name, values[name]])));
            },
          );
        }
      }
      await expectSameEvents(db);
      await db.expectAgreement(...CAPTURES);
    }));

  it('can undo the delete of an outside client with settings of its own', async () => {
    for (const [index, row] of sampleRows(db, 20, SEED).entries())
      await withoutHistory(() => db.ds.query(insertSql(db, index, row, 'triggers')));
    const before = await ownText(db, 'triggers');
    const client = await outsideClient(db);
    await client.run(
      {
        postgres: `SET timezone = 'Asia/Kathmandu'; SET DateStyle = 'SQL, DMY'; SET IntervalStyle = sql_standard; SET extra_float_digits = -3; SET bytea_output = escape`,
        mysql: `SET time_zone = '+05:45', NAMES latin1, sql_mode = 'NO_BACKSLASH_ESCAPES'`,
        sqlite: 'PRAGMA trusted_schema = OFF',
      }[db.family],
    );
    await client.run('DELETE FROM triggers');
    await client.close();
    await undoTransaction(db.ds, (await db.manager.findOneBy(SampleEvent, {})).transactionId);
    expect(await ownText(db, 'triggers')).to.deep.equal(before);
    const events = await db.history('triggers').events(3);
    expect(events[0].details).to.deep.equal(events[1].details);
  });
});

const TEXTS = [
  'a',
  'Tab\t"quote"\\ é🎸',
  'trailing ',
  `sha256:${'0'.repeat(64)}`,
  'x'.repeat(255),
  'x'.repeat(256),
  `${'🎸'.repeat(127)}x`,
  '🎸'.repeat(128),
  'y'.repeat(311),
  'y'.repeat(312),
  '',
];
const TIMES = ['2026-05-29T08:00:00.000Z', '2026-05-29T08:00:00.120Z'].map((text) => new Date(text));

const keyCases = (family) => ({
  text: [{ a: { type: 'varchar', length: 400, ...(family === 'mysql' && { collation: 'utf8mb4_bin' }) } }, TEXTS],
  bytes: [
    { a: family === 'mysql' ? { type: 'varbinary', length: 300 } : { type: family === 'postgres' ? 'bytea' : 'blob' } },
    [1, 2, 3, 16, 70, 200].map((size) => Buffer.alloc(size, size + 50)),
  ],
  big: [{ a: { type: 'bigint' } }, ['9007199254740993', '-5']],
  price: [{ a: { type: 'decimal', precision: 8, scale: 2 } }, ['12.50', '3.00']],
  day: [{ a: { type: 'date' } }, ['2026-05-29']],
  wall: [{ a: { type: family === 'postgres' ? 'timestamp' : 'datetime', precision: 3 } }, TIMES],
  rich: [{ a: dateTimeColumn() }, TIMES],
  level: [
    { a: { type: 'simple-enum', enum: [1, 2] }, b: { type: Boolean } },
    [
      [1, true],
      [2, false],
    ],
  ],
  pair: [{ a: { type: 'int' }, b: { type: 'varchar', length: 400 } }, TEXTS.map((text, index) => [index, text])],
});

function keyedTwice(family) {
  const schemas = Object.entries(keyCases(family)).flatMap(([name, [keys]]) =>
    CAPTURES.map((capture) => {
      const columns = Object.fromEntries(
        Object.entries(keys).map(([key, options]) => [key, { ...options, primary: true }]),
      );
      const schema = new EntitySchema({ name: `${name}_${capture}`, columns: { ...columns, n: { type: 'int' } } });
      track(schema, () => SampleEvents, { capture });
      return schema;
    }),
  );
  return { entities: [...schemas, SampleEvents] };
}

onEachDatabase('both captures give the same row ids', keyedTwice, (db) => {
  for (const [name, [, keys]] of Object.entries(keyCases(db.family))) {
    it(`for a key such as ${name}`, () =>
      inZone('Asia/Tokyo', async () => {
        for (const entity of CAPTURES.map((capture) => `${name}_${capture}`)) {
          for (const [n, key] of (keys as unknown[]).entries()) {
            const [a, b] = Array.isArray(key) ? key : [key];
            await db.manager.insert(entity, { a, b, n });
            await db.manager.update(entity, { n }, { n: n + 100 });
            expect(await db.names(entity, { a, b })).to.deep.equal(['insert', 'update']);
          }
          await db.expectAgreement(entity);
        }
        await expectSameEvents(db, `${name}_`);
      }));
  }
});
