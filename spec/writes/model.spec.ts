import { expect } from 'chai';
import fc from 'fast-check';
import {
  Column,
  DeleteDateColumn,
  Entity,
  In,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type EntityManager,
} from 'typeorm';
import {
  AfterColumnChange,
  FsColumn,
  historyOf,
  JsonColumn,
  RowEvent,
  RowkitError,
  type StoredFile,
  Tracked,
  undoTransaction,
} from 'typeorm-rowkit';
import { collect, FUTURE, moment, onEachDatabase, rolledBack } from '../support/database';
import { bytes, filesIn } from '../support/files';
import { capture, scratch } from '../support/servers';

let root: string;
/** What hooks have been told, once it has been committed. */
let heard: string[];

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Team {
  @PrimaryColumn('int') id: number;
  @Column('int', { nullable: true, unique: true }) code: number;
  @JsonColumn({ nullable: true }) data: unknown;
  @FsColumn({ path: () => root, nullable: true, keepInHistory: true }) badge: StoredFile;
  @ManyToOne(() => Team, { onDelete: 'SET NULL' }) rival: Team;
  @OneToMany(() => Player, (player) => player.team, { cascade: true }) players: Player[];
}

@Entity()
@Tracked(() => Event)
class Player {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) score: number;
  @Column('varchar', { nullable: true }) name: string;
  @DeleteDateColumn({ precision: 3 }) deletedAt: Date;
  @ManyToOne(() => Team, (team) => team.players, { onDelete: 'CASCADE', onUpdate: 'CASCADE' }) team: Team;
  @ManyToMany(() => Team) @JoinTable({ name: 'follows' }) follows: Team[];

  @AfterColumnChange('score') scored(from: number, to: number, { afterCommit }) {
    afterCommit(() => heard.push(`${this.id}: ${from} → ${to}`));
  }
}

@Entity()
class Photo {
  @PrimaryColumn('int') id: number;
  @Column('varchar') text: string;
  @FsColumn({ path: () => root }) file: StoredFile;
  @ManyToOne(() => Team, { onDelete: 'CASCADE', onUpdate: 'CASCADE' }) team: Team;
}

const ref = (id) => (id % 4 === 0 ? null : { id });
const builder = (manager: EntityManager) => manager.createQueryBuilder();

/** Every kind of write, from three small numbers. Many of them run into a constraint, which is part of the test. */
const WRITES: Record<string, (manager: EntityManager, a: number, b: number, c: number) => Promise<unknown>> = {
  saveTeam: (m, a, b, c) => m.save(Team, { id: a, data: { b }, rival: ref(c) }),
  saveTeamWithPlayers: (m, a, b, c) =>
    m.save(Team, { id: a, players: [...new Set([b, c])].map((id) => ({ id, score: a })) }),
  savePlayers: (m, a, b, c) =>
    m.save(
      Player,
      [
        { id: a, score: c },
        { id: b, name: `n${c}` },
      ],
      { chunk: c % 3 },
    ),
  saveFollows: (m, a, b, c) => m.save(Player, { id: a, follows: [...new Set([b, c])].map((id) => ({ id })) }),
  insertTeams: (m, a, b, c) =>
    m.insert(Team, [
      { id: a, code: c },
      { id: b, badge: bytes(`badge ${c}`) },
    ]),
  ignorePlayers: (m, a, b, c) =>
    builder(m)
      .insert()
      .into(Player)
      .values([a, b, c].map((id) => ({ id, score: c })))
      .orIgnore()
      .updateEntity(false)
      .execute(),
  upsertPlayers: (m, a, b, c) =>
    m.upsert(
      Player,
      [
        { id: a, score: b },
        { id: c, score: a },
      ],
      ['id'],
    ),
  upsertNames: (m, a, b, c) =>
    m.upsert(
      Player,
      [a, b, c].map((id) => ({ id, name: `u${c}` })),
      ['id'],
    ),
  upsertByCode: (m, a, b, c) =>
    builder(m)
      .insert()
      .into(Team)
      .values({ id: a, code: b, data: [c] })
      .orUpdate(c % 2 ? ['data'] : ['id', 'data'], ['code'])
      .execute(),
  upsertPhoto: (m, a, b, c) =>
    m.upsert(Photo, { id: a, text: `photo ${b}${c}`, file: bytes(`photo ${b}${c}`), team: ref(c) }, ['id']),
  updatePhotos: (m, a, b, c) => m.update(Photo, { id: In([a, b]) }, { text: `bulk ${c}`, file: bytes(`bulk ${c}`) }),
  updateBadges: (m, a, b, c) => m.update(Team, { id: In([a, b]) }, { badge: c % 3 ? bytes(`badge ${c}`) : null }),
  updateWhere: (m, a, b) =>
    builder(m)
      .update(Player)
      .set({ name: `w${b}`, team: ref(b) })
      .where('score >= :a', { a })
      .execute(),
  increment: (m, a, b, c) => m.increment(Player, { id: In([a, b]) }, 'score', c - 2),
  rekeyTeam: (m, a, b) => m.update(Team, a, { id: b }),
  rekeyPlayer: (m, a, b) => m.update(Player, a, { id: b }),
  softDelete: (m, a) => m.softDelete(Player, a),
  restore: (m, a, b) => m.restore(Player, [a, b]),
  deleteTeam: (m, a) => m.delete(Team, a),
  removePlayer: (m, a) => m.remove(Player, { id: a }),
  deletePhoto: (m, a) => m.delete(Photo, a),
  follow: (m, a, b) => builder(m).relation(Player, 'follows').of(a).add(b),
  unfollow: (m, a, b, c) => builder(m).relation(Player, 'follows').of(a).remove([b, c]),
  clearPhotos: (m) => m.clear(Photo),
};

