import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { capture, line } from './line';

export { capture, line };

const POSTGRES = process.env.ROWKIT_POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres';
const MARIADB = process.env.ROWKIT_MARIADB_URL ?? 'mysql://root@127.0.0.1:3306';
const MYSQL = process.env.ROWKIT_MYSQL_URL ?? 'mysql://root@127.0.0.1:13384';

const ALL = [
  { name: 'sqlite', family: 'sqlite', type: line === '1' ? 'better-sqlite3' : 'sqlite' },
  { name: 'postgres', family: 'postgres', type: 'postgres', url: POSTGRES },
  { name: 'mariadb', family: 'mysql', type: 'mariadb', url: MARIADB },
  { name: 'mysql', family: 'mysql', type: 'mysql', url: MYSQL },
];

const wanted = process.env.ROWKIT_DATABASES?.split(',') ?? ALL.map(({ name }) => name);
if (wanted.some((name) => !ALL.some((server) => server.name === name))) {
  throw new Error(`ROWKIT_DATABASES takes ${ALL.map(({ name }) => name).join(', ')}.`);
}
export const servers = ALL.filter(({ name }) => wanted.includes(name));
export const unreachable = new Map<string, string>();
/** What each server that could be reached says that it is, such as `18.1` or `10.11.6-MariaDB`. */
export const versions = new Map<string, string>();

const prefix = `rowkit_test_${randomBytes(4).toString('hex')}`;
const created = new Map<string, () => Promise<unknown>>();
let scratchRoot: string;
let dropRole: () => Promise<unknown>;

/** A new, empty folder that goes when the run ends. */
export function scratch(): string {
  scratchRoot ??= mkdtempSync(join(tmpdir(), `${prefix}-`));
  return mkdtempSync(join(scratchRoot, 'dir-'));
}

async function administer(server, sql: string) {
  const admin = await new DataSource({ type: server.type, url: server.url }).initialize();
  try {
    return await admin.query(sql);
  } finally {
    await admin.destroy();
  }
}

/** Connection options for one of the run's own databases on `server`, which is made on first use. */
export async function connectionTo(server, slot = 'main') {
  if (server.family === 'sqlite') return { type: server.type, database: join(scratch(), `${slot}.sqlite`) };
  const database = `${prefix}_${server.name}_${slot}`;
  if (!created.has(database)) {
    await administer(server, `CREATE DATABASE ${database}${server.family === 'mysql' ? ' CHARACTER SET utf8mb4' : ''}`);
    if (server.family === 'postgres')
      await administer(server, `ALTER DATABASE ${database} SET synchronous_commit = off`);
    created.set(database, () =>
      administer(server, `DROP DATABASE ${database}${server.family === 'postgres' ? ' WITH (FORCE)' : ''}`),
    );
  }
  const { hostname: host, port, username, password } = new URL(server.url);
  const credentials = { username: decodeURIComponent(username), password: decodeURIComponent(password) };
  return { type: server.type, host, port: Number(port) || undefined, ...credentials, database };
}

/** A PostgreSQL role with no rights, which is made on first use. */
export async function guestRole(server) {
  const role = `${prefix}_guest`;
  if (!dropRole) await administer(server, `CREATE ROLE ${role}`);
  dropRole = () => administer(server, `DROP ROLE ${role}`);
  return role;
}

export async function dropDatabases() {
  for (const drop of created.values()) await drop();
  created.clear();
  await dropRole?.();
  dropRole = undefined;
  if (scratchRoot) rmSync(scratchRoot, { recursive: true, force: true });
}

export async function mochaGlobalSetup() {
  for (const server of servers.filter(({ url }) => url)) {
    try {
      await connectionTo(server);
      const [{ version }] = await administer(server, 'SELECT VERSION() AS version');
      versions.set(server.name, /[\d.]+(-MariaDB)?/.exec(version)[0]);
    } catch (error) {
      unreachable.set(server.name, error.message || error.code);
    }
  }
  if (unreachable.size > 0 && process.env.CI === 'true') {
    await dropDatabases();
    throw new Error(`CI needs every server: ${[...unreachable].map((entry) => entry.join(': ')).join('; ')}`);
  }
  console.log(
    `Node ${process.versions.node}, TypeORM line ${line}, capture by ${capture}, on ${servers
      .filter(({ name }) => !unreachable.has(name))
      .map(({ name }) => `${name} ${versions.get(name) ?? ''}`.trim())
      .join(', ')}`,
  );
}

export async function mochaGlobalTeardown() {
  await dropDatabases();
  for (const [name, reason] of unreachable)
    console.log(`Skipped ${name}: ${reason}. See docs/contributing/testing.md to point the suite at a server.`);
}
