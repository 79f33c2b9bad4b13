import { randomUUID } from 'node:crypto';
import { difference, eventTable, FIELDS, type Floor, type Row } from './floor';

const quoted = (sql: string): string => sql.replaceAll('"', '`');

export const mariadb: Floor = {
  eventTable: (history) =>
    eventTable(history, {
      id: 'bigint AUTO_INCREMENT PRIMARY KEY',
      time: 'datetime(3)',
      json: 'json',
      uuid: 'char(36)',
    })
      .map((sql) => sql.replace(/ WHERE .*/, ''))
      .map(quoted),

  /** An insert returns its rows. An update cannot, so its row is read before and after. */
  orm({ table, history }) {
    const insertEvents = (events: readonly unknown[][]): [string, unknown[]] => {
      const [tuple, transaction] = [`('${table}', ?, ?, UTC_TIMESTAMP(3), ?, ?, 'ann', ?, 2)`, randomUUID()];
      const sql = `INSERT INTO ${history} (${quoted(FIELDS)}) VALUES ${events.map(() => tuple).join()}`;
      return [sql, events.flatMap((event) => [...event, transaction])];
    };
    return async (runner, sql, params, send) => {
      if (sql.startsWith('INSERT')) {
        const result = (await send(sql.replace(/RETURNING .*/, 'RETURNING *'), params)) as { records: Row[] };
        await send(...insertEvents(result.records.map((row) => [row.id, 'insert', JSON.stringify(row), null])));
        return result;
      }
      const id = params.at(-1);
      const read = async (): Promise<Row> =>
        ((await send(`SELECT * FROM ${table} WHERE id = ? FOR UPDATE`, [id])) as { records: [Row] }).records[0];
      if (!runner.isTransactionActive) await send('START TRANSACTION');
      const [old, result] = [await read(), await send(sql, params)];
      await send(...insertEvents([[id, 'update', ...difference(old, await read())]]));
      if (!runner.isTransactionActive) await send('COMMIT');
      return result;
    };
  },

  /** The actor is in a variable, which each connection sets once. The statement's time stands for its transaction. */
  async triggers({ dataSource, table, columns, history }) {
    const differs = (name: string, isText: boolean): string =>
      `NOT (${isText ? 'BINARY ' : ''}OLD.${name} <=> NEW.${name})`;
    const members = (side: string): string =>
      `CONCAT('{', CONCAT_WS(',', ${columns.map(([name, isText]) => `IF(${differs(name, isText)}, CONCAT('"${name}":', ${isText ? `JSON_QUOTE(${side}.${name})` : `${side}.${name}`}), NULL)`).join()}), '}')`;
    const whole = `JSON_OBJECT('id', NEW.id, ${columns.map(([name]) => `'${name}', NEW.${name}`).join()})`;
    for (const [name, details, previous] of [
      ['insert', whole, 'NULL'],
      ['update', members('NEW'), members('OLD')],
    ]) {
      await dataSource.query(`CREATE TRIGGER ${history}_${name} AFTER ${name} ON ${table} FOR EACH ROW INSERT INTO ${history} (${quoted(FIELDS)})
        VALUES ('${table}', NEW.id, '${name}', UTC_TIMESTAMP(3), ${details}, ${previous}, @actor, MD5(CONCAT(CONNECTION_ID(), NOW(6))), 2)`);
    }
    const told = new WeakSet<object>();
    return async (runner, sql, params, send) => {
      const connection = (await runner.connect()) as object;
      if (!told.has(connection)) await send(`SET @actor = 'ann'`);
      told.add(connection);
      return send(sql, params);
    };
  },
};
