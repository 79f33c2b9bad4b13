import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import {
  eraseActor,
  feedOf,
  historyOf,
  withEventContext,
  withoutHistory,
  type Digest,
  type Feed,
} from 'typeorm-rowkit';
import { FUTURE, moment, onEachDatabase, refused, rolledBack } from '../support/database';
import {
  batchHash,
  bodyOf,
  chainOf,
  commitmentsOf,
  newSalt,
  readTables,
  saltsOf,
  sealOf,
  slotsOf,
} from './fixtures/auditor';
import { sealedApp } from './fixtures/sealed';

onEachDatabase('the seal', sealedApp(), (db) => {
  let feed: Feed, digest: Digest;
  const verify = () => feed.verifySeal({ digests: [digest] });
  const found = async () => (await verify()).problems.map(({ position, kind }) => `${kind} ${position}`);
  const at = async (position: number) => (await readTables(db)).events.find((each) => each.position === position);
  const set = (position: number, assignments: string) =>
    db.sql(`UPDATE "event" SET ${assignments} WHERE "position" = ${position}`);
  const forge = (values: Record<string, string | number>) => {
    const all = {
      entity: 'account',
      rowId: '1',
      event: 'update',
      transactionId: randomUUID(),
      formatVersion: 2,
      triggeredOn: '2999-01-01 00:00:00.000',
      ...values,
    };
    return db.sql(
      `INSERT INTO "event" (${Object.keys(all).map((name) => `"${name}"`)}) VALUES (${Object.values(all).map((value) => `'${value}'`)})`,
    );
  };
  /** What an editor who knows the scheme adds to make amendments look in order. */
  async function amend(position: number, change: object, event = 'erase') {
    const [amendment, batch] = [{ position, step: 1, change: JSON.stringify(change) }, randomUUID()];
    await db.sql(`INSERT INTO "event_seal" VALUES (${position}, 1, '${batch}', '${amendment.change}')`);
    await forge({
      entity: '$rowkit',
      rowId: 'seal',
      event,
      actor: 'eve',
      details: JSON.stringify({ batch, count: 1, hash: batchHash([amendment]) }),
    });
  }

  beforeEach(async () => {
    feed = feedOf(db.ds, 'Event');
    await withEventContext({ actor: 'ann' }, async () => {
      await db.manager.insert('Account', { id: 1, owner: 'Mieke', balance: 100 });
      await db.manager.update('Account', 1, { balance: 20 });
      await db.manager.update('Account', 1, { balance: 30 });
      await db.manager.insert('Account', { id: 2, owner: 'Bo' });
    });
    await moment();
    digest = JSON.parse(JSON.stringify(await feed.digest()));
  });

  it('covers what had committed, and counts what has come since', async () => {
    await db.manager.update('Account', 2, { balance: 1 });
    expect(digest).to.include({ version: 1, position: 4 });
    expect(await verify()).to.deep.equal({ events: 4, unsealed: 1, problems: [], records: [], late: [] });
    expect((await db.history('Account').events(1))[0]).to.not.have.property('seal');
  });

  it('lists each erasure and prune since the digest, with its actor', async () => {
    const history = db.history('Account');
    await withEventContext({ actor: 'privacy' }, () => history.erase(2).then(() => eraseActor(db.ds, 'ann')));
    await withEventContext({ actor: 'cron' }, () => history.prune({ before: FUTURE }));
    await history.erase(1, { dryRun: true });
    await rolledBack(db.ds, (manager) => historyOf(manager, 'Account').erase(1));
    const { problems, records } = await verify();
    expect(problems).to.deep.equal([]);
    expect(
      records.map(({ kind, actor, events, entities, positions }) => [kind, actor, events, entities, positions]),
    ).to.deep.equal([
      ['erase', 'privacy', 1, ['account'], [4, 4]],
      ['erase', 'privacy', 3, ['account'], [1, 3]],
      ['prune', 'cron', 3, ['account'], [1, 3]],
    ]);
    expect((await feed.verifySeal({ digests: [await feed.digest()] })).records).to.deep.equal([]);
  });

  it("keeps nothing of an erased value's salt", async () => {
    const before = await at(1);
    const salt = saltsOf(before)[slotsOf(before).findIndex(([, value]) => value === 'Mieke')];
    await db.history('Account').erase(1, { properties: ['owner'] });
    const { events, amendments } = await readTables(db);
    expect(JSON.stringify([events.filter(({ seal }) => seal).map(saltsOf), events, amendments]))
      .to.not.include(salt)
      .and.not.include('Mieke');
    expect(await found()).to.deep.equal([]);
  });

  describe('finds an editor', () => {
    it('who computes every hash anew', async () => {
      await set(2, `"details" = '{"balance":90}'`);
      const row = await at(2);
      await set(2, `"seal" = '${sealOf(bodyOf(row, commitmentsOf(row)), saltsOf(row))}'`);
      await db.sql(
        `UPDATE "event_feed" SET "note" = '${chainOf(await readTables(db), 4)[4]}' WHERE "name" = '$sealed'`,
      );
      expect((await feed.verifySeal()).problems).to.deep.equal([]);
      expect(await found()).to.deep.equal(['digest 4']);
    });

    it('who lets the library seal it all again', async () => {
      await db.sql('DELETE FROM "event" WHERE "position" = 3');
      await db.sql('UPDATE "event" SET "position" = NULL, "seal" = NULL');
      await db.sql('DELETE FROM "event_feed"');
      await db.manager.update('Account', 2, { balance: 1 });
      await feed.digest();
      expect(await found()).to.deep.equal(['digest 4']);
    });

    it('who cuts off the end', async () => {
      await db.sql('DELETE FROM "event" WHERE "position" > 2');
      await db.sql('UPDATE "event_feed" SET "position" = 2');
      expect((await found())[0]).to.equal('missing 3');
    });

    it('who swaps two events', async () => {
      await set(2, '"position" = 99');
      await set(3, '"position" = 2');
      await set(99, '"position" = 3');
      expect(await found())
        .to.include('digest 4')
        .and.include('changed 2');
    });

    it('who puts an event in before others, or backdates one', async () => {
      await forge({ id: -5, details: '{"balance":1}', triggeredOn: '2001-01-01 00:00:00.000' });
      expect(await found()).to.deep.equal(['changed 1']);
      await db.sql('DELETE FROM "event" WHERE "id" = -5');
      await forge({ details: '{"balance":1}', triggeredOn: '2001-01-01 00:00:00.000' });
      await forge({ rowId: '9', event: 'insert', details: '{"id":9}', triggeredOn: '2001-01-01 00:00:00.000' });
      await feed.digest();
      expect(await found()).to.deep.equal(['changed 5']);
      expect((await verify()).late.map(({ rowId }) => rowId)).to.deep.equal(['1', '9']);
    });

    it('who puts an event of another kind in before others, which is listed as late', async () => {
      await forge({ id: -5, event: 'approved' });
      expect((await verify()).late.map(({ id }) => id)).to.deep.equal([-5]);
    });

    it('who writes an erased mark and an erase event', async () => {
      await set(2, `"details" = '{"balance":{"$rowkit":"erased"}}'`);
      await forge({ event: 'erase', details: '{"properties":["balance"]}' });
      expect(await found()).to.deep.equal(['changed 2']);
    });

    for (const [value, isErasure] of [
      ['90', false],
      ['{"$rowkit":"json","text":"90"}', false],
      ['{"$rowkit":"erased"}', true],
    ] as const)
      it(`who dresses the value ${value} as an erasure, with amendments and a record`, async () => {
        const before = await at(2);
        await set(2, `"details" = '{"balance":${value}}'`);
        const after = await at(2);
        const salts = saltsOf(before).with(
          slotsOf(before).findIndex(([path]) => path[0] === 'details'),
          newSalt(),
        );
        const [old, now] = [commitmentsOf(before), commitmentsOf(after, salts)];
        await set(2, `"seal" = '${sealOf(bodyOf(before, old), salts)}'`);
        await amend(2, {
          kind: 'erased',
          entity: 'account',
          dropped: old.filter((each) => !now.includes(each)),
          added: now.filter((each) => !old.includes(each)),
        });
        expect(await found()).to.deep.equal(isErasure ? [] : ['changed 2']);
        expect((await verify()).records)
          .to.have.length(1)
          .and.have.nested.property('0.actor', 'eve');
      });

    it('who removes an event with an amendment, and no record or one that is older', async () => {
      await db.history('Account').erase(2);
      digest = await feed.digest();
      const [row, { amendments }] = [await at(2), await readTables(db)];
      await db.sql('DELETE FROM "event" WHERE "position" = 2');
      const change = JSON.stringify({ kind: 'removed', entity: 'account', body: bodyOf(row, commitmentsOf(row)) });
      await db.sql(`INSERT INTO "event_seal" VALUES (2, 1, '${amendments[0].batch}', '${change}')`);
      expect(await found()).to.deep.equal(['changed 2']);
      await db.sql(`UPDATE "event_seal" SET "batch" = '', "change" = '{"kind":"void"}' WHERE "position" = 2`);
      expect(await found()).to.deep.equal([`digest ${digest.position}`]);
    });

    it('who edits a checkpoint', async () => {
      await db.ds.transaction(async (manager) => {
        for (let count = 0; count < 32; count++) await manager.increment('Account', { id: 1 }, 'balance', 1);
      });
      await db.history('Account').rebuildCheckpoints();
      digest = await feed.digest();
      expect(await found()).to.deep.equal([]);
      await db.sql(
        `UPDATE "event" SET "checkpoint" = '{"id":1,"owner":"Eve","balance":59}' WHERE "checkpoint" IS NOT NULL`,
      );
      expect(await found()).to.deep.equal(['changed 33']);
      await db.history('Account').rebuildCheckpoints();
      expect(await found()).to.deep.equal([]);
    });

    it('who hides later events from stateAt behind a true checkpoint', async () => {
      await db.sql('UPDATE "event" SET "id" = -9 WHERE "position" = 1');
      await db.sql('UPDATE "event" SET "position" = NULL, "seal" = NULL');
      await db.sql('DELETE FROM "event_feed"');
      digest = await feed.digest();
      await forge({ id: -5, event: 'note', checkpoint: (await at(1)).details.replace('{', '{"$format2":{},') });
      expect((await verify()).problems)
        .to.have.nested.property('0.message')
        .that.includes('checkpoint on event -5');
    });

    it('who makes stateAt start from an empty checkpoint', async () => {
      await set(2, `"checkpoint" = 'null'`);
      expect(await found()).to.deep.equal(['changed 2']);
    });

    it('who brings back what was erased', async () => {
      const { details, seal } = await at(1);
      await db.history('Account').erase(1, { properties: ['owner'] });
      digest = await feed.digest();
      await db.sql('DELETE FROM "event_seal"');
      await db.sql(`INSERT INTO "event_feed" ("name", "position") VALUES ('$archived', 6)`);
      await db.manager.query(
        db.quoted(`UPDATE "event" SET "details" = '${details}', "seal" = '${seal}' WHERE "position" = 1`),
      );
      expect(await found()).to.deep.equal(['changed 6']);
    });

    if (db.family === 'sqlite')
      for (const edit of [
        'triggeredOn = CAST(triggeredOn AS BLOB)',
        'details = CAST(details AS BLOB)',
        `triggeredOn = replace(triggeredOn, ' ', 'T') || 'Z'`,
      ])
        it(`who sets ${edit}`, async () => {
          await set(2, edit);
          expect(await found()).to.include('changed 2');
        });

    it('whose edit is then erased, and does not let prune destroy it', async () => {
      await set(2, `"details" = '{"balance":90}'`);
      await refused(db.history('Account').prune({ before: FUTURE }), 'SEAL_BROKEN', 'position 2');
      await db.history('Account').erase(1);
      expect(await found()).to.deep.equal(['digest 4']);
    });
  });

  it('gives a row that is older than its history no checkpoint, and a snapshot from backfill', async () => {
    await withoutHistory(() => db.manager.insert('Account', { id: 3, owner: 'Old' }));
    await db.ds.transaction(async (manager) => {
      for (let count = 0; count < 33; count++) await manager.increment('Account', { id: 3 }, 'balance', 1);
    });
    await db.history('Account').rebuildCheckpoints();
    await db.history('Account').backfill();
    expect((await db.story('Account', 3)).at(-1)).to.satisfy(
      ([event, { owner }]) => event === 'snapshot' && owner === 'Old',
    );
    expect([await db.sql('SELECT "id" FROM "event" WHERE "checkpoint" IS NOT NULL'), await found()]).to.deep.equal([
      [],
      [],
    ]);
  });

  it('shows the erasure and the prune of an instance that does not know of it', async () => {
    const old = historyOf(await db.join({ entities: sealedApp({ feed: {} }) }), 'Account');
    await old.erase(2, { properties: ['owner'] });
    expect(await found()).to.deep.equal(['changed 4']);
    await old.prune({ before: FUTURE });
    expect(await found())
      .to.include('missing 1')
      .and.include('changed 3');
  });

  it('seals what such an instance has numbered, and passes over what it has pruned', async () => {
    const old = await db.join({ entities: sealedApp({ feed: {} }) });
    await old.manager.insert('Account', { id: 3 });
    await old.manager.insert('Account', { id: 4 });
    await feedOf(old, 'Event').read({ after: 4 });
    await historyOf(old, 'Account').erase(3);
    const later = await feed.digest();
    expect(await feed.verifySeal({ digests: [later, digest] })).to.deep.include({ events: 6, problems: [] });
    expect(chainOf(await readTables(db), 7)[7]).to.equal(later.hash);
  });

  it('holds after a nullable column is added to the event entity', async () => {
    const next = await db.join({
      entities: sealedApp({ columns: { ticket: { type: 'int', nullable: true } } }),
      synchronize: true,
    });
    await historyOf(next, 'Account').record(1, 'called', { ticket: 7 } as never);
    const own = feedOf(next, 'Event');
    const digests = [digest, await own.digest()];
    expect((await own.verifySeal({ digests })).problems).to.deep.equal([]);
    await set(5, '"ticket" = 8');
    expect((await own.verifySeal({ digests })).problems).to.have.nested.property('0.position', 5);
    await db.ds.synchronize();
  });

  it('refuses an edit through TypeORM', async () => {
    const [event] = await db.history('Account').events(1);
    await refused(db.manager.save('Event', { ...event, actor: 'eve' }), 'UNSUPPORTED_WRITE', 'sealed');
    await refused(
      withoutHistory(() => db.manager.update('Event', event.id, { details: {} })),
      'UNSUPPORTED_WRITE',
      'sealed',
    );
    await refused(db.manager.delete('Event', event.id), 'UNSUPPORTED_WRITE', 'sealed');
    await refused(db.manager.clear('Event'), 'UNSUPPORTED_WRITE', 'sealed');
    expect(await found()).to.deep.equal([]);
  });

  it("verifies an archive against the same digests, and does not take the app's prune as leave to edit it", async () => {
    const archive = await db.fresh({ entities: [(db.ds.options.entities as never[])[0]], subscribers: [] });
    const archiver = await feed.archiveTo(archive);
    await archiver.caughtUp();
    await db.history('Account').prune({ before: FUTURE });
    await withEventContext({ actor: 'privacy' }, () => db.history('Account').erase(1, { properties: ['owner'] }));
    await archiver.caughtUp().finally(() => archiver.stop());
    const own = feedOf(archive, 'Event');
    const { problems, records } = await own.verifySeal({ digests: [digest] });
    expect([problems, records.filter(({ positions }) => positions.length > 0).map(({ actor }) => actor)]).to.deep.equal(
      [[], ['privacy']],
    );
    await refused(own.digest(), 'INVALID_CONFIGURATION', 'archive');
    await db.sql('DELETE FROM "event" WHERE "position" = 2', archive);
    const { batch, change } = (await readTables(db)).amendments.find(({ position }) => position === 2);
    await db.sql(`INSERT INTO "event_seal" VALUES (2, 1, '${batch}', '${change}')`, archive);
    expect((await feed.verifySeal({ digests: [digest], archive })).problems).to.have.nested.property('0.position', 2);
  });

  it('refuses what is no digest, a feed with no seal, and a foreign key that would edit events', async () => {
    await refused(feed.verifySeal({ digests: [{ ...digest, hash: 'x' }] }), 'INVALID_ARGUMENT', 'Digest 1');
    await refused(feed.verifySeal({ digests: digest as never }), 'INVALID_ARGUMENT', 'no array');
    await refused(feed.verifySeal({ digests: [{ ...digest, version: 2 }] }), 'UNKNOWN_FORMAT');
    await refused(
      feedOf(await db.join({ entities: sealedApp({ feed: {} }) }), 'Event').digest(),
      'INVALID_CONFIGURATION',
      'sealed: true',
    );
    const relations = { tag: { type: 'many-to-one', target: 'Tag', onDelete: 'SET NULL' } };
    await refused(db.join({ entities: sealedApp({ relations }) }), 'INVALID_CONFIGURATION', 'foreign key');
  });
});
