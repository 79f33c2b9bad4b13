// Follows docs/tutorial.md in a new project, block by block, and compares each output that it shows with the real one.
const { execFile, spawn } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const fs = require('node:fs');
const { createServer } = require('node:net');
const { dirname, join } = require('node:path');
const { promisify } = require('node:util');
const { Client } = require('pg');
const { devDependencies } = require('../package.json');
const { blocksOf, checkOutputs } = require('../spec/docs/fixtures/markdown');

const page = join(__dirname, '..', 'docs', 'tutorial.md');
const SERVER = process.env.ROWKIT_POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres';

/** What `nest new` leaves, with `tsc` in the place of the Nest CLI. */
function createProject(folder) {
  const packages = ['@nestjs/common', '@nestjs/core', '@nestjs/platform-express', '@types/node', 'rxjs', 'typescript'];
  const manifest = {
    private: true,
    type: 'module',
    scripts: { build: 'tsc', start: 'node dist/main.js' },
    dependencies: Object.fromEntries(packages.map((name) => [name, devDependencies[name]])),
  };
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2023',
    strict: true,
    isolatedModules: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    skipLibCheck: true,
    types: ['node'],
    rootDir: 'src',
    outDir: 'dist',
  };
  fs.mkdirSync(folder);
  fs.writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest));
  fs.writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
}

async function administer(sql) {
  const client = new Client(SERVER);
  await client.connect();
  await client.query(sql).finally(() => client.end());
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  server.close();
  return port;
}

/** Resolves to the function that stops the app. */
function start(command, options) {
  const app = spawn('sh', ['-c', command], { ...options, detached: true, stdio: ['ignore', 'pipe', 'inherit'] });
  let log = '';
  return new Promise((resolve, reject) => {
    app.stdout.on(
      'data',
      (chunk) => (log += chunk).includes('successfully started') && resolve(() => process.kill(-app.pid)),
    );
    app.on('exit', () => reject(new Error(`The tutorial's app did not start:\n${log}`)));
  });
}

module.exports = async function followTutorial(folder, tarball) {
  const [database, port] = [`rowkit_tutorial_${randomBytes(4).toString('hex')}`, await freePort()];
  const url = Object.assign(new URL(SERVER), { pathname: `/${database}` }).href;
  const options = { cwd: folder, env: { ...process.env, DATABASE_URL: url, PORT: port }, maxBuffer: 2 ** 26 };
  const printed = [];
  let stop;
  createProject(folder);
  await administer(`CREATE DATABASE ${database}`);
  try {
    for (const { language, code, output } of blocksOf(fs.readFileSync(page, 'utf8'))) {
      if (language === 'ts') {
        const file = join(folder, /^\/\/ (\S+)/.exec(code)[1]);
        fs.mkdirSync(dirname(file), { recursive: true });
        fs.writeFileSync(file, code);
      } else if (code === 'npm start\n') {
        stop = await start(code, options);
      } else if (language === 'sh') {
        const commands = code
          .replace(/^export DATABASE_URL=.*/m, '')
          .replace('install typeorm-rowkit', `install ${tarball}`)
          .replaceAll('localhost:3000', `localhost:${port}`);
        const { stdout } = await promisify(execFile)('bash', ['-eo', 'pipefail', '-c', commands], options);
        if (output) printed.push([output, stdout]);
      }
    }
  } finally {
    stop?.();
    await administer(`DROP DATABASE ${database} WITH (FORCE)`);
  }
  checkOutputs(page, printed);
  console.log(`The tutorial runs from the packed library, and prints the ${printed.length} outputs that it shows.`);
};
