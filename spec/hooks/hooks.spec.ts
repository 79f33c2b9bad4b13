import { expect } from 'chai';
import {
  ChildEntity,
  Column,
  Entity,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import {
  AfterColumnChange,
  AroundColumnChange,
  BeforeColumnChange,
  JsonColumn,
  onColumnChange,
  RowEvent,
  RowkitSubscriber,
  Tracked,
  withEventContext,
} from 'typeorm-rowkit';
import { failure, gate, onEachDatabase, pause, refused, rolledBack, times } from '../support/database';

/** Each test says here what the hooks of `Account` do. */
let on: Record<string, (this: Account, ...args) => unknown> = {};
let calls: string[] = [];

@Entity()
class Event extends RowEvent {}

@Entity()
class Entry {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') delta: number;
  @ManyToOne(() => Account) account: Account;
}

class Address {
  @Column('varchar', { nullable: true }) city: string;
}

@Entity()
@Tracked(() => Event)
class Account {
  @PrimaryColumn('int') id: number;
  @Column('int', { nullable: true }) amount: number | null;
  @Column('varchar', { default: '' }) note: string;
  @Column('varchar', { nullable: true, unique: true }) email: string;
  @Column('decimal', { precision: 10, scale: 2, default: 0 }) rate: string;
  @JsonColumn({ nullable: true }) settings: Record<string, unknown>;
  @Column(() => Address) address: Address;
  @ManyToOne(() => Account) parent: Account;
  reason?: string;

  @BeforeColumnChange('amount') before(...args) {
    return on.before?.apply(this, args);
  }
  @BeforeColumnChange('amount', { overrideArgs: false }) meek(...args) {
    return on.meek?.apply(this, args);
  }
  @AroundColumnChange('amount') around(next, ...args) {
    return on.around ? on.around.call(this, next, ...args) : next();
  }
  @AfterColumnChange('amount') after(...args) {
    return on.after?.apply(this, args);
  }
}

for (const property of ['note', 'email', 'rate', 'settings', 'address', 'address.city', 'parent']) {
  for (const kind of ['before', 'after']) {
    onColumnChange(Account)[kind](property, function (...args) {
      return on[`${kind} ${property}`]?.apply(this, args);
    });
  }
}

const step = (name: string) => async () => {
  calls.push(`${name} (`);
  await pause(1);
  calls.push(`) ${name}`);
};

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Shape {
  @PrimaryColumn('int') id: number;
  @Column('int') x: number;
  @Column('int') y: number;

  @AfterColumnChange('y') a1() {
    return step('after 1')();
  }
  @BeforeColumnChange('y') b1() {
    return step('before 1')();
  }
  @AroundColumnChange('y') r1(next) {
    return wrapped('around 1', next);
  }
  @BeforeColumnChange('x') b2() {
    return step('before 2')();
  }
  @AroundColumnChange('x') r2(next) {
    return wrapped('around 2', next);
  }
  @AfterColumnChange('x') a2() {
    return step('after 2')();
  }
}

async function wrapped(name, next) {
  await step(`${name} in`)();
  await next();
  await step(`${name} out`)();
}

@ChildEntity()
class Circle extends Shape {
  @BeforeColumnChange('y') b3() {
    return step('before 3')();
  }
  @AroundColumnChange('y') r3(next) {
    return wrapped('around 3', next);
  }
  @AfterColumnChange('y') a3() {
    return step('after 3')();
  }
}

@ChildEntity()
class Square extends Shape {
  @BeforeColumnChange('y') squareOnly() {
    calls.push(`square ${this.constructor.name}`);
  }
}

onEachDatabase('column-change hooks', [Event, Entry, Account, Shape, Circle, Square], (db) => {
  beforeEach(async () => {
    [on, calls] = [{}, []];
    await db.manager.insert(Account, { id: 1, amount: 10 });
  });
  const load = (id = 1) => db.manager.findOneBy(Account, { id });
  const events = async (id = 1) => (await db.story(Account, id)).slice(1).map(([, details]) => details);
  const book = (from, to, { manager, entity }) =>
    manager.insert(Entry, { delta: to - from, account: { id: entity.id } });
  const spy = (...names: string[]) => {
    const seen = [];
    for (const name of names) on[name] = (from, to) => void seen.push([name, from, to]);
    return seen;
  };

  const ways = {
    save: async (manager, amount, options = {}) =>
      manager.save(Object.assign(await manager.findOneBy(Account, { id: 1 }), { amount }), options),
    'save of a plain object': (manager, amount) => manager.save(Account, { id: 1, amount }),
    'save with transaction: false': (manager, amount) => ways.save(manager, amount, { transaction: false }),
    update: (manager, amount) => manager.update(Account, 1, { amount }),
    increment: (manager, amount) => manager.increment(Account, { id: 1 }, 'amount', amount - 10),
    upsert: (manager, amount) => manager.upsert(Account, { id: 1, amount }, ['id']),
    'a query builder': (manager, amount) =>
      manager
        .createQueryBuilder()
        .update(Account)
        .set({ amount: () => ':next + 0' })
        .where('amount < :next', { next: amount })
        .execute(),
  };

  describe('order', () => {
    const ORDER = [
      'before 1',
      'before 2',
      'before 3',
      'around 1 in',
      'around 2 in',
      'around 3 in',
      'around 3 out',
      'around 2 out',
      'around 1 out',
      'after 3',
      'after 2',
      'after 1',
    ];
    const once = ORDER.flatMap((name) => [`${name} (`, `) ${name}`]);
    const circles = (count) => db.manager.save(times(count, (id) => db.manager.create(Circle, { id, x: 0, y: 0 })));

    it('is by declaration, parents first, around one UPDATE', async () => {
      const [circle] = await circles(1);
      const statements = await db.statements(() => db.manager.save(Object.assign(circle, { x: 1, y: 1 })));
      expect(calls).to.deep.equal(once);
      expect(statements.filter((sql) => sql.startsWith('UPDATE'))).to.have.length(1);
    });

    it('never overlaps, in an array save or an update of many rows', async () => {
      const rows = await circles(3);
      await db.manager.save(rows.map((row) => Object.assign(row, { x: 1, y: 1 })));
      const { affected } = await db.manager.update(Shape, { x: 1 }, { x: 2, y: 2 });
      expect(affected).to.equal(3);
      expect(calls).to.deep.equal(times(6, () => once).flat());
    });

    it("is that of the row's own class, also through its parent's repository", async () => {
      await db.manager.save(db.manager.create(Square, { id: 1, x: 0, y: 0 }));
      await db.ds.getRepository(Shape).save({ id: 1, y: 1 });
      expect(calls).to.include('square Square').and.not.include('before 3 (');
    });
  });

  for (const [way, write] of Object.entries(ways)) {
    describe(`under ${way}`, () => {
      it('get the old and the new value, and the row as an instance', async () => {
        const seen = [];
        on.before = on.after = function (from, to, context) {
          seen.push([
            from,
            to,
            this instanceof Account,
            this === context.entity,
            this.amount,
            this.note,
            context.property,
            context.changes,
          ]);
        };
        await write(db.manager, 20);
        expect(seen).to.deep.equal(
          times(2, () => [10, 20, true, true, 20, '', 'amount', { amount: { from: 10, to: 20 } }]),
        );
      });

      it('write what a before hook assigns in the same UPDATE, and start no further hooks', async () => {
        const seen = spy('after', 'before note', 'after note');
        on.before = function (_from, to) {
          Object.assign(this, { amount: to + 1, note: 'adjusted' });
        };
        const result = await write(db.manager, 20);
        expect(await load()).to.include({ amount: 21, note: 'adjusted' });
        if (way.startsWith('save')) expect(result).to.include({ amount: 21, note: 'adjusted' });
        expect(await events()).to.deep.equal([{ amount: 21, note: 'adjusted' }]);
        expect(seen).to.deep.equal([['after', 10, 21]]);
      });

      for (const kind of ['before', 'around', 'after']) {
        it(`undo the whole call when the ${kind} hook throws, also inside a transaction that carries on`, async () => {
          const error = new RangeError('Overdrawn.');
          on[kind] = async (...args) => {
            if (kind === 'around') await args.shift()();
            await book(args[0], args[1], args[2]);
            throw error;
          };
          expect(await failure(write(db.manager, 20))).to.equal(error);
          await db.ds.transaction(async (manager) => {
            await manager.insert(Account, { id: 2 });
            expect(await failure(write(manager, 20))).to.equal(error);
            await manager.insert(Account, { id: 3 });
          });
          expect([
            (await load()).amount,
            await events(),
            await db.manager.count(Entry),
            await db.manager.count(Account),
          ]).to.deep.equal([10, [], 0, 3]);
        });
      }
    });
  }

  it('undo all rows of a save when a hook of one throws synchronously', async () => {
    await db.manager.insert(
      Account,
      times(4, (index) => ({ id: index + 2, amount: 10 })),
    );
    on.before = function () {
      if (this.id === 3) throw new RangeError('No.');
    };
    const rows = [{ id: 1, note: 'plain' }, ...times(4, (index) => ({ id: index + 2, amount: 0 })), { id: 9 }];
    await db.ds.transaction((manager) => failure(manager.save(Account, rows, { chunk: 2 })));
    await failure(db.manager.save(Account, rows));
    expect((await db.manager.find(Account)).map(({ amount, note }) => [amount, note])).to.deep.equal(
      times(5, () => [10, '']),
    );
  });

  it('run for a change to or from null, and not for an insert, a delete or the same value', async () => {
    const seen = spy('before', 'after', 'before rate', 'after rate', 'before settings', 'after settings');
    await db.manager.insert(Account, { id: 2, amount: 1, rate: '1.50', settings: { a: 1, b: 2 } });
    await db.manager.update(Account, 2, { amount: 1, rate: 1.5 as never, settings: { b: 2, a: 1 } });
    await db.manager.update(Account, 2, { amount: () => 'amount + 0' });
    await db.manager.delete(Account, 2);
    expect(seen).to.deep.equal([]);
    await db.manager.update(Account, 1, { amount: null });
    await db.manager.update(Account, 1, { amount: 0 });
    expect(seen).to.deep.equal([
      ['before', 10, null],
      ['after', 10, null],
      ['before', null, 0],
      ['after', null, 0],
    ]);
  });

  it('leave no change and no event when a before hook clamps the value back', async () => {
    const seen = spy('after');
    on.before = function (from) {
      this.amount = from;
    };
    expect(await ways.save(db.manager, 20)).to.include({ amount: 10 });
    expect([(await load()).amount, await events(), seen]).to.deep.equal([10, [], []]);
  });

  it("let update()'s argument win over a hook with overrideArgs: false, and save() not", async () => {
    on.meek = function () {
      Object.assign(this, { amount: 99, note: 'seen' });
    };
    await db.manager.update(Account, 1, { amount: 20 });
    expect(await load()).to.include({ amount: 20, note: 'seen' });
    await ways.save(db.manager, 30);
    expect(await load()).to.include({ amount: 99 });
  });

  it('store the very value that a volatile expression gave the before hook', async () => {
    const seen = spy('before', 'before rate');
    const random = { sqlite: 'abs(random() % 1000000)', postgres: 'random() * 1000000', mysql: 'RAND() * 1000000' }[
      db.family
    ];
    await db.manager.update(Account, 1, { amount: () => `${random} + 11`, rate: () => '1.25 * 2' });
    const { amount, rate } = await load();
    expect(seen).to.deep.equal([
      ['before', 10, amount],
      ['before rate', db.family === 'sqlite' ? 0 : '0.00', rate],
    ]);
  });

  it('evaluate a subquery before any of the rows is changed', async function () {
    await db.manager.insert(Account, { id: 2, amount: 5 });
    await db.manager
      .createQueryBuilder()
      .update(Account)
      .set({ amount: () => `(SELECT t.total FROM (SELECT SUM(a.amount) AS total FROM account a) t)` })
      .execute();
    expect((await db.manager.find(Account)).map(({ amount }) => amount)).to.deep.equal([15, 15]);
  });

  it('see the committed old value, not the one that the entity was loaded with', async () => {
    const stale = await load();
    await db.manager.update(Account, 1, { amount: 15 });
    const seen = spy('before');
    await db.manager.save(Object.assign(stale, { amount: 20 }));
    expect(seen).to.deep.equal([['before', 15, 20]]);
  });

  it('get private copies of a JSON value that was edited in place', async () => {
    await db.manager.update(Account, 1, { settings: { volume: 1 } });
    const seen = spy('after settings');
    on['before settings'] = (from, to) => {
      seen.push([from.volume, to.volume]);
      from.volume = to.volume = 'scribbled';
    };
    const account = await load();
    account.settings.volume = 2;
    await db.manager.save(account);
    expect(seen).to.deep.equal([
      [1, 2],
      ['after settings', { volume: 1 }, { volume: 2 }],
    ]);
  });

  it("write a before hook's edit in place, without touching update()'s argument", async () => {
    on['before settings'] = function () {
      this.settings.owner = this.id;
    };
    await db.manager.insert(Account, { id: 2, amount: 10 });
    const settings = { volume: 1 };
    await db.manager.update(Account, { amount: 10 }, { settings });
    expect([(await load(1)).settings, (await load(2)).settings, settings]).to.deep.equal([
      { volume: 1, owner: 1 },
      { volume: 1, owner: 2 },
      { volume: 1 },
    ]);
  });

  it('can watch a relation, an embedded and a path in it', async () => {
    await db.manager.insert(Account, { id: 2 });
    const seen = spy('after parent', 'after address', 'after address.city');
    await db.manager.save(Account, { id: 1, parent: { id: 2 }, address: { city: 'Hull' } });
    await db.manager.createQueryBuilder().relation(Account, 'parent').of(1).set(null);
    expect(seen).to.deep.equal([
      ['after parent', null, { id: 2 }],
      ['after address.city', null, 'Hull'],
      ['after address', { city: null }, { city: 'Hull' }],
      ['after parent', { id: 2 }, null],
    ]);
  });

  it('see the non-column properties of a saved plain object, and can set a relation', async () => {
    await db.manager.insert(Account, { id: 2 });
    on.before = function () {
      Object.assign(this, { note: this.reason, parent: { id: 2 } });
    };
    await db.manager.save(Account, { id: 1, amount: 20, reason: 'gift' });
    expect(await events()).to.deep.equal([{ amount: 20, note: 'gift', 'parent.id': 2 }]);
  });

  it('can change the key on which an upsert conflicts', async () => {
    await db.manager.update(Account, 1, { email: 'a' });
    on.before = function () {
      this.email = 'b';
    };
    await db.manager
      .createQueryBuilder()
      .insert()
      .into(Account)
      .values({ id: 7, email: 'a', amount: 20 })
      .orUpdate(['amount'], ['email'])
      .updateEntity(false)
      .execute();
    expect((await db.manager.find(Account)).map(({ id, email, amount }) => [id, email, amount])).to.deep.equal([
      [1, 'b', 20],
    ]);
    expect((await events()).at(-1)).to.deep.equal({ amount: 20, email: 'b' });
  });

  it('are skipped by listeners: false, which history is not', async () => {
    const seen = spy('before', 'after');
    await ways.save(db.manager, 20, { listeners: false });
    await db.manager.createQueryBuilder().update(Account).set({ amount: 30 }).callListeners(false).execute();
    expect([seen, await events()]).to.deep.equal([[], [{ amount: 20 }, { amount: 30 }]]);
  });

  describe('around', () => {
    it('wraps the UPDATE, which happens once however often next is called', async () => {
      const seen = [];
      on.around = async (next, _from, _to, { manager }) => {
        const peek = async () => seen.push((await manager.findOneBy(Account, { id: 1 })).amount);
        await peek();
        await Promise.all([next(), next()]);
        await next();
        await peek();
      };
      await db.manager.increment(Account, { id: 1 }, 'amount', 5);
      expect([seen, await events()]).to.deep.equal([[10, 15], [{ amount: 15 }]]);
    });

    it('fails the write if next is never called, or too late', async () => {
      let late;
      on.around = (next) => void (late = next);
      await refused(db.manager.update(Account, 1, { amount: 20 }), 'NEXT_NOT_CALLED', 'Account.amount');
      await refused(late(), 'NEXT_NOT_CALLED');
      expect(await load()).to.include({ amount: 10 });
    });

    it('sees a failed UPDATE, and cannot swallow it', async () => {
      await db.manager.insert(Account, { id: 2, email: 'taken' });
      let caught;
      on.around = (next) => next().catch((error) => (caught = error));
      expect(await failure(db.manager.update(Account, 1, { amount: 20, email: 'taken' })))
        .to.equal(caught)
        .and.include({ name: 'QueryFailedError' });
    });

    it('may call next in a transaction or a context of its own, but not roll it back and carry on', async () => {
      on.around = (next, _from, _to, { manager }) =>
        withEventContext({ actor: 'hook' }, () => manager.transaction(() => next()));
      await db.manager.update(Account, 1, { amount: 20 });
      expect((await db.history(Account).events(1))[1]).to.include({ actor: 'hook' });
      on.around = (next, _from, _to, { manager }) => rolledBack(manager, () => next());
      await refused(db.manager.update(Account, 1, { amount: 30 }), 'NEXT_NOT_CALLED', 'rolled back');
    });

    it('finishes the write if next is not awaited', async () => {
      on.around = (next) => void next();
      await db.manager.update(Account, 1, { amount: 20 });
      expect(await events()).to.deep.equal([{ amount: 20 }]);
    });
  });

  describe('that write', () => {
    it('keep a ledger that sums to the balance under twenty concurrent saves', async () => {
      on.after = book;
      await Promise.all(times(20, (index) => ways.save(db.manager, 100 + index * 7)));
      expect(10 + (await db.manager.sum(Entry, 'delta'))).to.equal((await load()).amount);
    });

    it('keep the history in order when they write their own row', async () => {
      on.before = (_from, _to, { manager }) => manager.update(Account, 1, { note: 'first' });
      on.after = (_from, _to, { manager }) => manager.update(Account, 1, { note: 'last' });
      await db.manager.update(Account, 1, { amount: 20 });
      expect(await events()).to.deep.equal([{ note: 'first' }, { amount: 20 }, { note: 'last' }]);
    });

    it('may do so in parallel, or without awaiting', async () => {
      on.after = async (from, to, context) => {
        await Promise.all(times(3, () => book(from, to, context)));
        void context.manager.update(Account, 1, { note: 'unawaited' });
      };
      await db.manager.update(Account, 1, { amount: 20 });
      expect([await db.manager.count(Entry), (await load()).note]).to.deep.equal([3, 'unawaited']);
    });

    it('get an error, not a hang, when they start each other without end', async () => {
      on.after = (_from, to, { manager }) => manager.update(Account, 1, { note: String(to) });
      on['after note'] = (_from, _to, { manager }) => manager.increment(Account, { id: 1 }, 'amount', 1);
      await refused(db.manager.update(Account, 1, { amount: 20 }), 'HOOK_RECURSION');
      expect([(await load()).amount, await events()]).to.deep.equal([10, []]);
    });

    if (db.family === 'postgres') {
      it('do not deadlock two transactions that each insert a child and then update its parent', async () => {
        on.after = book;
        const gates = [gate(), gate()];
        await Promise.all(
          gates.map((own, index) =>
            db.ds.transaction(async (manager) => {
              await manager.insert(Entry, { delta: 0, account: { id: 1 } });
              own.open();
              await gates[1 - index].opened;
              await (index
                ? manager.increment(Account, { id: 1 }, 'amount', 1)
                : manager.save(Account, { id: 1, note: 'x' }));
            }),
          ),
        );
        expect(await load()).to.include({ amount: 11, note: 'x' });
      });

      it('fail the write when they swallow an error that aborted the transaction', async () => {
        on.after = (_from, _to, { manager }) => manager.query('SELECT 1 / 0').catch(() => undefined);
        for (const write of [ways.save, ways.update]) await refused(write(db.manager, 20), 'TRANSACTION_ABORTED');
        expect(await load()).to.include({ amount: 10 });
      });
    }
  });

  describe('afterCommit', () => {
    let ran: number[];
    beforeEach(() => {
      ran = [];
      on.after = (_from, to, { afterCommit }) => afterCommit(() => ran.push(to));
    });

    it('runs once, after the outermost commit', async () => {
      await db.ds.transaction(async (manager) => {
        await manager.transaction((inner) => ways.update(inner, 20));
        await rolledBack(manager, (inner) => ways.update(inner, 30));
        await ways.save(manager, 40);
        expect(ran).to.deep.equal([]);
      });
      expect(ran).to.deep.equal([20, 40]);
    });

    it('never runs when the outer transaction rolls back', async () => {
      await rolledBack(db.ds, (manager) => manager.transaction((inner) => ways.update(inner, 20)));
      await ways.update(db.manager, 30);
      expect(ran).to.deep.equal([30]);
    });

    it('runs when a hand-driven QueryRunner commits', async () => {
      const runner = db.ds.createQueryRunner();
      await runner.startTransaction();
      await ways.update(runner.manager, 20);
      expect(ran).to.deep.equal([]);
      await runner.commitTransaction();
      await runner.release();
      expect(ran).to.deep.equal([20]);
    });

    it('can use a pool of one, and its failure goes to onError', async () => {
      const errors = [];
      const ds = await db.join({
        poolSize: 1,
        subscribers: [RowkitSubscriber.with({ onError: (error) => errors.push(error) })],
      });
      on.after = (_from, to, { afterCommit }) => {
        afterCommit(() => Promise.reject(new RangeError('Mail is down.')));
        afterCommit(() => ds.manager.insert(Entry, { delta: to }));
      };
      await ways.save(ds.manager, 20);
      await ds.transaction((manager) => ways.update(manager, 30));
      expect([await db.manager.sum(Entry, 'delta'), errors.map(({ message }) => message)]).to.deep.equal([
        50,
        ['Mail is down.', 'Mail is down.'],
      ]);
    });

    if (db.family === 'postgres') {
      it('never runs when the COMMIT of an aborted transaction commits nothing', async () => {
        await db.ds.transaction(async (manager) => {
          await ways.update(manager, 20);
          await failure(manager.query('SELECT 1 / 0'));
        });
        expect([ran, (await load()).amount]).to.deep.equal([[], 10]);
      });
    }
  });
});
