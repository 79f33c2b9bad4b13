import { randomUUID } from 'node:crypto';
import { difference, eventTable, FIELDS, type Floor, type Row, type Subject } from './floor';

interface Database {
  prepare(sql: string): { run(...params: unknown[]): unknown; get(...params: unknown[]): Row };
}

const NOW = `strftime('%Y-%m-%d %H:%M:%f', 'now')`;

const databaseOf = ({ dataSource }: Subject): Database =>
  (dataSource.driver as unknown as { databaseConnection: Database }).databaseConnection;

/** TypeORM writes numbers into the SQL. As params, they let SQLite keep the compiled statement. */
function withParams(sql: string, params: readonly unknown[]): [string, unknown[]] {
  const values: unknown[] = [];
  let next = 0;
  const text = sql.replace(
    /\?|-?\b\d+\b/g,
    (token) => (values.push(token === '?' ? params[next++] : BigInt(token)), '?'),
  );
  return [text, values];
}

export const sqlite: Floor = {
  eventTable: (history) =>
    eventTable(history, { id: 'integer PRIMARY KEY AUTOINCREMENT', time: 'datetime', json: 'text', uuid: 'text' }),

  /** Reads the row before and after, with the driver's own prepared statements. */
  orm(subject) {
    const { table, history } = subject;
    const database = databaseOf(subject);
    const [begin, commit] = [database.prepare('BEGIN IMMEDIATE'), database.prepare('COMMIT')];
    const read = database.prepare(`SELECT * FROM ${table} WHERE id = ?`);
    const record = database.prepare(
      `INSERT INTO ${history} (${FIELDS}) VALUES ('${table}', ?, ?, ${NOW}, ?, ?, 'ann', ?, 2)`,
    );
    return async (runner, sql, params, send) => {
      const [text, values] = withParams(sql, params);
      if (sql.startsWith('INSERT')) {
        const result = (await send(text, values)) as { raw: number };
        record.run(String(result.raw), 'insert', JSON.stringify(read.get(result.raw)), null, randomUUID());
        return result;
      }
      const id = values.at(-1);
      if (!runner.isTransactionActive) begin.run();
      const [old, result] = [read.get(id), await send(text, values)];
      record.run(String(id), 'update', ...difference(old, read.get(id)), randomUUID());
      if (!runner.isTransactionActive) commit.run();
      return result;
    };
  },

  /** The actor and the transaction are in a table while the statement runs, where no other connection may see them. */
  async triggers(subject) {
    const { dataSource, table, columns, history } = subject;
    const whole = `json_object('id', NEW.id, ${columns.map(([name]) => `'${name}', NEW.${name}`).join()})`;
    const members = (side: string): string =>
      `'{' || substr(${columns.map(([name]) => `iif(OLD.${name} IS NEW.${name}, '', ',"${name}":' || json_quote(${side}.${name}))`).join(' || ')}, 2) || '}'`;
    await dataSource.query('CREATE TABLE author (id integer PRIMARY KEY, actor text, transaction_id text)');
    for (const [name, details, previous] of [
      ['insert', whole, 'NULL'],
      ['update', members('NEW'), members('OLD')],
    ]) {
      await dataSource.query(`CREATE TRIGGER floor_${name} AFTER ${name} ON ${table} BEGIN INSERT INTO ${history} (${FIELDS})
        SELECT '${table}', NEW.id, '${name}', ${NOW}, ${details}, ${previous}, actor, coalesce(transaction_id, ''), 2 FROM (SELECT 1) LEFT JOIN author; END`);
    }
    const database = databaseOf(subject);
    const [begin, commit] = [database.prepare('BEGIN IMMEDIATE'), database.prepare('COMMIT')];
    const [fill, empty] = [
      database.prepare('REPLACE INTO author VALUES (1, ?, ?)'),
      database.prepare('DELETE FROM author'),
    ];
    return async (runner, sql, params, send) => {
      if (!runner.isTransactionActive) begin.run();
      fill.run('ann', randomUUID());
      const result = await send(...withParams(sql, params));
      empty.run();
      if (!runner.isTransactionActive) commit.run();
      return result;
    };
  },
};
