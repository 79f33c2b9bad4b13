import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { delayed } from './network';

export type Server = 'postgres' | 'mariadb' | 'sqlite';
export const SERVERS: readonly Server[] = ['postgres', 'mariadb', 'sqlite'];

const URLS = {
  postgres: process.env.ROWKIT_POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres',
  mariadb: process.env.ROWKIT_MARIADB_URL ?? 'mysql://root@127.0.0.1:3306',
};

/** Makes a database for each contender, with commit syncing off, and removes them again. */
export class Databases {
  private readonly cleanUps: (() => unknown)[] = [];

  private constructor(
    readonly server: Server,
    private readonly admin: DataSource,
  ) {}

  static async on(server: Server): Promise<Databases> {
    const options =
      server === 'sqlite' ? { type: 'better-sqlite3', database: ':memory:' } : { type: server, url: URLS[server] };
    const databases = new Databases(server, await new DataSource(options as DataSourceOptions).initialize());
    if (server === 'mariadb') {
      // InnoDB has only a server-wide setting for this, which is put back afterwards.
      const before = await databases.value('SELECT @@innodb_flush_log_at_trx_commit');
      await databases.admin.query('SET GLOBAL innodb_flush_log_at_trx_commit = 0');
      databases.cleanUps.push(() =>
        databases.admin.query(`SET GLOBAL innodb_flush_log_at_trx_commit = ${Number(before)}`),
      );
    }
    return databases;
  }

  async version(): Promise<string> {
    return (
      /\d+(\.\d+)+/.exec(
        await this.value(this.server === 'sqlite' ? 'SELECT sqlite_version()' : 'SELECT version()'),
      )?.[0] ?? ''
    );
  }

  /** `latency` is in milliseconds for each round trip. */
  async create(latency = 0): Promise<DataSourceOptions> {
    const { server, admin } = this;
    if (server === 'sqlite') {
      const folder = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'rowkit-bench-'));
      this.cleanUps.push(() => rmSync(folder, { recursive: true }));
      return { type: 'better-sqlite3', database: join(folder, 'bench.sqlite'), enableWAL: true };
    }
    const database = `rowkit_bench_${randomBytes(4).toString('hex')}`;
    await admin.query(`CREATE DATABASE ${database}`);
    if (server === 'postgres') await admin.query(`ALTER DATABASE ${database} SET synchronous_commit = off`);
    this.cleanUps.push(() => admin.query(`DROP DATABASE ${database}${server === 'postgres' ? ' WITH (FORCE)' : ''}`));
    const url = Object.assign(new URL(URLS[server]), { pathname: `/${database}` }).href;
    const far = latency > 0 ? await delayed(url, latency) : undefined;
    if (far) this.cleanUps.push(far.close);
    const isMysql = server === 'mariadb' && !(await this.value('SELECT version()')).includes('MariaDB');
    return { type: isMysql ? 'mysql' : server, url: far?.url ?? url };
  }

  async close(): Promise<void> {
    for (const cleanUp of this.cleanUps.reverse()) await cleanUp();
    await this.admin.destroy();
  }

  private async value(sql: string): Promise<string> {
    const [row = {}] = await this.admin.query<Record<string, string>[]>(sql);
    return String(Object.values(row)[0]);
  }
}
