import { expect } from 'chai';
import { ChildEntity, Column, Entity, JoinTable, ManyToMany, PrimaryColumn, TableInheritance } from 'typeorm';
import { historyOf, Tracked, triggerSql } from 'typeorm-rowkit';
import { Event, release, text } from '../../fixtures/ledger';
import { failure, onEachDatabase, refused } from '../../support/database';
import { shop } from './fixtures/shop';

const capture = 'triggers';

onEachDatabase(
  'after a column was dropped by hand, a write',
  [],
  (db) => {
    const start = () => db.fresh({ entities: release({ name: text, fax: text }, { capture }) });
    const next = ({ options }) =>
      db.join({ ...options, entities: release({ name: text }, { capture }), dropSchema: false, synchronize: false });
    const drop = (ds) => ds.query('ALTER TABLE account DROP COLUMN fax');
    const insert = (ds, id = 1) => ds.manager.insert('Account', { id });

    it('of a new instance is refused by name, until the triggers are replaced', async () => {
      const old = await start();
      await drop(old);
      const ds = await next(old);
      await refused(insert(ds), 'TRIGGERS_OUTDATED', 'Account', 'fax');
      await refused(historyOf(ds, 'Account').verify(), 'TRIGGERS_OUTDATED', 'fax');
      await ds.synchronize();
      await insert(ds);
      expect(await ds.manager.count(Event)).to.equal(1);
    });

    it('of a running instance fails likewise, in a transaction and in raw SQL too', async () => {
      const old = await start();
      const ds = await next(old);
      await insert(ds);
      await drop(old);
      const error = await refused(
        ds.transaction((manager) => insert({ manager }, 2)),
        'TRIGGERS_OUTDATED',
        'fax',
      );
      expect(error.cause).to.include({ name: 'QueryFailedError' });
      await refused(ds.query('DELETE FROM account'), 'TRIGGERS_OUTDATED', 'fax');
    });

    it("keeps the database's error where a trigger of the app's is to blame", async () => {
      const ds = await db.fresh({ entities: release({ name: text }, { capture }) });
      await ds.query('ALTER TABLE account ADD fax int');
      await ds.query(
        db.family === 'mysql'
          ? 'CREATE TRIGGER own BEFORE INSERT ON account FOR EACH ROW SET @own = NEW.fax'
          : `CREATE OR REPLACE FUNCTION own() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM NEW.fax; RETURN NEW; END';
             CREATE TRIGGER own BEFORE INSERT ON account FOR EACH ROW EXECUTE FUNCTION own()`,
      );
      await drop(ds);
      expect(await failure(insert(ds))).to.include({ name: 'QueryFailedError' });
    });
  },
  ['postgres', 'mysql'],
);

onEachDatabase('the SQL of triggers', [], (db) => {
  it('does not depend on the order in which child entities are loaded', async () => {
    const sqlFor = async (order: string[]) => {
      @Entity('tag')
      class Tag {
        @PrimaryColumn('int') id: number;
      }
      @Entity('pet')
      @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
      @Tracked(() => Event, { capture })
      class Pet {
        @PrimaryColumn('int') id: number;
        @ManyToMany(() => Tag) @JoinTable() tags: Tag[];
      }
      const children = order.map((name) => {
        class Collar {}
        Column('int', { nullable: true })(Collar.prototype, 'size');
        const Child = { [name]: class extends Pet {} }[name];
        Column('int', { nullable: true })(Child.prototype, `legsOf${name}`);
        Column(() => Collar)(Child.prototype, `collarOf${name}`);
        ChildEntity()(Child);
        return Child;
      });
      const ds = await db.fresh({ entities: [release()[0], Tag, Pet, ...children], synchronize: false });
      return (await triggerSql(ds)).up;
    };
    expect(await sqlFor(['Cat', 'Dog', 'Eel'])).to.deep.equal(await sqlFor(['Eel', 'Cat', 'Dog']));
  });

  if (db.family === 'mysql') {
    it('can stand between double quotes, as some generators put it', async () => {
      const ds = await db.fresh({ entities: shop({}, { data: { type: 'simple-json', nullable: true } }) });
      const { up } = await triggerSql(ds);
      expect(up.map((sql) => new Function(`return "${sql.replaceAll('"', '\\"')}"`)())).to.deep.equal(up);
    });
  }
});
