// Installs what is missing or out of date. With --compat, also the older lines that CI and the benchmark use.
const { execSync } = require('node:child_process');
const { createHash } = require('node:crypto');
const { existsSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');

function install(folder) {
  const stamp = join(folder, 'node_modules', '.rowkit-installed');
  const wanted = createHash('sha256')
    .update(readFileSync(join(folder, 'package-lock.json')))
    .update(process.versions.modules)
    .digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted) return;
  console.log(`Installing packages in ${folder}. Compiling a SQLite driver can take a few minutes.`);
  const env = { ...process.env, JOBS: 'max' };
  // `npm install` keeps what is already there, and with it a compiled driver.
  execSync('npm install --no-save --include=dev', { cwd: folder, stdio: 'inherit', env });
  writeFileSync(stamp, wanted);
}

const root = join(__dirname, '..');
install(root);
if (process.argv.includes('--compat')) install(join(root, 'spec', 'compat'));
