import { existsSync, mkdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { sweepFiles } from 'typeorm-rowkit';
import { refused } from '../support/database';
import { bytes } from '../support/files';
import { root, withBooks } from '../fixtures/books';

withBooks('files', (db, { book, files }) => {
  it('are swept: orphans are listed, and removed only when asked and old enough', async () => {
    const { cover, scan } = await book({ scan: bytes('lost') });
    rmSync(scan.path);
    mkdirSync(join(root, 'zz'));
    for (const name of ['young', 'aged']) writeFileSync(join(root, 'zz', name), name);
    for (const path of [join(root, 'zz', 'aged'), cover.path]) utimesSync(path, new Date(0), new Date(0));
    const listed = await sweepFiles(db.ds);
    expect(listed).to.include({ files: 3, orphans: 2, recent: 1, removed: 0, missing: 1 });
    expect(listed.findings).to.deep.include({
      kind: 'missing',
      key: scan.key,
      entity: 'Book',
      property: 'scan',
      rowId: '1',
    });
    expect(await sweepFiles(db.ds, { remove: true, olderThan: '1h' })).to.include({ removed: 1 });
    expect([files(), existsSync(cover.path)]).to.deep.equal([['old', 'young'], true]);
    await refused(sweepFiles(db.ds, { olderThan: -1 }), 'INVALID_ARGUMENT');
    await refused(
      db.ds.transaction((manager) => sweepFiles(manager, { remove: true })),
      'INVALID_ARGUMENT',
      'inside a transaction',
    );
  });
});
