import { expect } from 'chai';
import { sweepFiles } from 'typeorm-rowkit';
import { FUTURE, moment, refused } from '../../support/database';
import { bytes, contentsIn } from '../../support/files';
import { Page, root, withPeople } from '../../fixtures/people';

withPeople('files in a history', (db, { undoLast }) => {
  const pages = () => db.history(Page);

  it('under keepInHistory come back with a revert or an undo, and go with a prune', async () => {
    await db.manager.insert(Page, { id: 1, kept: bytes('one') });
    const first = await moment();
    await db.manager.update(Page, 1, { kept: bytes('two') });
    await db.manager.delete(Page, 1);
    expect(await (await pages().stateAt(1, first)).kept.text()).to.equal('one');
    expect(await sweepFiles(db.ds, { olderThan: 0, remove: true })).to.include({ files: 2, orphans: 0 });
    await undoLast();
    expect(await (await pages().revert(1, first)).kept.text()).to.equal('one');
    await pages().prune({ before: FUTURE });
    expect(contentsIn(root)).to.deep.equal(['one']);
    await db.manager.delete(Page, 1);
    await pages().prune({ before: FUTURE });
    expect(contentsIn(root)).to.deep.equal([]);
  });

  it('under keepInHistory go with an erase, unless the row or another history still has them', async () => {
    await db.manager.insert(Page, { id: 1, kept: bytes('one') });
    await db.manager.update(Page, 1, { kept: bytes('two') });
    await db.manager.update(Page, 1, { id: 2 });
    await db.manager.update(Page, 2, { kept: bytes('three') });
    await pages().erase(1);
    expect(contentsIn(root)).to.deep.equal(['three', 'two']);
    await db.manager.update(Page, 2, { id: 3 });
    await db.manager.update(Page, 3, { kept: bytes('four') });
    await pages().erase(3);
    expect(contentsIn(root)).to.deep.equal(['four', 'three', 'two']);
    await pages().erase(2, { properties: ['kept'] });
    expect(contentsIn(root)).to.deep.equal(['four']);
  });

  it('that were not kept stop a revert or an undo, unless it is told to leave them', async () => {
    await db.manager.insert(Page, { id: 1, loose: bytes('one') });
    const first = await moment();
    await db.manager.update(Page, 1, { title: 'a' });
    await pages().revert(1, first);
    await db.manager.update(Page, 1, { title: 'b', loose: bytes('two') });
    await refused(pages().revert(1, first), 'FILE_NOT_KEPT', 'Page.loose');
    const [old, now] = [await pages().stateAt(1, first), await pages().stateAt(1, FUTURE)];
    expect([old.loose.key, await now.loose.text()]).to.deep.equal([now.loose.key, 'two']);
    await refused(old.loose.text(), 'FILE_NOT_KEPT');
    await refused(undoLast(), 'FILE_NOT_KEPT');
    await undoLast({ files: 'leave' });
    expect([await db.manager.countBy(Page, { title: '' }), contentsIn(root)]).to.deep.equal([1, ['two']]);
    await db.manager.update(Page, 1, { id: 2 });
    await undoLast();
    await db.manager.delete(Page, 1);
    await refused(undoLast(), 'FILE_NOT_KEPT');
    expect(await pages().revert(1, first, { files: 'leave' })).to.include({ loose: null });
  });
});
