import { execFile } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { ChildEntity, Column, DataSource, Entity, ManyToOne, PrimaryColumn, TableInheritance } from 'typeorm';
import {
  AfterColumnChange,
  DateTimeColumn,
  FsColumn,
  historyOf,
  JsonColumn,
  onColumnChange,
  RowEvent,
  RowkitError,
  RowkitSubscriber,
  Tracked,
} from 'typeorm-rowkit';
import { FUTURE, onEachDatabase, refused } from '../support/database';
import { connectionTo, scratch } from '../support/servers';

@Entity()
class Event extends RowEvent {}

abstract class Row {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
}

@Entity()
@Tracked(() => Event)
class Artist extends Row {}

/** An entity named Thing, with a class decorator and perhaps a decorated property. */
function thing(decorate?, column?) {
  @Entity()
  class Thing extends Row {}
  decorate?.(Thing);
  column?.(Thing.prototype, 'extra');
  return Thing;
}

onEachDatabase('start-up', [Event, Artist], (db) => {
  const start = (...entities) => db.join({ entities, subscribers: [] });

  const mistakes = {
    'an unknown property in only': [
      () => thing(Tracked(() => Event, { only: ['m'] })),
      'UNKNOWN_PROPERTY',
      'Thing.m',
      'id, n',
    ],
    'an unknown property in renamed': [
      () => thing(Tracked(() => Event, { renamed: { a: 'b' } })),
      'UNKNOWN_PROPERTY',
      'Thing.b',
    ],
    'an unknown property in a hook': [
      () => thing((type) => onColumnChange(type).after('m', () => undefined)),
      'UNKNOWN_PROPERTY',
      'Thing.m',
    ],
    'a redacted key': [() => thing(Tracked(() => Event, { redact: ['id'] })), 'INVALID_CONFIGURATION', 'Thing.id'],
    'an event entity that is no RowEvent': [
      () => thing(Tracked(() => Artist as never)),
      'INVALID_CONFIGURATION',
      'RowEvent',
    ],
    'an event entity missing from entities': [
      () => thing(Tracked(() => class Absent extends RowEvent {})),
      'INVALID_CONFIGURATION',
      'Absent',
      'entities',
    ],
    'two entities under one name': [
      () => thing(Tracked(() => Event, { name: 'artist' })),
      'INVALID_CONFIGURATION',
      'Thing',
      'Artist',
    ],
    'an unknown time zone': [
      () => thing(undefined, DateTimeColumn({ zone: 'Mars/Olympus' })),
      'INVALID_CONFIGURATION',
      'Thing.extra',
      'Mars/Olympus',
    ],
    'JSON in a number column': [
      () => thing(undefined, JsonColumn({ type: 'int' })),
      'INVALID_CONFIGURATION',
      'Thing.extra',
    ],
    'a file column with no place': [() => thing(undefined, FsColumn({})), 'INVALID_CONFIGURATION', 'path'],
    'keepInHistory without a history': [
      () => thing(undefined, FsColumn({ path: 'x', keepInHistory: true })),
      'INVALID_CONFIGURATION',
      '@Tracked',
    ],
  };
  for (const [title, [make, code, ...words]] of Object.entries(mistakes)) {
    it(`fails on ${title}, with or without the subscriber`, () =>
      refused(start(Event, Artist, (make as () => unknown)()), code as string, ...(words as string[])));
  }

  it('fails on an enforced foreign key from events to their row', async () => {
    @Entity()
    class Bound extends RowEvent {
      @ManyToOne(() => type) row: unknown;
    }
    const type = thing(Tracked(() => Bound));
    await refused(start(Bound, type), 'INVALID_CONFIGURATION', 'Bound.row', 'createForeignKeyConstraints: false');
  });

  it('fails where two classes of one table declare a rich column differently', async () => {
    @Entity()
    @TableInheritance({ column: 'kind' })
    class Media extends Row {}
    const [picture, video] = ['pictures', 'videos'].map((path) => {
      @ChildEntity(path)
      class Kind extends Media {
        @FsColumn({ path }) file: unknown;
      }
      return Kind;
    });
    await refused(start(Media, picture, video), 'INVALID_CONFIGURATION', 'Media.file');
  });

  it('refuses writes until the subscriber is there, which can be pushed later', async () => {
    const ds = await start(Event, Artist);
    for (const write of [
      () => ds.manager.save(Artist, { id: 1 }),
      () => ds.manager.insert(Artist, { id: 1 }),
      () => ds.manager.delete(Artist, 1),
      () => ds.manager.clear(Artist),
    ]) {
      await refused(write, 'SUBSCRIBER_MISSING', 'Artist', 'RowkitSubscriber');
    }
    ds.subscribers.push(new RowkitSubscriber());
    await ds.manager.insert(Artist, { id: 1 });
    expect(await db.names(Artist, 1)).to.deep.equal(['insert']);
  });

  it('lets subclasses inherit, and nothing reach a parent or sibling', async () => {
    const calls = [];
    @Entity()
    class Child extends Artist {
      @AfterColumnChange('n') changed() {
        calls.push(this.constructor.name);
      }
    }
    const ds = await db.fresh({ entities: [Event, Artist, Child] });
    for (const entity of [Artist, Child]) {
      await ds.manager.insert(entity, { id: 1 });
      await ds.manager.update(entity, 1, { n: 1 });
    }
    expect([calls, (await historyOf(ds, Child).events(1)).map(({ entity }) => entity)]).to.deep.equal([
      ['Child'],
      ['child', 'child'],
    ]);
  });

  it('takes up a hook that is declared while the DataSource is running', async () => {
    const [type, calls] = [thing(), []];
    const ds = await db.fresh({ entities: [type] });
    await ds.manager.insert(type, { id: 1 });
    onColumnChange(type).after('n', (from, to) => calls.push([from, to]));
    await ds.manager.update(type, 1, { n: 1 });
    expect(calls).to.deep.equal([[0, 1]]);
  });

  it('works as one with a second copy of the package', async () => {
    const [root, copy] = [join(__dirname, '..', '..'), scratch()];
    cpSync(join(root, 'dist'), join(copy, 'dist'), { recursive: true });
    symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
    const second = await import(join(copy, 'dist'));
    const type = thing(second.Tracked(() => Event));
    const ds = await db.fresh({ entities: [Event, type], subscribers: [second.RowkitSubscriber] });
    await second.withEventContext({ actor: 'two' }, () => ds.manager.insert(type, { id: 1 }));
    expect((await historyOf(ds, type).events(1)).map(({ actor }) => actor)).to.deep.equal(['two']);
    expect(await second.historyOf(ds, type).stateAt(1, FUTURE)).to.deep.equal({ id: 1, n: 0 });
    expect(
      await second
        .historyOf(ds, type)
        .stateAt(1, 'x')
        .catch((error) => error),
    ).to.be.instanceOf(RowkitError);
  });

  it("gives TypeORM's own migration:generate the right types, and then nothing more to do", async () => {
    const connection = await connectionTo(db.server, 'migrations');
    const folder = scratch();
    const env = { ...process.env, ROWKIT_TEST_CONNECTION: JSON.stringify(connection), ROWKIT_TEST_MIGRATIONS: folder };
    const cli = join(dirname(require.resolve('typeorm')), 'cli.js');
    const typeorm = (...args) =>
      promisify(execFile)(
        process.execPath,
        ['-r', join(__dirname, '../support/line.js'), cli, ...args, '-d', join(__dirname, 'fixtures/data-source.js')],
        { env },
      );

    await typeorm('migration:generate', join(folder, 'create'), '--outputJs');
    const sql = readFileSync(join(folder, readdirSync(folder)[0]), 'utf8').replaceAll('\\`', '"');
    const types = {
      sqlite: ['"id" integer PRIMARY KEY AUTOINCREMENT', '"details" text', '"triggeredOn" datetime'],
      postgres: [
        '"id" BIGSERIAL',
        '"details" jsonb',
        '"triggeredOn" TIMESTAMP(3) WITH TIME ZONE',
        '"transactionId" uuid',
        '"lastEventId" bigint',
        '"links" jsonb',
      ],
      mysql: [
        '"id" bigint NOT NULL AUTO_INCREMENT',
        '"details" json',
        '"triggeredOn" datetime(3)',
        'utf8mb4_bin',
        '"lastEventId" bigint',
        '"formedAt" datetime(3)',
      ],
    };
    for (const type of types[db.family]) expect(sql).to.include(type);

    await typeorm('migration:run');
    const again = await typeorm('migration:generate', join(folder, 'again'), '--outputJs', '--dryrun').catch(
      (error) => error,
    );
    expect(again.stdout).to.include('No changes in database schema were found');
    const ds = await new DataSource({ ...connection }).initialize();
    expect([await ds.query('SELECT name FROM band'), await ds.query('SELECT * FROM band_event')]).to.deep.equal([
      [{ name: 'Seeded!' }],
      [],
    ]);
    await ds.destroy();
  });

  it('leaves writes in a migration plain, also with the subscriber there', async () => {
    class Seed1700000000000 {
      up = ({ manager }) => manager.save(Artist, { id: 1 });
      down = ({ manager }) => manager.delete(Artist, 1);
    }
    const ds = await db.fresh({ migrations: [Seed1700000000000] });
    await ds.runMigrations();
    await ds.manager.update(Artist, 1, { n: 1 });
    await ds.undoLastMigration();
    expect((await ds.manager.find(Event)).map(({ event }) => event)).to.deep.equal(['update']);
  });
});

describe('start-up on another driver', () => {
  it('is refused by name, but only where the library is used', async () => {
    // No server is reached: the metadata is built without connecting.
    const build = (options) =>
      new DataSource({ type: 'cockroachdb', timeTravelQueries: false, ...options })['buildMetadatas']();
    await refused(build({ entities: [Event, Artist] }), 'UNSUPPORTED_DRIVER', 'cockroachdb');
    await refused(build({ entities: [thing()], subscribers: [RowkitSubscriber] }), 'UNSUPPORTED_DRIVER');
    await build({ entities: [thing()] });
  });
});
