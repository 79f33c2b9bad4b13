import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { randomName } from './file-key';
import type { ByteRange, FileStorage } from './file-storage';

/**
 * Checks that a storage of your own keeps the promises of `FileStorage`.
 *
 * ```ts
 * it('is a file storage', () => checkFileStorage(new MyStorage())); // an AssertionError names the first broken promise
 * ```
 *
 * It writes real files, under a random folder, and removes them again.
 */
export async function checkFileStorage(storage: FileStorage): Promise<void> {
  const folder = `rowkit-check-${randomName(4)}`;
  const [first, second, empty, broken] = [
    `${folder}/a/b/first`,
    `${folder}/été (1) 写真 +%&.JPG`,
    `${folder}/empty`,
    `${folder}/broken`,
  ];
  const content = (...parts: string[]): Readable =>
    Readable.from(
      parts.map((part) => Buffer.from(part)),
      { objectMode: false },
    );
  const read = async (key: string, range?: ByteRange): Promise<string | undefined> => {
    const stream = await storage.read(key, range);
    return stream && text(stream);
  };
  const listed = async (): Promise<[string, number][]> => {
    const files: [string, number][] = [];
    for await (const { key, size } of storage.list()) if (key.startsWith(folder)) files.push([key, size]);
    return files.sort();
  };

  try {
    assert.equal(await read(first), undefined, 'read() must resolve to undefined for a missing file');
    assert.equal(await storage.stat(first), undefined, 'stat() must resolve to undefined for a missing file');
    await assert.doesNotReject(storage.delete(first), 'delete() must accept a missing file');
    await assert.rejects(storage.copy(first, second), 'copy() must reject when its source is missing');

    assert.equal(await storage.create(first, content('01234', '56789')), true, 'create() must resolve to true');
    assert.equal(
      await storage.create(first, content('other')),
      false,
      'create() must resolve to false for a taken key',
    );
    assert.equal(await read(first), '0123456789', 'read() must give what create() first stored');
    assert.equal(await read(first, { start: 2, end: 4 }), '234', 'a range must include its end');
    assert.equal(await read(first, { start: 7 }), '789', 'a range without an end must run to the end');
    assert.equal(await read(first, { end: 99 }), '0123456789', 'a range must stop at the end of the file');
    assert.equal(await read(first, { start: 99 }), '', 'a range past the end must be empty');
    const stat = await storage.stat(first);
    assert.equal(stat?.size, 10, 'stat() must give the size');
    assert.ok(Math.abs(stat.modifiedAt.getTime() - Date.now()) < 15 * 60_000, 'stat() must give the time of writing');

    await storage.create(empty, content());
    assert.equal(await read(empty), '', 'an empty file must be stored');

    const failure = new Error('The source failed.');
    const failing = function* (): Generator<Buffer> {
      yield Buffer.from('half');
      throw failure;
    };
    await assert.rejects(
      storage.create(broken, Readable.from(failing(), { objectMode: false })),
      failure,
      "create() must reject with its content's error",
    );

    await storage.copy(first, second);
    await storage.copy(empty, first);
    assert.equal(await read(first), '', 'copy() must replace an existing file');
    await storage.copy(second, first);
    await storage.delete(second);
    assert.equal(await read(first), '0123456789', 'a copy must outlive its source');
    assert.deepEqual(
      await listed(),
      [
        [first, 10],
        [empty, 0],
      ],
      'list() must give just the whole files that remain',
    );
  } finally {
    for (const key of [first, second, empty, broken]) await storage.delete(key).catch(() => undefined);
  }
}
