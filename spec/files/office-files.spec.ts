import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import { expect } from 'chai';
import { lookup } from 'mime-types';
import { EntitySchema } from 'typeorm';
import { fsColumn, jsonColumn, MemoryStorage, StoredFile } from 'typeorm-rowkit';
import { collect, onEachDatabase, refused, times } from '../support/database';

const u16 = (value: number) => Buffer.from([value & 255, value >> 8]);
const u32 = (value: number) => Buffer.concat([u16(value & 0xffff), u16(value >>> 16)]);

/** A ZIP of uncompressed entries. The first is large, so that no other is near the file's start. */
function zip(...names: string[]) {
  const [body, directory] = [[], []];
  for (const [index, name] of names.entries()) {
    const data = index === 0 ? randomBytes(2_500_000) : Buffer.from('<x/>');
    const sizes = [crc32(data), data.length, data.length].map(u32);
    const shared = Buffer.concat([u16(20), Buffer.alloc(8), ...sizes, u16(name.length), u16(0)]);
    const offset = u32(Buffer.concat(body).length);
    directory.push(u32(0x02014b50), u16(20), shared, Buffer.alloc(10), offset, Buffer.from(name));
    body.push(u32(0x04034b50), shared, Buffer.from(name), data);
  }
  const [size, start] = [directory, body].map((parts) => u32(Buffer.concat(parts).length));
  return Buffer.concat([
    ...body,
    ...directory,
    u32(0x06054b50),
    u32(0),
    u16(names.length),
    u16(names.length),
    size,
    start,
    u16(0),
  ]);
}

const MANIFEST = '[Content_Types].xml';

onEachDatabase(
  'an Office file whose manifest comes last',
  [],
  (db) => {
    let storage: MemoryStorage;
    async function upload(accepted: string, content: Buffer, originalName?: string) {
      storage = new MemoryStorage();
      const file = fsColumn({ storage, accept: [lookup(accepted) as string], info: 'info' });
      const columns = { id: { type: 'int', primary: true }, file, info: jsonColumn() } as never;
      const { manager } = await db.fresh({ entities: [new EntitySchema({ name: 'Report', columns })] });
      const chunks = times(Math.ceil(content.length / 65_536), (n) => content.subarray(n * 65_536, (n + 1) * 65_536));
      const saved = await manager.save('Report', {
        id: 1,
        file: StoredFile.from(Readable.from(chunks), { originalName }),
      });
      return saved.info.type;
    }

    for (const [extension, part] of [
      ['xlsx', 'xl/workbook.xml'],
      ['docx', 'word/document.xml'],
      ['pptx', 'ppt/presentation.xml'],
    ]) {
      it(`is taken as .${extension}, with a name or without`, async () => {
        for (const name of [`a.${extension}`, undefined])
          expect(await upload(extension, zip('docProps/thumbnail.jpeg', part, MANIFEST), name)).to.equal(
            lookup(extension),
          );
      });
    }

    it('is not mistaken for a renamed ZIP, a file of another program, or one with macros', async () => {
      for (const [type, ...names] of [
        ['zip', 'xl/workbook.xml'],
        ['docx', 'word/document.xml', MANIFEST],
        ['xlsm', 'xl/workbook.xml', 'xl/vbaProject.bin', MANIFEST],
      ]) {
        await refused(upload('xlsx', zip('a.bin', ...names), 'a.xlsx'), 'FILE_TYPE_REFUSED', lookup(type) as string);
        expect(await collect(storage.list())).to.deep.equal([]);
      }
      expect(await upload('zip', zip('a.bin', 'b.txt'), 'a.xlsx')).to.equal('application/zip');
    });
  },
  ['sqlite'],
);
