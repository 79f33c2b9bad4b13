import { execFile, execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { changeFeed, feedOf, historyOf, searchIndexes, withEventContext } from 'typeorm-rowkit';
import { Event, release, text } from '../fixtures/ledger';
import { onEachDatabase } from '../support/database';
import { connectionTo, scratch } from '../support/servers';

const page = readFileSync(join(__dirname, '../../docs/production/backup.md'), 'utf8');
const HEADINGS = { postgres: 'PostgreSQL', mysql: 'MySQL and MariaDB', sqlite: 'SQLite' };

/** The folder with a program whose `--version` matches, on PATH or among those that `.ci/servers` has installed. */
function folderWith(program: string, version: RegExp) {
  const home = process.env.ROWKIT_SERVERS ?? join(tmpdir(), 'rowkit-servers');
  const installed = existsSync(home) ? readdirSync(home).map((name) => join(home, name, 'bin')) : [];
  return [...process.env.PATH.split(delimiter), ...installed].find(
    (folder) =>
      existsSync(join(folder, program)) && version.test(String(execFileSync(join(folder, program), ['--version']))),
  );
}

function entities() {
  const own = release({ name: text, data: { type: 'simple-json', nullable: true } }, { capture: 'triggers' });
  searchIndexes(own[0]);
  changeFeed(own[0], { sealed: true });
  return own;
}

onEachDatabase(
  'the recipe for a backup',
  () => ({ entities: entities() }),
  (db) => {
    const section = page.split(/^## /m).find((each) => each.startsWith(HEADINGS[db.family]));
    const [everything, onlyData] = Array.from(section.matchAll(/^```sh\n([^]*?)^```/gm), ([, commands]) => commands);
    let folder: string;

    before(function () {
      folder = {
        postgres: () => folderWith('pg_dump', new RegExp(`\\) ${db.version}\\.`)),
        mysql: () => folderWith('mysqldump', /Ver [89]\./),
        mariadb: () => folderWith('mariadb-dump', /MariaDB/),
        sqlite: () => folderWith('sqlite3', /^3/),
      }[db.server.name]();
      if (!folder && process.env.CI === 'true') throw new Error(`CI needs the client programs of ${db.server.name}.`);
      if (!folder) this.skip();
    });

    async function restore(commands: string, synchronize: boolean) {
      await withEventContext({ actor: 'Zoë 🎸' }, () =>
        db.manager.insert('Account', { id: 1, name: 'Ann', data: { a: 1 } }),
      );
      await db.manager.update('Account', 1, { name: 'Anne' });
      const digests = [await feedOf(db.ds, Event).digest()];
      await db.history('Account').erase(1, { properties: ['data'] });
      const target = await connectionTo(db.server, synchronize ? 'spare' : 'restored');
      if (synchronize) await (await db.fresh(target)).destroy();

      const { host, port, username, password, database } = db.connection;
      const script = commands
        .replace(/\bshop(_copy)?(\.sqlite|(?=\s|\.migrations))/g, (_all, copy) => (copy ? target.database : database))
        .replace(/^mysql(dump)?/gm, (name, dump) => {
          const program = db.isMysql ? name : `mariadb${dump ? '-dump' : ''}`;
          return `${program} --no-defaults -h ${host} -P ${port} -u ${username}`;
        });
      const credentials = { PGHOST: host, PGPORT: port, PGUSER: username, PGPASSWORD: password, MYSQL_PWD: password };
      const env = { PATH: folder + delimiter + process.env.PATH, ...credentials };
      await promisify(execFile)('sh', ['-ec', script], { cwd: scratch(), env });

      const copy = await db.join(target);
      expect(await copy.manager.find(Event, { order: { id: 'ASC' } })).to.deep.equal(
        await db.manager.find(Event, { order: { id: 'ASC' } }),
      );
      expect(await feedOf(copy, Event).verifySeal({ digests })).to.deep.include({ events: 2, problems: [] });
      await copy.query(`UPDATE account SET name = 'Annie'`);
      expect(await historyOf(copy, 'Account').count(1)).to.equal(4);
      expect(await historyOf(copy, 'Account').verify()).to.include({ rows: 1, differences: 0 });
    }

    it('restores everything, with triggers that go on recording', () => restore(everything, false));
    it('restores the data into a database that has the triggers', () => restore(onlyData, true));
  },
);