/** Triggers record these too. They leave files and columns with hooks alone, which only TypeORM's writes look after. */
const RAW_WRITES: Record<string, (a: number, b: number, c: number) => string> = {
  rawRename: (a, b) => `UPDATE player SET name = 'raw ${b}' WHERE id >= ${a}`,
  rawInsert: (a, b, c) => `INSERT INTO player (id, score) VALUES (${a}, ${c}), (${b}, ${a})`,
  rawDelete: (a, b) => `DELETE FROM player WHERE id IN (${a}, ${b})`,
  rawRekey: (a, b) => `UPDATE team SET id = ${b} WHERE id = ${a}`,
  rawFollow: (a, b) => `INSERT INTO follows VALUES (${a}, ${b})`,
  rawData: (a, b) => `UPDATE team SET data = '{"raw": ${b}}' WHERE id <= ${a}`,
};
for (const [name, sql] of capture === 'triggers' ? Object.entries(RAW_WRITES) : [])
  WRITES[name] = (m, a, b, c) => m.query(sql(a, b, c));

const small = fc.integer({ min: 1, max: 5 });
const write = fc.record({ name: fc.constantFrom(...Object.keys(WRITES)), args: fc.tuple(small, small, small) });
const { step } = fc.letrec((tie) => ({
  step: fc.oneof({ maxDepth: 2 }, { arbitrary: write, weight: 4 }, { arbitrary: tie('transaction'), weight: 1 }),
  transaction: fc.record({ commits: fc.boolean(), steps: fc.array(tie('step'), { minLength: 1, maxLength: 4 }) }),
}));
const chore = fc.record({
  chore: fc.constantFrom('revert', 'undo', 'undo', 'prune', 'raw'),
  args: fc.tuple(small, fc.nat(50)),
});
const script = fc.array(fc.oneof({ arbitrary: step, weight: 4 }, { arbitrary: chore, weight: 1 }), {
  minLength: 20,
  maxLength: 30,
});

function tolerate(error) {
  const expected = error.name === 'QueryFailedError' && /constraint|duplicate|a second time/i.test(error.message);
  if (!expected) throw error;
}

async function perform(manager: EntityManager, { name, args, commits, steps }) {
  // A write that does not involve the library has no savepoint, so each gets one here.
  if (name && manager.queryRunner)
    return manager.transaction((inner) => WRITES[name](inner, ...(args as [1, 1, 1]))).catch(tolerate);
  if (name) return WRITES[name](manager, ...(args as [1, 1, 1])).catch(tolerate);
  const all = async (inner) => {
    for (const each of steps) await perform(inner, each);
  };
  await (commits ? manager.transaction(all) : rolledBack(manager, all));
}

