import { expect } from 'chai';
import {
  BaseEntity,
  ChildEntity,
  Column,
  DefaultNamingStrategy,
  Entity,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { historyOf, RowEvent, Tracked } from 'typeorm-rowkit';
import { collect, FUTURE, onEachDatabase, refused } from '../../support/database';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Big {
  @PrimaryColumn('bigint') id: string;
  @Column('int') n: number;
}

@Entity()
@Tracked(() => Event)
class Unique {
  @PrimaryGeneratedColumn('uuid') id: string;
  @Column('int') n: number;
}

@Entity()
@Tracked(() => Event)
class Coded {
  @PrimaryColumn('varchar', { length: 600 }) code: string;
  @Column('int', { nullable: true }) n: number;
  @Column('varchar', { nullable: true }) a: string;
}

@Entity()
@Tracked(() => Event)
class Seat {
  @PrimaryColumn('varchar', { length: 20 }) uniqueId: string;
  @PrimaryColumn('int') number: number;
  @Column('int') n: number;
}

@Entity()
class Side {
  @PrimaryGeneratedColumn() id: number;
}

@Entity()
@Tracked(() => Event)
class Pair {
  @PrimaryColumn('int') leftId: number;
  @PrimaryColumn('int') rightId: number;
  @ManyToOne(() => Side) left: Side;
  @ManyToOne(() => Side) right: Side;
}

class Address {
  @Column('varchar', { nullable: true }) city: string;
  @Column('varchar', { nullable: true }) zip: string;
}

const reversed = {
  to: (text) => text && [...text].reverse().join(''),
  from: (text) => text && [...text].reverse().join(''),
};

@Entity()
@Tracked(() => Event, { redact: [] })
class Person extends BaseEntity {
  @PrimaryGeneratedColumn() id: number;
  @Column(() => Address) address: Address;
  @Column('varchar', { select: false, nullable: true }) hidden: string;
  @Column('varchar', { transformer: reversed, nullable: true }) secret: string;
  @Column('int', { default: 1 }) age: number;
  scratchpad = 'not a column';
  private shouted: string;

  @Column('varchar', { nullable: true })
  get nick() {
    return this.shouted;
  }

  set nick(value) {
    this.shouted = value?.toUpperCase() ?? value;
  }
}

@Entity()
@Tracked(() => Event)
class Box {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') side: number;
  @Column('int', { generatedType: 'STORED', asExpression: 'side * side', insert: false, update: false }) area: number;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Animal {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') name: string;
}

@ChildEntity()
@Tracked(() => Event)
class Dog extends Animal {
  @Column('int') barks: number;
}

@ChildEntity()
class Puppy extends Dog {}

@ChildEntity()
class Cat extends Animal {
  @Column('int') lives: number;
}

const entities = [Event, Big, Unique, Coded, Seat, Side, Pair, Person, Animal, Dog, Puppy, Cat];

onEachDatabase('entities as people write them', entities, (db) => {
  const rowIds = async () => (await db.manager.find(Event, { order: { id: 'ASC' } })).map(({ rowId }) => rowId);

  it('have bigint keys that differ only beyond 2^53', async () => {
    await db.manager.insert(Big, [
      { id: '9007199254740992', n: 1 },
      { id: '9007199254740993', n: 2 },
    ]);
    await db.manager.increment(Big, { n: 2 }, 'n', 1);
    expect(await rowIds()).to.deep.equal(['9007199254740992', '9007199254740993', '9007199254740993']);
    expect(await db.history(Big).stateAt(9007199254740993n, FUTURE)).to.include({ n: 3 });
  });

  it('have generated uuid keys', async () => {
    const rows = await db.manager.save(Unique, [{ n: 1 }, { n: 2 }]);
    const { identifiers } = await db.manager.insert(Unique, [{ n: 3 }, { n: 4 }]);
    expect(await rowIds()).to.have.members([...rows, ...identifiers].map(({ id }) => id));
    expect(await db.history(Unique).stateAt(identifiers[1], FUTURE)).to.include({ n: 4 });
  });

  it('have text keys, which history compares exactly', async () => {
    await db.manager.insert(Coded, { code: 'abc', n: 1 });
    await db.manager.update(Coded, 'abc', { code: 'ABC' });
    expect(await db.names(Coded, 'abc')).to.deep.equal(['insert', 'delete']);
    expect(await db.names(Coded, 'ABC')).to.deep.equal(['insert']);
    expect(await db.names(Coded, 'ABC ')).to.deep.equal([]);
  });

  it('have keys too long for the index', async () => {
    const [first, second] = ['x'.repeat(499) + 'a', 'x'.repeat(499) + 'b'];
    await db.manager.insert(Coded, [
      { code: first, n: 1 },
      { code: second, n: 2 },
    ]);
    expect(await db.history(Coded).stateAt(second, FUTURE)).to.include({ code: second, n: 2 });
    expect((await rowIds())[0]).to.match(/^sha256:[0-9a-f]{64}$/);
    await db.expectAgreement(Coded);
  });

  it('start a new life at each insert under one key', async () => {
    await db.manager.insert(Coded, { code: 'k', a: 'a', n: 1 });
    await db.manager.delete(Coded, 'k');
    await db.manager.insert(Coded, { code: 'k', a: 'b' });
    expect(await db.history(Coded).stateAt('k', FUTURE)).to.deep.equal({ code: 'k', a: 'b', n: null });
  });

  it('have composite keys, in declared order', async () => {
    await db.manager.save(Seat, [
      { number: 1, uniqueId: 'a"b', n: 0 },
      { number: 2, uniqueId: 'a"b', n: 0 },
    ]);
    await db.manager.update(Seat, { n: 0 }, { n: 1 });
    expect(await rowIds()).to.have.members(['["a\\"b",1]', '["a\\"b",2]', '["a\\"b",1]', '["a\\"b",2]']);
    for (const key of [{ number: '2', uniqueId: 'a"b' }, ['a"b', 2], '["a\\"b",2]'])
      expect(await db.history(Seat).count(key)).to.equal(2);
    await refused(db.history(Seat).events({ number: 2 }), 'INVALID_KEY', 'Seat', 'uniqueId, number');
  });

  it('are keyed by two foreign keys', async () => {
    const [left, right] = await db.manager.save([new Side(), new Side()]);
    const pair = await db.manager.save(db.manager.create(Pair, { leftId: left.id, rightId: right.id }));
    await db.manager.remove(pair);
    expect(await rowIds()).to.deep.equal([`[${left.id},${right.id}]`, `[${left.id},${right.id}]`]);
    expect(await db.names(Pair, pair)).to.deep.equal(['insert', 'delete']);
    expect(await db.names(Pair, { left, right })).to.deep.equal(['insert', 'delete']);
  });

  it('have embeddeds, hidden columns, transformers and accessors, and extend BaseEntity', async () => {
    const person = await Person.create({ address: { city: 'Hull' }, hidden: 'h', secret: 'abc', nick: 'al' }).save();
    await Person.update(person.id, { address: { zip: 'HU1' }, hidden: 'i' });
    const { id } = person;
    expect(await db.story(Person, person)).to.deep.equal([
      ['insert', { id, 'address.city': 'Hull', 'address.zip': null, hidden: 'h', secret: 'cba', age: 1, nick: 'AL' }],
      ['update', { 'address.zip': 'HU1', hidden: 'i' }],
    ]);
    const state = await historyOf(Person).stateAt(person, FUTURE);
    expect(state).to.deep.equal({
      id,
      address: { city: 'Hull', zip: 'HU1' },
      hidden: 'i',
      secret: 'abc',
      age: 1,
      nick: 'AL',
    });
    expect(Person.create(state)).to.include({ nick: 'AL', scratchpad: 'not a column' });
  });

  it('have extended repositories', async () => {
    const people = db.ds.getRepository(Person).extend({
      birthday(id) {
        return this.increment({ id }, 'age', 1);
      },
    });
    const { id } = await people.save({});
    await db.ds.transaction((manager) => manager.withRepository(people).birthday(id));
    expect((await db.story(Person, id))[1]).to.deep.equal(['update', { age: 2 }]);
  });

  it('have generated columns', async function () {
    const ds = await db.fresh({ entities: [Event, Box] });
    const { id } = await ds.manager.save(Box, { side: 2 });
    await ds.manager.update(Box, id, { side: 3 });
    const [inserted, updated] = await historyOf(ds, Box).events(id);
    expect(updated).to.deep.include({ details: { side: 3, area: 9 }, previous: { side: 2, area: 4 } });
    expect(await historyOf(ds, Box).revert(id, inserted)).to.include({ area: 4 });
  });

  it('share a table, where only one class and its subclass are tracked', async () => {
    const [dog, puppy, cat] = await db.manager.save([
      db.manager.create(Dog, { name: 'Rex', barks: 1 }),
      db.manager.create(Puppy, { name: 'Bit', barks: 9 }),
      db.manager.create(Cat, { name: 'Tom', lives: 9 }),
    ]);
    await db.manager.createQueryBuilder().update(Animal).set({ name: 'x' }).execute();
    await db.manager.createQueryBuilder().update(Cat).set({ name: 'only cats' }).execute();
    expect(await db.story(Dog, dog)).to.deep.equal([
      ['insert', { id: dog.id, name: 'Rex', barks: 1, kind: 'Dog' }],
      ['update', { name: 'x' }],
    ]);
    expect(await rowIds()).not.to.include(String(cat.id));
    expect(await collect(db.history(Puppy).allAt(FUTURE))).to.deep.equal([{ id: puppy.id, name: 'x', barks: 9 }]);
    expect(await collect(db.history(Dog).allAt(FUTURE))).to.have.length(2);
    await refused(db.history(Cat).events(cat), 'NOT_TRACKED', 'Cat');
    await db.expectAgreement(Dog, Puppy);
  });

  it('live under a naming strategy, a prefix and a schema, on a second DataSource', async () => {
    class Shouting extends DefaultNamingStrategy {
      columnName(property, given, prefixes) {
        return `C_${super.columnName(property, given, prefixes).toUpperCase()}`;
      }
    }
    const options = {
      entities: [Event, Coded],
      namingStrategy: new Shouting(),
      entityPrefix: 'app_',
      schema: db.family === 'postgres' ? 'Other' : undefined,
    };
    const ds = await db.fresh({ ...options, synchronize: false });
    if (options.schema) await ds.query('CREATE SCHEMA IF NOT EXISTS "Other"');
    await ds.synchronize();
    await Promise.all([ds.manager.insert(Coded, { code: 'k', n: 1 }), db.manager.insert(Coded, { code: 'k', n: 2 })]);
    await ds.manager.increment(Coded, { code: 'k' }, 'n', 10);
    expect(await historyOf(ds, Coded).stateAt('k', FUTURE)).to.include({ n: 11 });
    expect(await db.history(Coded).stateAt('k', FUTURE)).to.include({ n: 2 });
    const rows = await db.sql(`SELECT "C_ENTITY", "C_ROWID" FROM ${options.schema ? '"Other".' : ''}"app_event"`, ds);
    expect(rows[0]).to.deep.equal({ C_ENTITY: 'app_coded', C_ROWID: 'k' });
  });
});
