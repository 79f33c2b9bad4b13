import { expect } from 'chai';
import { historyOf } from 'typeorm-rowkit';
import { FUTURE, refused } from '../../support/database';
import { Item, withItems } from '../../fixtures/items';

withItems('past states', (db, { history }) => {
  it('are read from events of format 1, and refused from a later format', async () => {
    const columns = '"entity", "rowId", "event", "triggeredOn", "details", "transactionId", "formatVersion"';
    const time = db.family === 'postgres' ? '2026-01-01 00:00:00+00' : '2026-01-01 00:00:00.000';
    const details = JSON.stringify({
      id: 1,
      name: { $rowkit: 'json', text: '"a"' },
      n: { $rowkit: 'erased' },
    }).replaceAll('\\', db.family === 'mysql' ? '\\\\' : '\\');
    await db.sql(
      `INSERT INTO "event" (${columns}) VALUES ('item', '1', 'insert', '${time}', '${details}', '0b0e8a52-3b1c-4c7e-9a55-2f8f4a7d1c10', 1)`,
    );
    expect(await historyOf(db.manager, Item).stateAt(1, '2026-01-01')).to.deep.equal({ id: 1, name: 'a' });
    await db.sql('UPDATE "event" SET "formatVersion" = 3');
    await refused(history().stateAt(1, FUTURE), 'UNKNOWN_FORMAT', 'Upgrade');
  });
});
