// Installs the built package in empty projects, as a user would, and runs the README's first example in each.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const { basename, join } = require('node:path');
const { pathToFileURL } = require('node:url');
const checkToolchains = require('./toolchains/run');
const followTutorial = require('./tutorial');

const root = join(__dirname, '..');
const scratch = fs.mkdtempSync(join(tmpdir(), 'rowkit-package-'));
const { version, devDependencies } = require('../package.json');
const readme = fs.readFileSync(join(root, 'README.md'), 'utf8');
const [example, output] = ['ts', 'text'].map(
  (kind) => new RegExp(`^\`\`\`${kind}\n(.*?)^\`\`\``, 'ms').exec(readme)[1],
);

function run(cwd, command, ...args) {
  return execFileSync(command, args, { cwd, encoding: 'utf8', env: { ...process.env, JOBS: 'max' } });
}

function tryInstalled(name, source) {
  const project = join(scratch, name);
  const modules = join(project, 'node_modules');
  fs.mkdirSync(project);
  fs.writeFileSync(join(project, 'package.json'), '{ "private": true }');
  const others = ['typeorm', '@types/node'].map((each) => `${each}@${devDependencies[each]}`);
  run(project, 'npm', 'install', '--no-audit', '--no-fund', '--loglevel=error', source, ...others);
  for (const absent of ['@nestjs', '@aws-sdk'])
    assert.ok(!fs.existsSync(join(modules, absent)), `${absent} came along`);
  assert.ok(fs.existsSync(join(modules, 'typeorm-rowkit', 'docs', 'guides', 'undo.md')), 'The guides were not packed');
  // This saves compiling the driver again.
  fs.symlinkSync(join(root, 'node_modules', 'better-sqlite3'), join(modules, 'better-sqlite3'));

  for (const file of ['example.cts', 'example.mts']) fs.writeFileSync(join(project, file), example);
  const compilerOptions = {
    strict: true,
    noUncheckedIndexedAccess: true,
    experimentalDecorators: true,
    module: 'node20',
    types: ['node'],
  };
  fs.writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  run(project, join(root, 'node_modules', '.bin', 'tsc'));
  for (const file of ['example.cjs', 'example.mjs']) assert.equal(run(project, process.execPath, file), output);
  assert.equal(run(project, join(modules, '.bin', 'rowkit'), '--version').trim(), version);
  console.log(`Installed from ${name}: the README's example runs by require and by import.`);
  return project;
}

/** A repository of the working tree, without anything built. */
function repository() {
  const folder = join(scratch, 'repository');
  const filter = (path) => path === root || !['.git', 'node_modules', 'dist', 'var'].includes(basename(path));
  fs.cpSync(root, folder, { recursive: true, filter });
  run(folder, 'git', 'init', '--quiet');
  run(folder, 'git', 'add', '.');
  run(folder, 'git', '-c', 'user.name=ci', '-c', 'user.email=ci@localhost', 'commit', '--quiet', '--message', 'Check');
  return `git+${pathToFileURL(folder)}`;
}

async function main() {
  const [{ filename }] = JSON.parse(run(root, 'npm', 'pack', '--json', '--pack-destination', scratch));
  const tarball = join(scratch, filename);
  run(root, 'npx', 'publint', '--strict', tarball);
  run(root, 'npx', 'attw', tarball);
  console.log('publint and attw pass.');
  await followTutorial(join(scratch, 'tutorial'), tarball);
  await checkToolchains(tryInstalled('tarball', tarball));
  tryInstalled('git', repository());
}

main()
  .catch((error) => {
    console.error(error.stdout ?? '', error.message);
    process.exitCode = 1;
  })
  .finally(() => fs.rmSync(scratch, { recursive: true, force: true }));
