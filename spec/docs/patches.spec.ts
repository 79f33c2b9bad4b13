import { expect } from 'chai';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const root = join(__dirname, '..', '..');
const page = readFileSync(join(root, 'docs/contributing/patches.md'), 'utf8');
const listed = Array.from(
  page.matchAll(/^\|[^|]*\|([^|]*)\|/gm),
  ([, cell]) => cell.match(/(?<=`)\w+(?=`)/g) ?? [],
).flat();

/** Prints the methods of TypeORM's classes that are others after the library has started on a DataSource. */
const COMPARE = `
  const { DataSource, EntitySchema } = require('typeorm');
  const methods = () => new Map(Object.entries(require.cache)
    .filter(([path]) => /node_modules.typeorm./.test(path))
    .flatMap(([, { exports }]) => Object.values(exports))
    .flatMap((type) => Object.entries(Object.getOwnPropertyDescriptors(type?.prototype ?? {})))
    .map(([name, { value }]) => [value, name]));
  const before = methods();
  const { jsonColumn } = require('typeorm-rowkit');
  const columns = { id: { type: 'int', primary: true }, tags: jsonColumn() };
  new DataSource({ type: 'sqljs', entities: [new EntitySchema({ name: 'a', columns })] })
    .initialize()
    .then(() => {
      const after = methods();
      console.log([...before].flatMap(([method, name]) => (after.has(method) ? [] : name)).join());
    });`;

describe('the list of patches', () => {
  it('has every method that the library replaces', () => {
    const replaced = execFileSync(process.execPath, ['-e', COMPARE], { cwd: root, encoding: 'utf8' }).trim().split(',');
    expect(replaced).to.have.length.above(30);
    expect(replaced.filter((name) => !listed.includes(name))).to.deep.equal([]);
  });

  it('has none that the patches do not name', () => {
    const folder = join(root, 'lib/patches');
    const source = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
    expect(listed.filter((name) => !new RegExp(`'${name}'|\\b${name}[:(]`).test(source.join()))).to.deep.equal([]);
  });
});
