import { expect } from 'chai';
import fc from 'fast-check';
import { eraseActor, eraseValues, feedOf, RowkitError, withEventContext, withoutHistory } from 'typeorm-rowkit';
import { moment, onEachDatabase } from '../support/database';
import { chainOf, readTables } from './fixtures/auditor';
import { sealedApp } from './fixtures/sealed';

const OWNERS = ['Mieke Jansen', 'Zoë Öztürk 🎸', 'Bo "the boss" Lee'];
const [row, owner, actor] = [
  fc.integer({ min: 1, max: 3 }),
  fc.constantFrom(...OWNERS),
  fc.constantFrom('ann', 'bo', 'Mieke Jansen'),
];
const kind = <T>(name: string, weight: number, fields: Record<string, fc.Arbitrary<T>> = {}) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(name), id: row, owner, actor, ...fields }),
});
const STEPS = fc.array(
  fc.oneof(
    ...[
      kind('save', 6),
      kind('busy', 2),
      kind('delete', 1),
      kind('link', 1),
      kind('record', 2),
      kind('digest', 4),
      kind('mark', 2),
    ],
    kind('erase', 4, { properties: fc.constantFrom(undefined, ['owner'], ['settings.contact'], ['rate', 'settings']) }),
    ...[kind('eraseValues', 2), kind('eraseActor', 2), kind('prune', 3), kind('checkpoints', 2), kind('backfill', 1)],
  ),
  { minLength: 25, maxLength: 25 },
);

/** Edits in raw SQL, each of the event with the id `id`. `other` is another sealed event. */
const EDITS: ((id: number, other: { id: number; position: number }) => string)[] = [
  (id) => `UPDATE "event" SET "details" = '{"balance":-1}' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "previous" = '{"owner":{"$rowkit":"redacted"}}' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "actor" = 'eve' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "context" = '{"forged":true}' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "source" = 'forged' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "rowId" = '77' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "entity" = 'other' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "event" = 'restore' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "id" = 0 - "id" WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "triggeredOn" = '2001-01-01 00:00:00.000' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "transactionId" = '00000000-0000-0000-0000-000000000000' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "formatVersion" = 1 WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "checkpoint" = '{"id":1,"balance":-1}' WHERE "id" = ${id}`,
  (id) => `UPDATE "event" SET "position" = NULL, "seal" = NULL WHERE "id" = ${id}`,
  (id, other) => `UPDATE "event" SET "position" = ${other.position} WHERE "id" = ${id}`,
  (id) => `DELETE FROM "event" WHERE "id" = ${id}`,
];

onEachDatabase('the seal, after random writes and upkeep', sealedApp(), (db) => {
  it('raises no false alarm in the database or its archive, and finds each edit', async function () {
    this.timeout(240_000);
    const feed = feedOf(db.ds, 'Event');
    const history = db.history('Account');
    const archive = await db.fresh({ entities: [(db.ds.options.entities as never[])[0]], subscribers: [] });
    const [runs, seed] = [Number(process.env.ROWKIT_MODEL_RUNS ?? 3), Number(process.env.ROWKIT_MODEL_SEED ?? 2026)];
    const digests = [await feed.digest()];
    let [mark, turn] = [await moment(), 0];
    await db.manager.insert('Tag', [{ id: 1 }]);
    // One row is older than its history.
    await withoutHistory(() =>
      db.manager.insert('Account', { id: 3, owner: OWNERS[0], settings: { contact: OWNERS[1], seats: 1 } }),
    );

    const actions = {
      save: ({ id, owner }) =>
        db.manager.save('Account', {
          id,
          owner,
          rate: `${++turn}.50`,
          settings: { contact: owner, seats: turn, odd: '\0' },
        }),
      busy: ({ id }) =>
        db.ds.transaction(async (manager) => {
          for (let count = 0; count < 34; count++) await manager.increment('Account', { id }, 'balance', 1);
        }),
      delete: ({ id }) => db.manager.delete('Account', id),
      link: async ({ id }) =>
        (await db.manager.existsBy('Account', { id })) &&
        db.manager.save('Account', { id, tags: ++turn % 2 ? [{ id: 1 }] : [] }),
      record: ({ id, owner }) =>
        history.record(id, 'called', { details: { owner, notes: [`${owner} called`, 5] }, source: owner } as never),
      digest: async () => digests.push(await feed.digest()),
      mark: async () => (mark = await moment()),
      erase: ({ id, properties }) => history.erase(id, { properties }),
      eraseValues: ({ owner }) => eraseValues(db.ds, [owner], { archive }),
      eraseActor: ({ actor }) => eraseActor(db.ds, actor, { context: ++turn % 2 === 0 }),
      prune: () => history.prune({ before: mark }),
      checkpoints: () => history.rebuildCheckpoints(),
      backfill: () => history.backfill(),
    };
    for (const [run, steps] of fc.sample(STEPS, { seed, numRuns: runs }).entries()) {
      // The archive starts late, and so gets events that have been erased from and pruned.
      if (run === 1) await (await feed.archiveTo(archive)).stop();
      for (const step of steps) {
        const context = { actor: step.actor, context: { about: step.owner, [step.owner]: 1, by: { owner: 'x' } } };
        const act =
          step.kind === 'eraseValues' && run === 0 ? ({ owner }) => eraseValues(db.ds, [owner]) : actions[step.kind];
        await withEventContext(context, (): Promise<unknown> => act(step)).catch((error) => {
          if (!(error instanceof RowkitError) || !['ROW_NOT_FOUND', 'UNKNOWN_PROPERTY'].includes(error.code))
            throw error;
        });
        expect(
          (await feed.verifySeal({ digests })).problems,
          `seed ${seed}, run ${run}: ${JSON.stringify(step)}`,
        ).to.deep.equal([]);
        if (run === 0 || step.kind !== 'mark') continue;
        const archiver = await feed.archiveTo(archive);
        await archiver.caughtUp().finally(() => archiver.stop());
      }
      if (run > 0) expect((await feed.verifySeal({ digests, archive })).problems, 'the archive').to.deep.equal([]);
    }

    digests.push(await feed.digest());
    await feed.verifySeal({ archive });
    for (const source of [db.ds, archive]) {
      const chain = chainOf(await readTables(db, source), digests.at(-1).position);
      expect(digests.map(({ position }) => chain[position])).to.deep.equal(digests.map(({ hash }) => hash));
    }

    const { events, amendments } = await readTables(db);
    expect([...new Set(amendments.map(({ change }) => JSON.parse(change).kind))]).to.include.members([
      'erased',
      'removed',
      'replaced',
    ]);
    const sealed = events.filter(({ seal }) => seal !== null);
    const pairs = fc.sample(
      fc.shuffledSubarray<{ id: number; position: number }>(sealed, { minLength: 2, maxLength: 2 }),
      { seed, numRuns: EDITS.length },
    );
    await db.sql('CREATE TABLE "kept" AS SELECT * FROM "event"');
    try {
      for (const [index, [victim, other]] of pairs.entries()) {
        const sql = EDITS[index](victim.id, other);
        await db.sql(sql);
        const { problems } = await feed.verifySeal({ digests });
        expect(
          problems.map(({ position }) => position),
          sql,
        ).to.include(victim.position);
        await db.sql(`DELETE FROM "event" WHERE "id" IN (${victim.id}, ${-victim.id})`);
        await db.sql(`INSERT INTO "event" SELECT * FROM "kept" WHERE "id" = ${victim.id}`);
      }
    } finally {
      await db.sql('DROP TABLE "kept"');
    }
    expect((await feed.verifySeal({ digests })).problems).to.deep.equal([]);
  });
});
