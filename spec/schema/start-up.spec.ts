import { expect } from 'chai';
import { ChildEntity, Entity, ManyToOne, TableInheritance } from 'typeorm';
import {
  AfterColumnChange,
  DateTimeColumn,
  FsColumn,
  historyOf,
  JsonColumn,
  onColumnChange,
  RowEvent,
  RowkitSubscriber,
  Tracked,
} from 'typeorm-rowkit';
import { refused } from '../support/database';
import { Artist, Event, Row, thing, withThings } from '../fixtures/things';

withThings('start-up', (db, { start }) => {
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
});
