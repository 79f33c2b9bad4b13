// Writes docs/api.md from the doc comments of what the package exports. With --check, it fails if that is out of date.
const fs = require('node:fs');
const { join } = require('node:path');
const prettier = require('prettier');
const ts = require('typescript');

const root = join(__dirname, '..');
const page = join(root, 'docs', 'api.md');
const ENTRIES = { '': 'index', '/viewer': 'viewer/index', '/nestjs': 'nestjs/index', '/s3': 's3' };
const fileOf = (entry) => join(root, 'dist', `${entry}.d.ts`);

const program = ts.createProgram(Object.values(ENTRIES).map(fileOf), { module: ts.ModuleKind.Node20, types: [] });
const checker = program.getTypeChecker();
const problems = [];

/** The comment as it is written. TypeScript's own reading would take a decorator in an example for a tag. */
function commentOf(node) {
  const text = node.getSourceFile().text.slice(node.pos, node.getStart());
  return (/\/\*\*((?:(?!\/\*\*)[^])*)\*\/\s*$/.exec(text)?.[1] ?? '').replace(/^ *\* ?/gm, '').trim();
}

// The examples are fragments, and so are not fenced as `ts`, which the docs' specs compile.
const fenced = (code) => `\`\`\`typescript\n${code}\n\`\`\``;
const signatureOf = (node) => node.getText().replace(/^(export |declare )+/, '');

function section(heading, nodes, needsExample) {
  const comment = nodes.map(commentOf).filter(Boolean).join('\n\n');
  if (needsExample && !comment.includes('```ts')) problems.push(`${heading} has no example.`);
  return [heading, fenced(nodes.map(signatureOf).join('\n')), comment.replaceAll('```ts\n', '```typescript\n')];
}

function classSections(name, node) {
  const isPublic = (member) => !(ts.getCombinedModifierFlags(member) & ts.ModifierFlags.NonPublicAccessibilityModifier);
  const members = node.members.filter(isPublic);
  // The methods of a storage are those of `FileStorage`, which the library calls.
  const isCalled = (member) =>
    ts.isMethodDeclaration(member) &&
    !node.heritageClauses?.some(({ token }) => token === ts.SyntaxKind.ImplementsKeyword);
  const shown = members.filter((member) => !ts.isMethodDeclaration(member)).map((member) => member.getFullText());
  const head = node
    .getText()
    .slice(0, node.members.pos - node.getStart())
    .replace(/^(export |declare )+/, '');
  return [
    `### ${name}`,
    fenced(`${head}${shown.join('')}\n}`),
    commentOf(node).replaceAll('```ts\n', '```typescript\n'),
    ...members
      .filter((member) => isCalled(member) && !['toJSON', 'toString'].includes(member.name.getText()))
      .flatMap((member) => section(`#### ${name}.${member.name.getText()}`, [member], true)),
  ];
}

function entrySections([path, entry]) {
  const exported = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(fileOf(entry))))
    .map((symbol) => [
      symbol.name,
      (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol).declarations,
    ])
    .sort(([a], [b]) => a.localeCompare(b, 'en'));
  const isType = ([, [node]]) => ts.isInterfaceDeclaration(node) || ts.isTypeAliasDeclaration(node);
  const types = exported.filter(isType).map(([, [node]]) =>
    node
      .getFullText()
      .trim()
      .replace(/^export /m, ''),
  );
  return [
    `## typeorm-rowkit${path}`,
    ...exported
      .filter((each) => !isType(each))
      .flatMap(([name, nodes]) =>
        ts.isClassDeclaration(nodes[0]) ? classSections(name, nodes[0]) : section(`### ${name}`, nodes, true),
      ),
    `### Types of typeorm-rowkit${path}`,
    fenced(types.join('\n\n')),
  ];
}

async function main() {
  const intro =
    'Generated from the doc comments by `npm run docs:api`. The examples are fragments; the other pages have whole ones.';
  const text = ['# API reference', intro, ...Object.entries(ENTRIES).flatMap(entrySections)]
    .filter(Boolean)
    .join('\n\n');
  const formatted = await prettier.format(text, { ...(await prettier.resolveConfig(page)), parser: 'markdown' });
  if (!process.argv.includes('--check')) fs.writeFileSync(page, formatted);
  else if (fs.readFileSync(page, 'utf8') !== formatted)
    problems.push('docs/api.md is out of date. Run `npm run docs:api`.');
  for (const problem of problems) console.error(problem);
  process.exitCode = problems.length > 0 ? 1 : 0;
}

main();
