import { expect } from 'chai';
import { bytes } from '../support/files';
import { poster, Poster, withBooks } from '../fixtures/books';

withBooks('files with hooks', (db, { files }) => {
  it('count a replacement as a change for hooks and history, with both versions readable', async () => {
    const { id, image } = await db.manager.save(Poster, { image: bytes('old') });
    const seen = [];
    poster.hook = async (kind, from, to) => seen.push([kind, await from.text(), await to.text()]);
    await db.manager.update(Poster, id, { image: bytes('new') });
    expect(seen).to.deep.equal([
      ['before', 'old', 'new'],
      ['after', 'old', 'new'],
    ]);
    expect((await db.history(Poster).events(id))[1]).to.deep.include({
      details: { image: image.key },
      previous: { image: image.key },
    });
  });

  it('let a before hook refuse or exchange the new file', async () => {
    const { id } = await db.manager.save(Poster, { image: bytes('old') });
    poster.hook = function (kind, from) {
      if (kind === 'before') this.image = from;
    };
    await db.manager.save(Poster, { id, image: bytes('refused') });
    expect([files(), await db.names(Poster, id)]).to.deep.equal([['old'], ['insert']]);
    poster.hook = async function (kind, _from, to) {
      if (kind === 'before') this.image = bytes((await to.text()).toUpperCase());
    };
    await db.manager.update(Poster, id, { image: bytes('loud') });
    expect(files()).to.deep.equal(['LOUD']);
  });
});
