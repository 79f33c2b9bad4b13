import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { transformSync } from 'esbuild';
import { typeErrors } from '../support/compile';
import { line } from '../support/servers';
import { checkOutputs } from './fixtures/markdown';
import { examples, moduleOf, root, withModel } from './fixtures/pages';

const SEPARATOR = '<end of block>\n';

describe("the docs' examples", () => {
  // The compiler sees the types of TypeORM 1.x whichever line runs.
  if (line !== '1') return;

  // Inside the package, where its own name resolves.
  let folder: string;
  before(() => {
    mkdirSync(join(root, 'var'), { recursive: true });
    folder = mkdtempSync(join(root, 'var', 'examples-'));
  });
  after(() => rmSync(folder, { recursive: true }));

  function write(page: string, extension: string, code: string) {
    const file = join(folder, page.replace(/\W/g, '-') + extension);
    writeFileSync(file, code);
    return file;
  }

  it('compile, each page as one module', () => {
    const files = examples.map(({ name, blocks }) =>
      write(name, '.mts', moduleOf(withModel(blocks).map(({ code }) => code))),
    );
    expect(files).to.have.length.above(15);
    expect(typeErrors([join(__dirname, 'fixtures', 'surroundings.d.ts'), ...files])).to.deep.equal([]);
  });

  for (const { name, blocks: own } of examples.filter(({ blocks }) => blocks.some(({ output }) => output))) {
    it(`print what ${name} shows`, async () => {
      const blocks = withModel(own);
      const first = blocks.some(({ code }) => code.includes('const dataSource'))
        ? -1
        : blocks.findIndex(({ code }) => /^(const .*)?await /m.test(code));
      const steps = blocks.map(({ code }, index) => {
        const end = index < blocks.length - 1 ? `process.stdout.write(${JSON.stringify(SEPARATOR)});` : '';
        return `${index === first ? 'await connect();' : ''}\n${code}${end}`;
      });
      const tsconfigRaw = { compilerOptions: { experimentalDecorators: true, useDefineForClassFields: false } };
      const file = write(name, '.mjs', transformSync(moduleOf(steps), { loader: 'ts', tsconfigRaw }).code);
      const options = ['--import', join(__dirname, 'fixtures', 'surroundings.mjs')];
      const { stdout, stderr } = await promisify(execFile)(process.execPath, [...options, file], { cwd: folder });
      expect(stderr).to.equal('');
      const printed = stdout.split(SEPARATOR);
      checkOutputs(
        join(root, name),
        blocks.flatMap(({ output }, index) => (output ? [[output, printed[index]]] : [])),
      );
    });
  }
});