onEachDatabase('random sequences of writes', [Event, Team, Player, Photo], (db) => {
  const plain = (value) => JSON.parse(JSON.stringify(value ?? null));
  const byId = (rows) => Object.fromEntries(rows.map((row) => [row.id, plain(row)]));
  const IDS = [1, 2, 3, 4, 5];

  async function tables() {
    const load = (entity, relation) =>
      db.manager.find(entity, { withDeleted: true, loadRelationIds: { relations: [relation], disableMixedMap: true } });
    const rows = async (entity, relation) =>
      byId(
        (await load(entity, relation)).map((row) => ({ ...row, [relation]: row[relation]?.id ? row[relation] : null })),
      );
    const follows = (await db.sql('SELECT "playerId", "teamId" FROM "follows"'))
      .map(({ playerId, teamId }) => `${playerId}-${teamId}`)
      .sort();
    return { Team: await rows(Team, 'rival'), Player: await rows(Player, 'team'), follows };
  }

  async function expectStates(when, expected) {
    for (const entity of [Team, Player]) {
      for (const id of IDS)
        expect(plain(await db.history(entity).stateAt(id, when)), `${entity.name} ${id}`).to.deep.equal(
          expected[entity.name][id] ?? null,
        );
    }
  }

  async function expectFiles() {
    const stored = filesIn(root);
    const photos = await db.manager.find(Photo);
    for (const { file, text } of photos) expect(stored[file.key]).to.equal(text);
    const badges = (await db.manager.findBy(Event, { entity: 'team' }))
      .flatMap(({ details, previous }) => [details?.badge, previous?.badge])
      .filter(Boolean);
    expect(Object.keys(stored)).to.have.members([...new Set([...photos.map(({ file }) => file.key), ...badges])]);
  }

  async function run(steps) {
    await db.reset();
    [root, heard] = [scratch(), []];
    await db.manager.insert(Team, [{ id: 1 }, { id: 2 }, { id: 3 }]);
    let past = [{ when: await moment(), tables: await tables() }];
    const lastId = async () => (await db.manager.maximum(Event, 'id')) ?? 0;
    const newEvents = (id) =>
      db.manager.createQueryBuilder(Event, 'e').where('e.id > :id', { id }).orderBy('e.id').getMany();
    let undoable: { id: string; before } | undefined;

    for (const each of steps) {
      const [before, mark] = [past.at(-1).tables, await lastId()];
      const [id, pick] = each.args ?? [];
      const then = past[pick % past.length];
      heard = [];
      if (each.chore === 'revert' && then.tables.Player[id]) {
        const reverted = await db.history(Player).revert(id, then.when).catch(tolerate);
        if (reverted) expect((await tables()).Player[id]).to.deep.equal(then.tables.Player[id]);
      } else if (each.chore === 'undo' && undoable) {
        const photos = (await db.manager.find(Photo, { loadRelationIds: true })).some(({ team }) => team);
        // An untracked photo rightly keeps its team from being deleted.
        const blocked = (error) =>
          expect(photos && error instanceof RowkitError && error.message, error.stack).to.include('Photo');
        const result = await undoTransaction(db.ds, undoable.id).catch((error) => void blocked(error));
        expect(await tables()).to.deep.equal(result ? undoable.before : before);
      } else if (each.chore === 'prune') {
        for (const entity of [Team, Player]) await db.history(entity).prune({ before: then.when });
        past = past.slice(past.indexOf(then));
      } else if (each.chore === 'raw') {
        await db.sql(`UPDATE "player" SET "name" = 'raw ${mark}' WHERE "id" <= ${id}`);
        const changed = IDS.filter(
          (other) => other <= id && before.Player[other] && before.Player[other].name !== `raw ${mark}`,
        );
        expect(
          (await db.history(Player).verify({ repair: true })).findings.map(({ rowId }) => Number(rowId)),
        ).to.deep.equal(changed);
      } else if (!each.chore) {
        await perform(db.manager, each);
      }

      const [now, events] = [await tables(), await newEvents(mark)];
      await expectStates(FUTURE, now);
      await expectFiles();
      const scores = events.filter(({ entity, previous }) => entity === 'player' && previous && 'score' in previous);
      if (each.chore !== 'undo')
        expect(heard).to.deep.equal(
          scores.map(({ rowId, previous, details }) => `${rowId}: ${previous.score} → ${details.score}`),
        );
      const follows = new Set(before.follows);
      for (const { event, rowId, details } of events.filter(
        ({ entity, event }) => entity === 'player' && event.endsWith('link'),
      )) {
        expect(follows.has(`${rowId}-${details.key.id}`)).to.equal(event === 'unlink');
        follows[event === 'link' ? 'add' : 'delete'](`${rowId}-${details.key.id}`);
      }
      expect([...follows].sort()).to.deep.equal(now.follows);
      if (events.length > 0 || each.chore === 'prune') undoable = events[0] && { id: events[0].transactionId, before };
      past.push({ when: await moment(), tables: now });
    }

    for (const { when, tables: expected } of past) {
      await expectStates(when, expected);
      for (const entity of [Team, Player])
        expect(byId(await collect(historyOf(db.ds, entity).allAt(when, { batchSize: 2 })))).to.deep.equal(
          expected[entity.name],
        );
    }
    await db.expectAgreement(Team, Player);
  }

  it('keep history, hooks and files in step with the tables', function () {
    const numRuns = Number(process.env.ROWKIT_MODEL_RUNS ?? 8);
    this.timeout(numRuns * 20_000);
    return fc.assert(fc.asyncProperty(script, run), {
      seed: Number(process.env.ROWKIT_MODEL_SEED ?? 2026),
      numRuns,
      endOnFailure: true,
      includeErrorInReport: true,
    });
  });
});
