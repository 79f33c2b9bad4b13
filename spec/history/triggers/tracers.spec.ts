import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { Client } from 'pg';
import { withEventContext, withoutHistory } from 'typeorm-rowkit';
import { CAPTURES, Event, release, text } from '../../fixtures/ledger';
import { onEachDatabase } from '../../support/database';
import { connectionTo } from '../../support/servers';
import { commenting } from './fixtures/commenting';
import { outsideClient } from './fixtures/shop';

onEachDatabase(
  'beside a tracer, triggers',
  release({ name: text }, { capture: 'triggers' }),
  (db) => {
    const actors = async () => (await db.manager.find(Event, { order: { id: 'ASC' } })).map(({ actor }) => actor);

    async function traced(settings) {
      // Stands where Datadog's agent would, so that the tracer sends nothing anywhere else.
      const agent = createServer((request, response) => request.resume().on('end', () => response.end('{}')));
      await once(agent.listen(0, '127.0.0.1'), 'listening');
      const env = {
        PATH: process.env.PATH,
        ROWKIT_TYPEORM: process.env.ROWKIT_TYPEORM,
        DD_TRACE_AGENT_URL: `http://127.0.0.1:${agent.address().port}`,
        DD_INSTRUMENTATION_TELEMETRY_ENABLED: 'false',
        DD_REMOTE_CONFIGURATION_ENABLED: 'false',
        DD_CRASHTRACKING_ENABLED: 'false',
        DD_TRACE_STARTUP_LOGS: 'false',
      };
      const given = JSON.stringify({
        connection: await connectionTo(db.server, 'spare'),
        capture: 'triggers',
        ...settings,
      });
      const app = join(__dirname, 'fixtures/traced-app.js');
      const { stdout } = await promisify(execFile)(process.execPath, [app, given], { env }).finally(() =>
        agent.close(),
      );
      const report = JSON.parse(stdout);
      expect(report).to.deep.include({ events: ['2 ann', '3 ann'], deleted: 2 });
      return report;
    }

    it('know the actor, the transaction and withoutHistory, with the comment of dd-trace at either end', async () => {
      expect((await traced({ tracer: 'datadog' })).sent).to.match(/^\/\*ddd/);
      expect((await traced({ tracer: 'datadog', append: true })).sent).to.match(/^SELECT[^]*traceparent='[\w-]+'\*\/$/);
    });

    for (const capture of CAPTURES) {
      it(`leave OpenTelemetry the first word for a span's name, under '${capture}'`, async () => {
        const { spans } = await traced({ tracer: 'opentelemetry', capture, append: true });
        expect(String(spans))
          .to.include('pg.query:INSERT')
          .and.not.match(/rowkit\W/i);
      });
    }

    for (const [before, after] of [
      ['-- from: api\n', ' -- route: /a/$id'],
      ['/* {"app":"shop"} */ /*b*/', ` /* {"it's":"odd"} */ /*b*/;\n`],
    ]) {
      it(`find the context between ${JSON.stringify(before)} and ${JSON.stringify(after)}`, () =>
        commenting(before, after, async () => {
          await withEventContext({ actor: 'ann' }, () => db.ds.query('INSERT INTO account (id) VALUES (1); -- mine'));
          await withoutHistory(() => db.manager.insert('Account', { id: 2 }));
          expect(await actors()).to.deep.equal(['ann']);
        }));
    }

    it('leave the statement in sight in pg_stat_activity, however long the context', async () => {
      const own = 'SELECT query FROM pg_stat_activity WHERE pid = pg_backend_pid()';
      const [{ query }] = await withEventContext({ context: { note: 'x'.repeat(5000) } }, () =>
        db.ds.query(`INSERT INTO account (id) VALUES (1) RETURNING (${own})`),
      );
      expect(query).to.match(/^INSERT INTO account/);
    });

    it("never take a user's text for the context, however it is quoted", async () => {
      const sentWith = async (within) =>
        (await within(() => db.ds.query('SELECT current_query() AS sent')))[0].sent.slice(30);
      const genuine = [
        await sentWith(withoutHistory),
        await sentWith((work) => withEventContext({ actor: 'eve' }, work)),
      ];
      const texts = [...genuine, '/*rowkit off*/'].flatMap((comment) => [comment, `${comment} --`, `${comment} /*`]);
      const quotings = [
        (value) => Client.prototype.escapeLiteral(value),
        (value) => `E'${value.replaceAll("'", "\\'")}'`,
        (value) => `$$${value}$$`,
        (value) => `$tág$${value}$tág$`,
        (value) => `(SELECT 'a' AS ${Client.prototype.escapeIdentifier(value)})`,
      ];
      const client = await outsideClient(db);
      let id = 0;
      for (const value of texts.flatMap((each) => quotings.map((quote) => quote(each)))) {
        await client.run(`INSERT INTO account VALUES (${++id}, ${value}) /* app */`);
        await db.ds.query(`INSERT INTO account VALUES (${++id}, ${value})`);
      }
      await client.close();
      expect(await actors()).to.deep.equal(Array(id).fill(null));
    });
  },
  ['postgres'],
);
