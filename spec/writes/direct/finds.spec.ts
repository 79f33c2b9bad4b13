import { expect } from 'chai';
import fc from 'fast-check';
import {
  AfterLoad,
  Column,
  Entity,
  EntityManager,
  EventSubscriber,
  In,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  RelationId,
  VirtualColumn,
} from 'typeorm';
import { RowkitSubscriber, Tracked } from 'typeorm-rowkit';
import { onEachDatabase } from '../../support/database';
import { line } from '../../support/servers';
import { anyValues, define, Event, expectSame, steady } from './fixtures/entities';

const anyOf = (values) => fc.constantFrom(...values);
/** Seldom, so that most calls are simple. */
const rarely = (usual, odd) => fc.oneof({ weight: 8, arbitrary: usual }, anyOf(odd));
const someOf = (model) =>
  fc
    .shuffledSubarray(Object.keys(model), { maxLength: 2 })
    .chain((names) =>
      fc.record(Object.fromEntries(names.map((name) => [name, model[name]])), { noNullPrototype: true }),
    );

const anyWhere = someOf({
  id: anyOf([1, '2', 'key 3', 0, '']),
  n: rarely(anyOf([0, 1, -7, 1.5, '1']), [null, undefined, NaN, In([0, 1])]),
  name: anyOf(['', 'a', "it's", '?', ':orm_param_1', '$1', '$&', '\\', '😀']),
  active: anyOf([true, false, 1]),
  price: anyOf(['1.50', 2]),
  day: anyOf(['2030-01-31', new Date(2001, 1, 3)]),
  due: anyOf([new Date(1e12)]),
  hidden: anyOf([1]),
  parentId: anyOf([1]),
  note: anyOf(['a']),
});
const direction = rarely(anyOf(['ASC', 'desc', 1, -1]), ['sideways', undefined, { direction: 'DESC' }]);
const count = rarely(anyOf([undefined, 0, 1, 3, '2']), [null, -1, 'many']);
const anyOptions = fc.record(
  {
    where: rarely(anyWhere, [undefined, null, [{ n: 0 }, { n: 1 }], { missing: 1 }]),
    order: rarely(someOf({ n: direction, name: direction, hidden: direction }), [undefined, null, { missing: 'ASC' }]),
    skip: count,
    take: count,
  },
  { requiredKeys: [], noNullPrototype: true },
);

const CALLS = {
  find: (rows, options) => rows.find(options),
  'find all': (rows) => rows.find(),
  'find deleted too': (rows, options) => rows.find({ ...options, withDeleted: true }),
  findBy: (rows, { where }) => rows.findBy(where),
  findOne: (rows, options) => rows.findOne(options),
  findOneBy: (rows, { where }) => rows.findOneBy(where),
  findOneByOrFail: (rows, { where }) => rows.findOneByOrFail(where),
};

const seeds = fc.sample(anyValues, { seed: 3, numRuns: 12 }).map((row) => ({ ...row, name: row.name?.slice(0, 40) }));
const steps = fc.sample(fc.tuple(fc.nat(3), anyOf(Object.keys(CALLS)), anyOptions), { seed: 5, numRuns: 600 });

@Entity()
@Tracked(() => Event, { redact: [] })
class Author {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') name: string;
  @Column('varchar', { select: false, default: 'secret' }) password: string;
  initial?: string;

  @AfterLoad() abbreviate() {
    this.initial = this.name[0];
  }
}

@Entity()
class Book {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Author, { eager: true }) author: Author;
}

@Entity()
class Review {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Author) author: Author;
  @RelationId('author') authorKey: number;
}

@Entity()
class Letter {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Author, { lazy: true }) author: Promise<Author>;
}

let reader = 0;

@Entity()
class Page {
  @PrimaryColumn('int') id: number;
  @VirtualColumn({ type: 'int', query: () => `SELECT ${reader}` }) reader: number;
}

