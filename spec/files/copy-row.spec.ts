import { expect } from 'chai';
import { copyRow } from 'typeorm-rowkit';
import { refused } from '../support/database';
import { bytes, filesIn } from '../support/files';
import { Poster, root, Shelf, withBooks } from '../fixtures/books';

withBooks('files', (db, { load, book }) => {
  it('are copied by copyRow, with a history of their own', async () => {
    await db.manager.insert(Shelf, { id: 1 });
    const { id } = await db.manager.save(Poster, { image: bytes('art'), secret: 's', shelf: { id: 1 } });
    const copy = await copyRow(db.manager, await db.manager.findOneBy(Poster, { id }));
    expect(await db.story(Poster, copy)).to.deep.equal([
      ['insert', { id: copy.id, secret: 's', image: copy.image.key, 'shelf.id': 1 }],
    ]);
    await db.manager.delete(Poster, id);
    expect(filesIn(root)).to.deep.equal({ [copy.image.key]: 'art' });
    await refused(copyRow(db.manager, await book()), 'INVALID_KEY', 'Book');
    expect(await copyRow(db.manager, await load(), { id: 2, title: 'II', cover: null })).to.include({
      id: 2,
      title: 'II',
      cover: null,
    });
  });
});
