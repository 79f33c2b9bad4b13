import { expect } from 'chai';
import { types } from 'pg';
import { historyOf, undoTransaction, withoutHistory } from 'typeorm-rowkit';
import {
  casesFor,
  everyType,
  insertSql,
  ownText,
  SampleEvent,
  SampleEvents,
  sampleRows,
} from '../fixtures/column-types';
import { inZone, moment, onEachDatabase } from '../support/database';

const SEED = Number(process.env.ROWKIT_SEED ?? 13);

const OTHER_PARSERS = {
  postgres: {
    extra: {
      options: '-c timezone=Asia/Kathmandu -c extra_float_digits=1',
      types: {
        getTypeParser: (oid) =>
          [20, 1700].includes(oid)
            ? Number
            : [1082, 1114, 114, 3802, 1186].includes(oid)
              ? String
              : types.getTypeParser(oid),
      },
    },
  },
  mysql: {
    dateStrings: true,
    supportBigNumbers: false,
    bigNumberStrings: false,
    timezone: '+05:45',
    extra: { decimalNumbers: true },
  },
  sqlite: {},
};

onEachDatabase(
  'values of every column type',
  (_family, db) => ({ entities: [everyType(db), SampleEvents], legacySpatialSupport: false }),
  (db) => {
    let before;
    const undoLast = async (ds) => {
      const [last] = await ds.manager.find(SampleEvent, { order: { id: 'DESC' }, take: 1 });
      await undoTransaction(ds, last.transactionId);
    };
    const expectUnchanged = async () => {
      const now = await ownText(db);
      const differences = before.flatMap((row, index) =>
        Object.keys(row)
          .filter((name) => row[name] !== now[index]?.[name])
          .map((name) => [name, row[name], now[index]?.[name]]),
      );
      expect(differences).to.deep.equal([]);
    };
    const blank = (ds) => {
      const nulls = Object.fromEntries(Object.keys(casesFor(db)).map((name) => [name, () => 'NULL']));
      return ds.createQueryBuilder().update('Sample').set(nulls).where('id > 0').execute();
    };
    const remove = (ds) => ds.createQueryBuilder().delete().from('Sample').where('id > 0').execute();

    beforeEach(async () => {
      for (const [index, row] of sampleRows(db, 30, SEED).entries())
        await withoutHistory(() => db.ds.query(insertSql(db, index + 1, row)));
      before = await ownText(db);
      await db.history('Sample').backfill();
    });

    for (const [name, write] of Object.entries({ 'a delete': remove, 'an update': blank })) {
      it(`come back from ${name} in the database's own words`, async () => {
        await write(db.ds);
        await undoLast(db.ds);
        await expectUnchanged();
        await db.expectAgreement('Sample');
      });

      it(`come back from ${name} between processes with other zones and parsers`, async () => {
        const other = await db.join(OTHER_PARSERS[db.family]);
        await inZone('America/New_York', () => write(other));
        await inZone('Asia/Tokyo', () => undoLast(db.ds));
        await expectUnchanged();
        await write(db.ds);
        await inZone('America/New_York', () => undoLast(other));
        await expectUnchanged();
        expect((await inZone('Pacific/Chatham', () => historyOf(other, 'Sample').verify())).findings).to.deep.equal([]);
      });
    }

    it('survive a prune, and come back with a revert', async () => {
      await db.manager.increment('Sample', { n: 0 }, 'n', 1);
      const then = await moment();
      await remove(db.ds);
      await db.history('Sample').prune({ before: then });
      for (const { id } of before) await db.history('Sample').revert(id, then);
      await expectUnchanged();
    });

    it('leave no exact form behind an erase', async () => {
      await blank(db.ds);
      for (const { id } of before.slice(0, 5))
        await db.history('Sample').erase(id, { properties: Object.keys(casesFor(db)) });
      const stored = await db.sql(
        `SELECT "details", "previous" FROM "sample_event" WHERE "rowId" IN ('1', '2', '3', '4', '5')`,
      );
      expect(stored).to.have.length(15);
      expect(JSON.stringify(stored)).not.to.include('exact');
    });
  },
);
