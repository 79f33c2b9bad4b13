import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { pages, root } from './fixtures/pages';

const read = (path: string) => readFileSync(join(root, path), 'utf8');

/** As GitHub makes them from headings, where a repeated one gets a number. */
function anchorsIn(text: string) {
  const plain = Array.from(text.matchAll(/^#+ (.*)/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
  const numbered = plain.map((anchor, index) => {
    const earlier = plain.slice(0, index).filter((other) => other === anchor).length;
    return earlier > 0 ? `${anchor}-${earlier}` : anchor;
  });
  return [...numbered, ...Array.from(text.matchAll(/<a id="(.*?)">/g), ([, id]) => id)];
}

const links = pages.flatMap(({ name, text }) =>
  Array.from(text.matchAll(/\]\((?!https:)([^)#\s]*)#?([^)\s]*)\)/g), ([, file, anchor]) => ({
    from: name,
    to: file ? join(dirname(name), file) : name,
    anchor,
  })),
);

describe('the docs', () => {
  it('link only to pages and headings that exist', () => {
    const anchors = new Map(pages.map(({ name, text }) => [name, anchorsIn(text)]));
    const isBroken = ({ to, anchor }) => !existsSync(join(root, to)) || (anchor && !anchors.get(to).includes(anchor));
    expect(links).to.have.length.above(200);
    expect(links.filter(isBroken)).to.deep.equal([]);
  });

  it('have no page that the README does not lead to', () => {
    const reached = new Set(['README.md']);
    for (const page of reached) for (const { to } of links.filter(({ from }) => from === page)) reached.add(to);
    expect(pages.map(({ name }) => name).filter((name) => !reached.has(name))).to.deep.equal([]);
  });

  it('name only source files that exist', () => {
    const text = read('CONTRIBUTING.md') + read('docs/contributing/architecture.md');
    const paths = Array.from(text.matchAll(/`((?:[\w-]+\/)+[\w.-]+\.ts)`/g), ([, path]) => path);
    expect(paths).to.have.length.above(20);
    expect(paths.filter((path) => !existsSync(join(root, path)) && !existsSync(join(root, 'lib', path)))).to.deep.equal(
      [],
    );
  });

  it('list every error code', () => {
    const codes = (path: string, pattern: RegExp) => Array.from(read(path).matchAll(pattern), ([, code]) => code);
    expect(codes('docs/reference/errors.md', /^\| `([A-Z_]+)`/gm)).to.deep.equal(
      codes('lib/errors.ts', /\| '([A-Z_]+)'/g),
    );
  });
});
