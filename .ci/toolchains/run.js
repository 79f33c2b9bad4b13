const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { join } = require('node:path');
const { promisify } = require('node:util');
const esbuild = require('esbuild');
const webpack = require('webpack');

/** Runs app.mjs in a project that has the packed library: as an ES module, under Vitest, and in four bundles. */
module.exports = async function checkToolchains(project) {
  const write = (name, text) => fs.writeFileSync(join(project, name), text);
  const node = (...args) => execFileSync(process.execPath, args, { cwd: project, encoding: 'utf8' });
  const source = fs.readFileSync(join(__dirname, 'app.mjs'), 'utf8');
  write('app.mjs', source);
  write('app.cjs', esbuild.transformSync(source, { format: 'cjs' }).code);
  write('main.mjs', "import { check } from './app.mjs';\ncheck();");
  write('main.cjs', "require('./app.cjs').check();");
  write('app.test.mjs', "import { check } from './app.mjs';\ntest('the app', check);");
  node('main.mjs');
  node(join(__dirname, '..', '..', 'node_modules', 'vitest', 'vitest.mjs'), 'run', '--globals');

  for (const entry of ['main.mjs', 'main.cjs']) {
    const stats = await promisify(webpack)({
      mode: 'none',
      target: 'node',
      context: project,
      entry: `./${entry}`,
      externals: [/^typeorm($|\/)/],
      externalsType: 'commonjs',
      output: { path: join(project, 'webpack'), filename: 'main.js' },
    });
    if (stats.hasErrors()) throw new Error(stats.toString('errors-only'));
    node(join('webpack', 'main.js'));
    const outfile = join(project, 'esbuild', 'main.js');
    await esbuild.build({
      entryPoints: [join(project, entry)],
      bundle: true,
      platform: 'node',
      external: ['typeorm'],
      outfile,
      logLevel: 'error',
    });
    node(outfile);
  }
  console.log("The app's own Luxon and class-transformer are used under ESM, Vitest, webpack and esbuild.");
};
