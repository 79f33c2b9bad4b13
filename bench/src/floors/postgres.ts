import { randomUUID } from 'node:crypto';
import { eventTable, FIELDS, type Floor, type Subject } from './floor';

const changed = ({ columns }: Subject, side: string, old: string, fresh: string): string =>
  columns
    .map(
      ([name]) =>
        `CASE WHEN ${old}.${name} IS DISTINCT FROM ${fresh}.${name} THEN jsonb_build_object('${name}', ${side}.${name}) ELSE '{}' END`,
    )
    .join(' || ');

export const postgres: Floor = {
  eventTable: (history) =>
    eventTable(history, { id: 'bigserial PRIMARY KEY', time: 'timestamptz(3)', json: 'jsonb', uuid: 'uuid' }),

  /** One statement, which is prepared where it is for one row. */
  orm(subject) {
    const { table, history } = subject;
    const statements = new Map<string, { name?: string; text: string }>();
    const withEvent = (sql: string, count: number): string => {
      const event = (name: string, details: string, previous: string): string =>
        `INSERT INTO ${history} (${FIELDS}) SELECT '${table}', id, '${name}', clock_timestamp(), ${details}, ${previous}, $${count + 1}, $${count + 2}, 2 FROM r`;
      if (sql.startsWith('INSERT'))
        return `WITH r AS (${sql.replace(/RETURNING .*/, 'RETURNING *')}), e AS (${event('insert', 'to_jsonb(r)', 'NULL')}) SELECT id FROM r`;
      const old = `(SELECT * FROM ${table} WHERE id = $${count} FOR NO KEY UPDATE) o`;
      const sides = [table, 'o'].map((side, index) => `${changed(subject, side, 'o', table)} AS side_${index}`);
      const update = `${sql.replace(/ WHERE .*/, '')} FROM ${old} WHERE ${table}.id = $${count} RETURNING o.id, ${sides.join()}`;
      return `WITH r AS (${update}), e AS (${event('update', 'side_0', 'side_1')}) SELECT id FROM r`;
    };
    return (_runner, sql, params, send) => {
      const name = params.length < 10 ? `floor_${statements.size}` : undefined;
      if (!statements.has(sql)) statements.set(sql, { name, text: withEvent(sql, params.length) });
      return send({ ...statements.get(sql) }, [...params, 'ann', randomUUID()]);
    };
  },

  /** The actor and the transaction travel in a comment, which is read once for all of a transaction's rows. */
  async triggers(subject) {
    const { dataSource, table, history } = subject;
    const event = (name: string, details: string, previous: string): string =>
      `INSERT INTO ${history} (${FIELDS}) VALUES ('${table}', NEW.id, '${name}', clock_timestamp(), ${details}, ${previous}, author[2], CAST(author[3] AS uuid), 2);`;
    await dataSource.query(`CREATE OR REPLACE FUNCTION ${history}_floor() RETURNS trigger LANGUAGE plpgsql
      SECURITY DEFINER SET search_path = public AS $$
      DECLARE author text[] = string_to_array(COALESCE(NULLIF(current_setting('floor.author', true), ''),
        set_config('floor.author', right(current_query(), 45), true)), ' ');
      BEGIN
        IF TG_OP = 'INSERT' THEN ${event('insert', 'to_jsonb(NEW)', 'NULL')}
        ELSE ${event('update', changed(subject, 'NEW', 'OLD', 'NEW'), changed(subject, 'OLD', 'OLD', 'NEW'))}
        END IF;
        RETURN NULL;
      END $$;
      CREATE TRIGGER floor AFTER INSERT OR UPDATE ON ${table} FOR EACH ROW EXECUTE FUNCTION ${history}_floor()`);
    return (_runner, sql, params, send) => send(`${sql} /* ann ${randomUUID()} */`, params);
  },
};
