import { expect } from 'chai';
import { withoutHistory } from 'typeorm-rowkit';
import { Event, release } from '../../fixtures/ledger';
import { failure, gate, onEachDatabase, pause } from '../../support/database';

onEachDatabase('withoutHistory', release(), (db) => {
  const insert = (id: number) => db.manager.insert('Account', { id });
  const recorded = async () => (await db.manager.find(Event)).map(({ rowId }) => Number(rowId)).sort();

  it('ends with its callback, also for a worker that the callback started', async () => {
    const [jobs, workers] = [gate(), []];
    const startWorker = (id: number) => void workers.push(jobs.opened.then(() => insert(id)));
    await withoutHistory(async () => (startWorker(1), insert(9)));
    withoutHistory(() => startWorker(2));
    await failure(withoutHistory(async () => (startWorker(3), Promise.reject(new Error('No.')))));
    jobs.open();
    await Promise.all(workers);
    expect(await recorded()).to.deep.equal([1, 2, 3]);
  });

  it('lasts as long as an outer call does', async () => {
    await withoutHistory(async () => {
      let late;
      withoutHistory(() => void (late = pause().then(() => insert(1))));
      await late;
    });
    expect(await recorded()).to.deep.equal([]);
  });
});
