import { expect } from 'chai';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import * as rowkit from 'typeorm-rowkit';
import { collect, FUTURE, onEachDatabase, refused } from '../support/database';

@Entity()
class Event extends rowkit.RowEvent {}

@Entity()
@rowkit.Tracked(() => Event, { redact: ['token'] })
class Key {
  @PrimaryColumn('int') id: number;
  @Column('varchar') token: string;
}
rowkit.track(Key, () => Event);

onEachDatabase(
  'options',
  [Event, Key],
  (db) => {
    const kit = rowkit;
    const history = () => db.history(Key);
    const nothing = () => undefined;
    const misspelt = {
      'revert:dryRun': () => history().revert(1, FUTURE, { dryrun: true }),
      'undoTransaction:dryRun': () => kit.undoTransaction(db.ds, 'x', { dry_run: true }),
      'prune:dryRun': () => history().prune({ before: FUTURE, dryRnu: true }),
      'erase:properties': () => history().erase(1, { property: ['token'] }),
      'verify:repair': () => history().verify({ repiar: true }),
      'backfill:batchSize': () => history().backfill({ batchsize: 1 }),
      'rebuildCheckpoints:batchSize': () => history().rebuildCheckpoints({ batchsize: 1 }),
      'allAt:batchSize': () => collect(history().allAt(FUTURE, { batchsize: 1 })),
      'stateAt:where': () => history().stateAt(1, FUTURE, { were: {} }),
      'events:take': () => history().events(1, { takes: 1 }),
      'sweepFiles:olderThan': () => kit.sweepFiles(db.ds, { olderthan: '1d' }),
      'withEventContext:actor': () => kit.withEventContext({ acter: 'al' }, nothing),
      'RowkitSubscriber.with:onError': () => kit.RowkitSubscriber.with({ onerror: nothing }),
      'Tracked:redact': () => kit.Tracked(() => Event, { redacted: ['token'] })(class {}),
      'JsonColumn:class': () => kit.jsonColumn({ clas: () => Date }),
      'DateTimeColumn:dateOnly': () => kit.dateTimeColumn({ dateonly: true }),
      'FsColumn:keepInHistory': () => kit.fsColumn({ path: 'x', keepHistory: true }),
    };
    for (const [name, call] of Object.entries(misspelt)) {
      const [where, meant] = name.split(':');
      it(`of ${where} are refused when unknown, with the nearest known one`, async () => {
        const error = await Promise.resolve()
          .then(call)
          .then(nothing, (thrown) => thrown);
        expect(error).to.be.instanceOf(rowkit.RowkitError);
        expect(error.message).to.match(new RegExp(`Did you mean \\W?${meant}`));
      });
    }

    it('of a second track never drop a redact', async () => {
      await db.manager.insert(Key, { id: 1, token: 'hush' });
      expect(await db.story(Key, 1)).to.deep.equal([['insert', { id: 1, token: { $rowkit: 'redacted' } }]]);
    });

    it('that are wrong after start-up fail at that call, and harm no write', async () => {
      await refused(() => kit.track(Key, () => Event, { ignore: ['tokn'] }), 'UNKNOWN_PROPERTY');
      await refused(() => kit.onColumnChange(Key).after('tokn', nothing), 'UNKNOWN_PROPERTY');
      await db.manager.insert(Key, { id: 1, token: 'hush' });
      expect(await db.names(Key, 1)).to.deep.equal(['insert']);
    });
  },
  ['sqlite'],
);
