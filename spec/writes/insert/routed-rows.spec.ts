import { expect } from 'chai';
import { release, text } from '../../fixtures/ledger';
import { onEachDatabase, refused } from '../../support/database';

const id = { type: 'int', primary: true, default: 7 };

onEachDatabase(
  "under 'orm', an insert that a trigger routes to an inheriting table",
  release({ id, name: text }, { capture: 'orm' }),
  (db) => {
    before(() =>
      db.sql(`CREATE TABLE archive () INHERITS (account);
        CREATE FUNCTION to_archive() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
          IF NEW.name = 'here' THEN RETURN NEW; END IF;
          INSERT INTO archive SELECT NEW.* WHERE NOT EXISTS (SELECT FROM account WHERE id = NEW.id);
          RETURN NULL;
        END $$;
        CREATE TRIGGER route BEFORE INSERT ON account FOR EACH ROW EXECUTE FUNCTION to_archive()`),
    );
    after(() => db.sql('DROP FUNCTION to_archive CASCADE'));

    it('is recorded where it gives its keys', async () => {
      await db.manager.insert('Account', [{ id: 1 }, { id: 2, name: 'here' }]);
      await db.manager.save('Account', { id: 3 });
      for (const key of [1, 2, 3]) expect(await db.names('Account', key)).to.deep.equal(['insert']);
    });

    it('is refused where its rows cannot be found for certain', async () => {
      await db.manager.insert('Account', { id: 1 });
      for (const write of [
        () => db.manager.insert('Account', { name: 'no key' }),
        () => db.manager.insert('Account', { id: 1, name: 'skipped' }),
        () => db.manager.upsert('Account', { id: 2, name: 'a' }, ['id']),
        () => db.manager.createQueryBuilder().insert().into('Account').values({ id: 2 }).orIgnore().execute(),
      ])
        await refused(write, 'UNSUPPORTED_WRITE', 'inheriting');
      expect([await db.manager.count('Account'), await db.names('Account', 1)]).to.deep.equal([1, ['insert']]);
    });
  },
  ['postgres'],
);