onEachDatabase('a find without a query builder', [Event, Author, Book, Review, Letter, Page], (db) => {
  async function run(capture: 'orm' | undefined) {
    const entities = define(db.family, capture);
    const ds = await db.fresh({
      entities: capture ? [...entities, Event] : entities,
      subscribers: capture ? [RowkitSubscriber] : [],
    });
    for (const [at, entity] of entities.entries()) {
      for (const [n, values] of structuredClone(seeds).entries()) {
        const id = [n + 1, n + 1, `00000000-0000-4000-8000-${String(n).padStart(12, '0')}`, `key ${n}`][at];
        await ds.manager.insert(entity, { ...values, id, deletedAt: n % 3 === 0 ? new Date(1e12) : null });
      }
    }
    const [told, metadatas] = [[], entities.map((entity) => ds.getMetadata(entity))];
    ds.logger.logQuery = (sql, params) => void told.push([sql, params]);
    // A builder asks for its entity's delete date each time that it makes a statement.
    let built = 0;
    for (const metadata of metadatas) {
      const { deleteDateColumn } = metadata;
      Object.defineProperty(metadata, 'deleteDateColumn', { get: () => (built++, deleteDateColumn) });
    }
    const rebuilt = [];
    for (const [at, call, options] of steps) {
      const find = () => CALLS[call](ds.getRepository(entities[at]), options).catch((error) => String(error));
      const result = await find();
      told.push([call, result, [result].flat().map((each) => each?.constructor.name)]);
      built = 0;
      told.push(await find());
      if (built > 0) rebuilt.push(call);
    }
    await ds.destroy();
    return { told: steady(told), rebuilt };
  }

  it('has the statements, the params, the entities and the errors of plain TypeORM', async () => {
    const [plain, ours] = [await run(undefined), await run('orm')];
    expectSame(ours.told, plain.told);
    expect(ours.rebuilt.length).to.be.below(plain.rebuilt.length / 2);
  });

  it('tells listeners and subscribers of each entity', async () => {
    const heard = [];
    @EventSubscriber()
    class Listener {
      async afterLoad({ name }, { manager }) {
        heard.push([name, await manager.count(Author)]);
      }
    }
    await db.manager.save(Author, { name: 'Ann' });
    const { manager } = await db.join({ subscribers: [RowkitSubscriber, Listener] });
    const found = [await manager.findOneBy(Author, { name: 'Ann' }), ...(await manager.find(Author))];
    expect(found.map(({ initial }) => initial)).to.deep.equal(['A', 'A']);
    expect(heard).to.deep.equal([
      ['Ann', 1],
      ['Ann', 1],
    ]);
  });

  it('loads eager and lazy relations, and their ids', async () => {
    const author = await db.manager.save(Author, { name: 'Ann' });
    for (const entity of [Book, Review, Letter]) await db.manager.insert(entity, { author } as never);
    for (let round = 0; round < 2; round++) {
      const [[book], [review], [letter]] = [
        await db.manager.find(Book),
        await db.manager.find(Review),
        await db.manager.find(Letter),
      ];
      expect([book.author.name, review.authorKey, (await letter.author).name]).to.deep.equal(['Ann', author.id, 'Ann']);
    }
  });

  it("asks for a virtual column's SQL each time", async function () {
    // That version selects no virtual column unless it is named.
    if (line === '0.3.20') this.skip();
    await db.manager.insert(Page, { id: 1 });
    for (reader of [1, 2]) expect(Number((await db.manager.findOneBy(Page, { id: 1 })).reader)).to.equal(reader);
  });

  it('answers from a cache that is always on', async () => {
    const { manager } = await db.fresh({ cache: { alwaysEnabled: true, duration: 60_000 } });
    await manager.find(Author);
    await manager.insert(Author, { name: 'Ann' });
    expect(await manager.find(Author)).to.deep.equal([]);
  });

  it('hides a column again that the app has shown for one query', async () => {
    const { id } = await db.manager.save(Author, { name: 'Ann' });
    const column = db.ds.getMetadata(Author).findColumnWithPropertyName('password');
    const passwords = [];
    for (column.isSelect of [true, false]) passwords.push((await db.manager.findOneBy(Author, { id })).password);
    expect(passwords).to.deep.equal(['secret', undefined]);
  });

  it('reads where a stand-in for the DataSource sends it', async () => {
    const tenant = await db.fresh();
    await tenant.manager.insert(Author, { name: 'Bo' });
    const routed = Object.assign(Object.create(db.ds), { createQueryRunner: () => tenant.createQueryRunner() });
    expect((await new EntityManager(routed).find(Author)).map(({ name }) => name)).to.deep.equal(['Bo']);
  });

  it('gives each of many callers at once its own page', async () => {
    const names = [...'abcdefgh'];
    await db.manager.insert(
      Author,
      names.map((name) => ({ name })),
    );
    const pages = names.map((_name, skip) => db.manager.find(Author, { order: { name: 'ASC' }, skip, take: 1 }));
    expect((await Promise.all(pages)).flat().map(({ name }) => name)).to.deep.equal(names);
  });

  it("has the app's function in the stack of its error", async function () {
    // With the other drivers, TypeORM 0.3 makes its error in a callback.
    if (db.family !== 'postgres') this.skip();
    const { manager } = await db.fresh({ synchronize: false });
    async function showAuthor() {
      await manager.findOneBy(Author, { id: 1 });
    }
    expect(await showAuthor().catch(({ stack }) => stack)).to.include('showAuthor');
  });
});
