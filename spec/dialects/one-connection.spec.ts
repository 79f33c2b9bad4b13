import { expect } from 'chai';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { PGliteDriver } from 'typeorm-pglite';
import { historyOf, RowEvent, RowkitSubscriber, Tracked } from 'typeorm-rowkit';
import { rolledBack, times } from '../support/database';
import { servers } from '../support/servers';

@Entity()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Note {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
}

if (servers.some(({ family }) => family === 'postgres')) {
  describe('a driver that calls itself postgres, and has one connection', () => {
    it('loses no write beside others that fail', async () => {
      const options = {
        type: 'postgres',
        driver: new PGliteDriver().driver,
        entities: [Event, Note],
        subscribers: [RowkitSubscriber],
      } as const;
      const ds = await new DataSource({ ...options, synchronize: true } as never).initialize();
      try {
        await ds.manager.insert(Note, { id: 100 });
        const outcomes = await Promise.allSettled(
          times(10, (id) => [
            ds.manager.insert(Note, { id }),
            ds.manager.insert(Note, { id: 100 }),
            rolledBack(ds, (manager) => manager.insert(Note, { id: id + 200 })),
            ds.manager.save(Note, { id: id + 20 }),
          ]).flat(),
        );
        expect(outcomes.filter(({ status }) => status === 'rejected')).to.have.length(10);
        expect(await historyOf(ds, Note).verify()).to.include({ rows: 21, differences: 0 });
      } finally {
        await ds.destroy();
      }
    });
  });
}
