import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect } from 'chai';
import { typeErrors } from '../support/compile';
import { line } from '../support/servers';

const root = join(__dirname, '..', '..');
const pages = ['README.md', 'CONTRIBUTING.md', ...readdirSync(join(root, 'docs')).map((name) => join('docs', name))]
  .filter((name) => name.endsWith('.md'))
  .map((name) => ({ name, text: readFileSync(join(root, name), 'utf8') }));

describe('the docs', () => {
  // The compiler sees the types of TypeORM 1.x whichever line runs.
  if (line !== '1') return;

  it('have examples that compile, each page as one module', () => {
    mkdirSync(join(root, 'var'), { recursive: true });
    const folder = mkdtempSync(join(root, 'var', 'examples-'));
    try {
      const files = pages.flatMap(({ name, text }) => {
        const blocks = [...text.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);
        const file = join(folder, `${basename(name, '.md')}.mts`);
        writeFileSync(file, blocks.join('\n'));
        return blocks.length > 0 ? [file] : [];
      });
      expect(files).to.have.length.above(5);
      expect(typeErrors([join(__dirname, 'fixtures', 'surroundings.d.ts'), ...files])).to.deep.equal([]);
    } finally {
      rmSync(folder, { recursive: true });
    }
  });

  it('link only to pages and headings that exist', () => {
    const anchors = (path: string) =>
      [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
    for (const { name, text } of pages) {
      for (const [link, file, anchor] of text.matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)) {
        const path = join(root, file ? join(dirname(name), file) : name);
        expect(existsSync(path) && (!anchor || anchors(path).includes(anchor)), `${name}: ${link}`).to.equal(true);
      }
    }
  });

  it('name only source files that exist', () => {
    const [guide, tour] = ['CONTRIBUTING.md', 'docs/architecture.md'].map((name) =>
      readFileSync(join(root, name), 'utf8'),
    );
    const paths = [...(guide + tour).matchAll(/`((?:[\w-]+\/)+[\w.-]+\.ts)`/g)].map(([, path]) => path);
    expect(paths).to.have.length.above(20);
    expect(paths.filter((path) => !existsSync(join(root, path)) && !existsSync(join(root, 'lib', path)))).to.deep.equal(
      [],
    );
  });

  it('list every error code', () => {
    const codes = (path: string, pattern: RegExp) =>
      [...readFileSync(join(root, path), 'utf8').matchAll(pattern)].map(([, code]) => code);
    expect(codes('docs/errors.md', /^\| `([A-Z_]+)`/gm)).to.deep.equal(codes('lib/errors.ts', /\| '([A-Z_]+)'/g));
  });
});
