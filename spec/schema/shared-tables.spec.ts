import { expect } from 'chai';
import { ChildEntity, Column, Entity, PrimaryColumn, TableInheritance } from 'typeorm';
import { AfterColumnChange, FsColumn, RowEvent, type StoredFile, Tracked, undoTransaction } from 'typeorm-rowkit';
import { FUTURE, moment, onEachDatabase, refused } from '../support/database';
import { bytes, contentsIn } from '../support/files';
import { scratch } from '../support/servers';

let root: string;

@Entity()
class Event extends RowEvent {}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
@Tracked(() => Event)
class Shape {
  @PrimaryColumn('int') id: number;
}

class Size {
  @Column('int', { nullable: true }) width: number;
}

@ChildEntity()
class Circle extends Shape {
  @Column(() => Size, { prefix: 'circle' }) size: Size;
}

@ChildEntity()
class Square extends Shape {
  @Column(() => Size, { prefix: 'square' }) size: Size;
}

@Entity('member')
@Tracked(() => Event, { redact: ['pin'] })
class Member {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) name: string;
  @Column('varchar', { default: '' }) pin: string;
  @Column('int', { default: 0 }) level: number;
  @FsColumn({ path: () => root, nullable: true }) photo: StoredFile;

  @AfterColumnChange('level') promoted() {
    throw new Error('The hook ran.');
  }
}

@Entity('member', { synchronize: false })
@Tracked(() => Event, { name: 'login' })
class Login {
  @PrimaryColumn('int', { name: 'id' }) number: number;
  @Column('varchar', { name: 'name' }) handle: string;
  @Column('varchar', { name: 'pin' }) code: string;
  @Column('int', { default: 0 }) level: number;
}

onEachDatabase('child entities with one property for different columns', [Event, Shape, Circle, Square], (db) => {
  const stored = () => db.sql('SELECT "circleWidth" AS "radius", "squareWidth" AS "side" FROM "shape" ORDER BY "id"');

  it('each keep their own column through writes, revert and undo', async () => {
    await db.manager.save([
      db.manager.create(Circle, { id: 1, size: { width: 5 } }),
      db.manager.create(Square, { id: 2, size: { width: 8 } }),
    ]);
    const [then, original] = [await moment(), await stored()];
    await db.manager.update(Circle, 1, { size: { width: 6 } });
    await db.manager.update(Square, 2, { size: { width: 9 } });
    expect((await db.story(Square, 2))[1]).to.deep.equal(['update', { 'size.width': 9 }]);
    expect(await db.history(Shape).stateAt(1, FUTURE)).to.deep.include({ size: { width: 6 } });
    await db.history(Circle).revert(1, then);
    await db.history(Shape).revert(2, then);
    expect(await stored()).to.deep.equal(original);
    await db.manager.delete(Shape, [1, 2]);
    await undoTransaction(db.ds, (await db.history(Shape).events(1)).at(-1).transactionId);
    expect(await stored()).to.deep.equal([
      { radius: 5, side: null },
      { radius: null, side: 8 },
    ]);
    await db.expectAgreement(Shape, Circle, Square);
  });
});

onEachDatabase('two entities on one table', [Event, Member, Login], (db) => {
  beforeEach(async () => {
    root = scratch();
    await db.manager.insert(Member, { id: 1, name: 'Al', pin: 'hush-hush', photo: bytes('face') });
  });

  it('both record a write through either, and neither records what one redacts', async () => {
    await db.manager.update(Login, 1, { handle: 'Bo', code: 'top-secret' });
    expect((await db.story(Member, 1))[1]).to.deep.equal(['update', { name: 'Bo', pin: { $rowkit: 'redacted' } }]);
    expect(await db.names(Login, 1)).to.deep.equal(['insert', 'update']);
    expect(JSON.stringify(await db.manager.find(Event))).not.to.match(/hush|secret/);
    await db.expectAgreement(Member, Login);
  });

  it('let the file go with a delete through the other', async () => {
    await db.manager.delete(Login, 1);
    expect([await db.names(Member, 1), contentsIn(root)]).to.deep.equal([['insert', 'delete'], []]);
  });

  it('refuse a write that would skip the hooks of the other', async () => {
    await refused(db.manager.update(Login, 1, { level: 2 }), 'UNSUPPORTED_WRITE', 'Member');
    expect(await db.manager.countBy(Member, { level: 0 })).to.equal(1);
  });
});
