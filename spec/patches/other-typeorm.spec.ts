import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { Entity, EntitySchema, PrimaryColumn } from 'typeorm';
import { historyOf, RowEvent, RowkitSubscriber, Tracked } from 'typeorm-rowkit';
import { refused } from '../support/database';

/** TypeORM once more, as a framework would bring it along. */
function secondCopy() {
  const load = createRequire(__filename);
  const own = Object.entries(load.cache).filter(([path]) => path.startsWith(dirname(load.resolve('typeorm'))));
  for (const [path] of own) Reflect.deleteProperty(load.cache, path);
  try {
    return load('typeorm');
  } finally {
    Object.assign(load.cache, Object.fromEntries(own));
  }
}

describe('a DataSource from another copy of TypeORM', () => {
  @Entity()
  class Event extends RowEvent {}
  @Entity()
  @Tracked(() => Event)
  class Note {
    @PrimaryColumn('int') id: number;
  }

  it('fails at start-up and names that cause, unless it uses nothing of the library', async () => {
    const { DataSource } = secondCopy();
    const start = (options) => new DataSource({ type: 'sqljs', ...options }).initialize();
    for (const options of [{ entities: [Event, Note] }, { subscribers: [RowkitSubscriber.with({})] }])
      await refused(start(options), 'UNSUPPORTED_TYPEORM', 'another copy of TypeORM', 'npm ls typeorm');
    const other = await start({
      entities: [new EntitySchema({ name: 'Plain', columns: { id: { type: 'int', primary: true } } } as never)],
    });
    await refused(historyOf(other, 'Plain').events(1), 'UNSUPPORTED_TYPEORM');
    await other.destroy();
  });
});
