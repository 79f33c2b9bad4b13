import { expect } from 'chai';
import { Column, Entity, PrimaryColumn, VersionColumn } from 'typeorm';
import { BeforeColumnChange, RowEvent, Tracked, undoTransaction } from 'typeorm-rowkit';
import { failure, moment, onEachDatabase, refused } from '../../support/database';

let onRename = () => undefined;

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { redact: [] })
class User {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { unique: true }) name: string;
  @Column('varchar', { select: false, default: 'hash' }) password: string;
  @VersionColumn() version: number;

  @BeforeColumnChange('name') renamed() {
    onRename();
  }
}

@Entity()
@Tracked(() => Event, { ignore: ['hits'] })
class Link {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) hits: number;
}

onEachDatabase('revert and undo', [Event, User, Link], (db) => {
  const users = () => db.history(User);
  const last = async () => (await db.manager.find(Event, { order: { id: 'DESC' }, take: 1 }))[0].transactionId;
  const rename = (name: string) => db.manager.update(User, 1, { name }).then(last);
  const everything = async () => [await db.manager.find(User), await db.manager.count(Event)];
  let then: Date;
  beforeEach(async () => {
    onRename = () => undefined;
    await db.manager.insert(User, { id: 1, name: 'Al' });
    then = await moment();
  });

  it('take an ignored column for a value that was never recorded', async () => {
    await db.manager.insert(Link, { id: 1, hits: 7 });
    await db.manager.delete(Link, 1);
    await refused(undoTransaction(db.ds, await last()), 'VALUE_NOT_RECORDED', 'hits');
    await undoTransaction(db.ds, await last(), { skipUnrecorded: true });
    expect(await db.manager.findOneBy(Link, { id: 1 })).to.include({ hits: 0 });
  });

  it('see a conflict in a later change whose value came back', async () => {
    const first = await rename('Bo');
    await rename('Cy');
    await rename('Bo');
    await refused(undoTransaction(db.ds, first), 'UNDO_CONFLICT', 'name');
  });

  it('go back through several transactions, newest first', async () => {
    const [first, second] = [await rename('Bo'), await rename('Cy')];
    await undoTransaction(db.ds, second);
    await undoTransaction(db.ds, first);
    expect(await db.manager.findOneBy(User, { id: 1 })).to.include({ name: 'Al', version: 5 });
  });

  it('never give one version number to two states', async () => {
    await rename('Bo');
    await db.manager.delete(User, 1);
    await undoTransaction(db.ds, await last());
    expect(await db.manager.findOneBy(User, { id: 1 })).to.include({ name: 'Bo', version: 2 });
    await db.manager.delete(User, 1);
    expect(await users().revert(1, then)).to.include({ name: 'Al', version: 3 });
  });

  it('return what find would', async () => {
    await db.manager.update(User, 1, { password: 'other' });
    expect(await users().revert(1, then)).to.deep.equal(await db.manager.findOneBy(User, { id: 1 }));
    expect(await db.manager.countBy(User, { password: 'hash' })).to.equal(1);
  });

  it('change nothing in a dry run, which ends as the real run does', async () => {
    const renaming = await rename('Bo');
    const before = await everything();
    expect(await users().revert(1, then, { dryRun: true })).to.include({ name: 'Al' });
    expect(await undoTransaction(db.ds, renaming, { dryRun: true })).to.include({ updated: 1 });
    expect(await everything()).to.deep.equal(before);
    await db.manager.insert(User, { id: 2, name: 'Al' });
    for (const run of [
      (dryRun) => users().revert(1, then, { dryRun }),
      (dryRun) => undoTransaction(db.ds, renaming, { dryRun }),
    ])
      expect((await failure(run(true))).message).to.equal((await failure(run(false))).message);
  });

  it('commit nothing once their signal is aborted', async () => {
    const renaming = await rename('Bo');
    const before = await everything();
    for (const run of [
      (signal) => users().revert(1, then, { signal }),
      (signal) => undoTransaction(db.ds, renaming, { signal }),
    ]) {
      const controller = new AbortController();
      onRename = () => controller.abort();
      expect((await failure(run(controller.signal))).name).to.equal('AbortError');
    }
    expect(await everything()).to.deep.equal(before);
  });
});
