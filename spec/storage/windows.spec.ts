import { promises } from 'node:fs';
import { Readable } from 'node:stream';
import { expect } from 'chai';
import { checkFileStorage, DiskStorage } from 'typeorm-rowkit';
import { refused } from '../support/database';
import { scratch } from '../support/servers';

const failWith = (code: string) => Promise.reject(Object.assign(new Error(code), { code }));

/** The disk calls as Windows documents them on a FAT volume with a virus scanner. */
describe('a disk that behaves as on Windows', () => {
  const [real, platform] = [{ ...promises }, Object.getOwnPropertyDescriptor(process, 'platform')];
  let storage: DiskStorage;
  beforeEach(() => {
    storage = new DiskStorage(scratch());
    let calls = 0;
    const busyAtFirst =
      (call) =>
      (...args) =>
        calls++ % 2 === 0 ? failWith('EBUSY') : call(...args);
    Object.assign(promises, {
      open: async (path, flags) =>
        Object.assign(await real.open(path, flags), flags === 'r' && { sync: () => failWith('EPERM') }),
      link: () => failWith('EISDIR'),
      rename: busyAtFirst(real.rename),
    });
    Object.defineProperty(process, 'platform', { value: 'win32' });
  });
  afterEach(() => {
    Object.assign(promises, { open: real.open, link: real.link, rename: real.rename });
    Object.defineProperty(process, 'platform', platform);
  });

  it('keeps the contract', () => checkFileStorage(storage));

  it('refuses the names that Windows would misread', async () => {
    for (const key of ['a/b:c', 'NUL.txt', 'a./b', 'what?'])
      await refused(storage.create(key, Readable.from([])), 'INVALID_FILE_KEY', 'Windows');
    expect(await storage.create('console.txt', Readable.from([]))).to.equal(true);
  });
});
