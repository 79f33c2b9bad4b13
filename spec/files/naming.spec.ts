import { randomUUID } from 'node:crypto';
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { extname, join } from 'node:path';
import { expect } from 'chai';
import { Column, Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { FsColumn, StoredFile, sweepFiles } from 'typeorm-rowkit';
import { onEachDatabase, refused } from '../support/database';
import { bytes, contentsIn, filesIn } from '../support/files';
import { scratch } from '../support/servers';

let root: string;
let naming: { fileName?; dirs? };
const path = () => root;
const chosen = {
  fileName: (context) => naming.fileName?.(context) ?? 'name',
  dirs: (name, context) => naming.dirs?.(name, context) ?? [],
};

@Entity()
class Owner {
  @PrimaryGeneratedColumn() id: number;
}

@Entity()
class Asset {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { nullable: true }) label: string;
  @ManyToOne(() => Owner) owner: Owner;
  @FsColumn({ path, nullable: true, ...chosen }) file: StoredFile;
  @FsColumn({ path, nullable: true, newOnUpdate: true, ...chosen }) versioned: StoredFile;
  @FsColumn({ path, nullable: true, fileName: ({ originalName }) => originalName }) upload: StoredFile;
  @FsColumn({ path: () => join(root, 'thumbs'), nullable: true }) thumb: StoredFile;
  mime?: string;
}

onEachDatabase('the naming of files', [Owner, Asset], (db) => {
  beforeEach(() => ([root, naming] = [join(scratch(), 'files'), {}]));
  const save = (values) => db.manager.save(Object.assign(new Asset(), values));
  const upload = (originalname) => StoredFile.fromUpload({ originalname, buffer: Buffer.from('x') });

  it("can use the owner's id, the column and a non-column MIME type", async () => {
    naming.fileName = ({ entity, property }) => `${entity.owner.id}-${property}.${entity.mime.split('/')[1]}`;
    const owner = await db.manager.save(new Owner());
    expect((await save({ owner, mime: 'image/png', file: bytes('x') })).file.key).to.equal(`${owner.id}-file.png`);
  });

  it("can be random with the upload's extension, under two levels of folders, and fit for a URL", async () => {
    naming = {
      fileName: ({ originalName }) => randomUUID() + extname(originalName),
      dirs: (name) => [name.slice(0, 2), name.slice(2, 4)],
    };
    const { file } = await save({ file: upload('été (1) 写真.JPG') });
    expect(file.key)
      .to.match(/^(..)\/(..)\/\1\2[\w-]+\.JPG$/)
      .and.equal(encodeURI(file.key));
  });

  it("can use the row's id once it exists, and under update() the new values", async () => {
    naming.dirs = (_name, { entity }) => [entity.id, entity.label ?? 'none'];
    await refused(save({ file: bytes('x') }), 'INVALID_FILE_KEY', 'Asset.file', 'save the row first');
    const { id } = await save({});
    await db.manager.update(Asset, id, { label: 'new', file: bytes('x') });
    expect(filesIn(root)).to.deep.equal({ [`${id}/new/name`]: 'x' });
  });

  it("make a client's own name safe", async () => {
    const mangled = Buffer.from('été (1) 写真.JPG').toString('latin1');
    const keys = [];
    for (const name of [mangled, `${'語'.repeat(300)}.jpeg`, '../../etc/passwd', 'C:\\Users\\al\\..x'])
      keys.push((await save({ upload: upload(name) })).upload.key);
    expect(keys).to.deep.equal(['ét/été (1) 写真.JPG', `語語/${'語'.repeat(65)}.jpeg`, 'pa/passwd', '__/..x']);
  });

  it('refuse a key that leaves the root', async () => {
    for (const name of ['../x', '/etc/x', 'a/../../x', 'a\\b', 'a\0b', '', '.rowkit-new-1', 'x'.repeat(256)]) {
      naming.fileName = () => name;
      await refused(save({ file: bytes('x') }), 'INVALID_FILE_KEY', 'Asset.file');
    }
    expect(contentsIn(join(root, '..'))).to.deep.equal([]);
  });

  it("refuse the key of another row's file, unless this transaction has freed it", async () => {
    const first = await save({ file: bytes('first') });
    await refused(save({ file: bytes('second') }), 'FILE_KEY_TAKEN', "'name'");
    expect(filesIn(root)).to.deep.equal({ name: 'first' });
    await db.ds.transaction(async (manager) => {
      await manager.delete(Asset, first.id);
      await manager.insert(Asset, { file: bytes('second') });
    });
    expect(filesIn(root)).to.deep.equal({ name: 'second' });
  });

  it('give each version a new key under newOnUpdate, though the name is the same', async () => {
    naming.fileName = () => 'logo.png';
    const asset = await save({ versioned: bytes('one') });
    await refused(save({ versioned: bytes('other') }), 'FILE_KEY_TAKEN');
    await save(Object.assign(asset, { versioned: bytes('two') }));
    expect(Object.entries(filesIn(root)).map(([key, text]) => [key.replace(/-\w+/, '-*'), text])).to.deep.equal([
      ['logo-*.png', 'two'],
    ]);
  });

  it('keep columns apart whose roots lie inside one another', async () => {
    const { thumb } = await save({ file: bytes('big'), thumb: bytes('small') });
    expect(filesIn(root)).to.deep.equal({ name: 'big', [`thumbs/${thumb.key}`]: 'small' });
    expect(await sweepFiles(db.ds, { olderThan: 0, remove: true })).to.include({ files: 2, orphans: 0, missing: 0 });
  });

  it('keep the files of two roots that are one folder through a link', async () => {
    await save({ file: bytes('big') });
    symlinkSync(root, join(root, 'thumbs'));
    await save({ thumb: bytes('small') });
    expect(await sweepFiles(db.ds, { olderThan: 0, remove: true })).to.include({ files: 2, orphans: 0, missing: 0 });
  });

  it("refuse another row's key though its file is missing, and accept the word undefined", async () => {
    naming.fileName = ({ entity }) => entity.label;
    rmSync((await save({ label: 'undefined-behaviour', file: bytes('x') })).file.path);
    await refused(save({ label: 'undefined-behaviour', file: bytes('y') }), 'FILE_KEY_TAKEN');
  });

  it('open a table and folder that DBIx::Class wrote', async () => {
    const key = 'C4/C4E1F2A0-7B3D-11DF-9A55-8F4A7D1C10AB';
    mkdirSync(join(root, 'C4'), { recursive: true });
    writeFileSync(join(root, key), 'from Perl');
    await db.sql(`INSERT INTO "asset" ("file") VALUES ('${key}')`);
    expect(await (await db.manager.find(Asset))[0].file.text()).to.equal('from Perl');
  });
});
