import { createServer } from 'node:http';
import { expect } from 'chai';
import request from 'supertest';
import { Entity, PrimaryColumn } from 'typeorm';
import { FsColumn, JsonColumn, MemoryStorage, RowEvent, StoredFile, Tracked } from 'typeorm-rowkit';
import { createViewer } from 'typeorm-rowkit/viewer';
import { moment, onEachDatabase } from '../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event, { redact: [] })
class Person {
  @PrimaryColumn('int') id: number;
  @JsonColumn({ nullable: true }) info: { name: string };
  @FsColumn({ storage: new MemoryStorage(), info: 'info', keepInHistory: true, nullable: true, select: false })
  scan: StoredFile;
}

onEachDatabase('the info of a file that is hidden or erased', [Event, Person], (db) => {
  let then: Date;
  const scan = (originalName) => ({ scan: StoredFile.from(Buffer.from(originalName), { originalName }) });
  const load = () => db.manager.findOne(Person, { where: { id: 1 }, select: { id: true, info: true, scan: true } });
  beforeEach(async () => {
    await db.manager.insert(Person, { id: 1, ...scan('passport.txt') });
    then = await moment();
    await db.manager.update(Person, 1, scan('other.txt'));
  });

  it('is not shown by the viewer', async () => {
    const { text } = await request(createServer(createViewer(db.ds, { authorize: () => true })))
      .get('/')
      .expect(200);
    expect(text).to.include('info').and.not.include('passport');
  });

  it('is erased with its file, and a revert then leaves both', async () => {
    await db.history(Person).erase(1, { properties: ['scan'] });
    expect(JSON.stringify(await db.sql('SELECT * FROM "event"'))).not.to.include('passport');
    await db.history(Person).revert(1, then);
    const { info, scan } = await load();
    expect([info.name, await scan.text()]).to.deep.equal(['other.txt', 'other.txt']);
  });

  it("is never another file's after a revert", async () => {
    await db.history(Person).erase(1, { properties: ['info'] });
    await db.history(Person).revert(1, then);
    const { info, scan } = await load();
    expect([info, await scan.text()]).to.deep.equal([null, 'passport.txt']);
  });
});
