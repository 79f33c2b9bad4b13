import { createServer } from 'node:http';
import { expect } from 'chai';
import { Exclude } from 'class-transformer';
import request from 'supertest';
import {
  ChildEntity,
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  TableInheritance,
} from 'typeorm';
import { describeEvents, RowEvent, searchEvents, SearchIndexes, Tracked } from 'typeorm-rowkit';
import { createViewer } from 'typeorm-rowkit/viewer';
import { brief } from '../../fixtures/shop';
import { collect, moment, onEachDatabase } from '../../support/database';

@Entity()
@SearchIndexes()
class Event extends RowEvent {}

@Entity()
@Tracked(() => Event)
class Shelf {
  @PrimaryColumn('int') site: number;
  @PrimaryColumn('int') no: number;
  @Column('varchar') name: string;
}

@Entity()
@Tracked(() => Event, { ignore: ['name'] })
class Profile {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) name: string;
}

@Entity()
@Tracked(() => Event)
class Keeper {
  @PrimaryColumn('varchar', { length: 10 }) code: string;
  @DeleteDateColumn({ precision: 3 }) deletedAt: Date;
  @ManyToOne(() => Shelf) shelf: Shelf;
  @OneToOne(() => Profile, { onDelete: 'SET NULL' }) @JoinColumn() profile: Profile;
  @OneToMany(() => Cat, (cat) => cat.keeper) cats: Cat[];
}

@Entity()
@TableInheritance({ column: { name: 'kind', type: 'varchar' } })
@Tracked(() => Event)
class Pet {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) name: string;
  @ManyToOne(() => Keeper, (keeper) => keeper.cats, { onDelete: 'CASCADE' }) keeper: Keeper;
}
@ChildEntity()
class Cat extends Pet {}
@ChildEntity()
class Dog extends Pet {}

@Entity()
@Tracked(() => Event)
class Visit {
  @Exclude() @PrimaryColumn('varchar', { length: 20 }) code: string;
}
@Entity()
@Tracked(() => Event)
class Cart {
  @PrimaryColumn('varchar', { length: 20 }) visitCode: string;
  @ManyToOne(() => Visit) visit: Visit;
}
@Entity()
@Tracked(() => Event)
class Item {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Cart) cart: Cart;
}

onEachDatabase(
  'relations over uncommon models',
  [Event, Shelf, Profile, Keeper, Pet, Cat, Dog, Visit, Cart, Item],
  (db) => {
    const keepers = () => db.history(Keeper);
    const relations = ['cats'];
    const view = (query, options = {}) =>
      request(createServer(createViewer(db.ds, { authorize: () => true, ...options }))).get(`/${query}`);
    beforeEach(async () => {
      await db.manager.insert(Shelf, [
        { site: 1, no: 1, name: 'Low' },
        { site: 1, no: 2, name: 'High' },
      ]);
      await db.manager.insert(Keeper, [{ code: 'AL', shelf: { site: 1, no: 1 } }, { code: 'BO' }]);
    });

    if (db.family === 'mysql') {
      it('matches a foreign key in another letter case, as the database does', async () => {
        await db.manager.insert(Cat, { id: 1, keeper: { code: 'al' } });
        const then = await moment();
        await db.manager.delete(Keeper, 'AL');
        expect((await db.history(Cat).stateAt(1, then, { relations: ['keeper'] })).keeper).to.include({ code: 'AL' });
        expect((await keepers().revert('AL', then, { relations })).cats).to.have.length(1);
        await keepers().erase('AL', { relations });
        expect(await db.names(Cat, 1)).to.deep.equal(['erase']);
      });
    }

    it('keeps sibling classes out of a timeline and of the viewer', async () => {
      await db.manager.insert(Cat, { id: 1, keeper: { code: 'AL' } });
      await db.sql(`INSERT INTO "pet" ("id", "kind", "keeperCode") VALUES (2, 'Dog', 'AL')`);
      await db.manager.update(Pet, 2, { name: 'Rex' });
      expect(brief((await keepers().timeline('AL', { relations })).events)).to.deep.equal([
        'pet 1 insert',
        'keeper AL insert',
      ]);
      await view('?entity=Cat&key=2', { entities: [Cat] }).expect(404);
    });

    it('brings back a child that was away and back, also under a soft-deleted row', async () => {
      await db.manager.insert(Cat, { id: 1, keeper: { code: 'AL' } });
      await db.manager.softDelete(Keeper, 'AL');
      const then = await moment();
      for (const code of ['BO', 'AL']) await db.manager.update(Cat, 1, { keeper: { code } });
      await db.manager.delete(Keeper, 'AL');
      expect((await keepers().revert('AL', then, { relations })).cats).to.have.length(1);
    });

    it('erases a one-to-one child that was deleted before its owner, and not one that was replaced', async () => {
      await db.manager.insert(Profile, [{ id: 1 }, { id: 2 }]);
      for (const id of [1, 2]) await db.manager.update(Keeper, 'AL', { profile: { id } });
      await db.manager.delete(Profile, [1, 2]);
      await keepers().erase('AL', { relations: ['profile'] });
      expect([await db.names(Profile, 1), await db.names(Profile, 2)]).to.deep.equal([['insert', 'delete'], ['erase']]);
    });

    it('takes a composite key whole, where an update changed a part', async () => {
      await db.manager.update(Keeper, 'AL', { shelf: { site: 1, no: 2 } });
      const found = async (to) => (await searchEvents(db.ds, { changed: 'shelf', to })).events;
      expect([(await found({ site: 2, no: 2 })).length, (await found({ no: 2 })).length]).to.deep.equal([0, 1]);
      expect((await describeEvents(db.ds, await found({ site: 1, no: 2 })))[0].changes).to.deep.equal([
        { path: 'shelf', from: { site: 1, no: 1 }, to: { site: 1, no: 2 }, fromLabel: 'Low', toLabel: 'High' },
      ]);
      for (const where of [{ shelf: { no: 2 } }, { shelf: [{ no: 5 }, { site: 1 }] }, [{ code: 'AL' }, {}]])
        expect((await collect(keepers().allAt(await moment(), { where }))).map(({ code }) => code)).to.deep.equal([
          'AL',
        ]);
    });

    it('shows neither an ignored name, nor an excluded key that others have copied', async () => {
      await db.sql(`INSERT INTO "profile" VALUES (1, 'SECRET')`);
      await db.manager.update(Keeper, 'AL', { profile: { id: 1 } });
      await db.manager.insert(Visit, { code: 'SECRET' });
      await db.manager.insert(Cart, { visitCode: 'SECRET' });
      await db.manager.insert(Item, { id: 1, cart: { visitCode: 'SECRET' } });
      await db.history(Item).record(1, 'note', { context: { body: { name: 'SECRET' } } });
      for (const options of [{}, { entities: [Item] }])
        expect((await view('', options).expect(200)).text).not.to.include('SECRET');
      await view('?changed=cart&from=SECRET').expect(400);
    });
  },
);
