// A floor writes the library's event, into the library's event table, by hand and without the library. It knows one table and
// one actor, and checks nothing. What it costs is set by the database, its driver and TypeORM.
import type { DataSource, QueryRunner } from 'typeorm';

export type Row = Record<string, unknown>;
export type Send = (sql: unknown, params?: unknown[]) => Promise<unknown>;

/** Sends one of TypeORM's writes to the table, and whatever records it. */
export type Recorder = (runner: QueryRunner, sql: string, params: unknown[], send: Send) => Promise<unknown>;

export interface Subject {
  dataSource: DataSource;
  table: string;
  /** All but `id`, each with whether it holds text. */
  columns: [name: string, isText: boolean][];
  history: string;
}

export interface Floor {
  /** The statements that make the event table. */
  eventTable(history: string): string[];
  orm(subject: Subject): Recorder;
  triggers(subject: Subject): Promise<Recorder>;
}

export const FIELDS =
  '"entity", "rowId", "event", "triggeredOn", "details", "previous", "actor", "transactionId", "formatVersion"';

export function eventTable(history: string, types: Record<'id' | 'time' | 'json' | 'uuid', string>): string[] {
  const { id, time, json, uuid } = types;
  return [
    `CREATE TABLE ${history} ("id" ${id}, "entity" varchar(128) NOT NULL, "rowId" varchar(255) NOT NULL,
      "event" varchar(128) NOT NULL, "triggeredOn" ${time} NOT NULL, "details" ${json}, "previous" ${json}, "actor" text,
      "context" ${json}, "transactionId" ${uuid} NOT NULL, "formatVersion" smallint NOT NULL, "checkpoint" ${json})`,
    `CREATE INDEX ${history}_row ON ${history} ("entity", "rowId", "id")`,
    `CREATE INDEX ${history}_transaction ON ${history} ("transactionId")`,
    `CREATE INDEX ${history}_time ON ${history} ("entity", "rowId", "triggeredOn", "id") WHERE "checkpoint" IS NOT NULL`,
  ];
}

/** The JSON of the columns that differ: the new values, and the old. */
export function difference(old: Row, fresh: Row): [string, string] {
  const changed = Object.keys(fresh).filter((name) => fresh[name] !== old[name]);
  const json = (row: Row): string => JSON.stringify(Object.fromEntries(changed.map((name) => [name, row[name]])));
  return [json(fresh), json(old)];
}

/** Passes TypeORM's inserts and updates of the table through `recorder`. */
export function intercept({ dataSource, table }: Subject, recorder: Recorder): void {
  const prototype = Object.getPrototypeOf(dataSource.createQueryRunner()) as { query: (...args: unknown[]) => unknown };
  const { query } = prototype;
  const [insert, update] = ['INSERT INTO', 'UPDATE'].map((verb) => `${verb} ${dataSource.driver.escape(table)}`);
  prototype.query = function (this: QueryRunner, ...args) {
    const [sql, params, isStructured] = args as [string, unknown[], boolean];
    if (!sql.startsWith(insert as string) && !sql.startsWith(update as string)) return query.apply(this, args);
    const send: Send = (text, values) => query.call(this, text, values, isStructured) as Promise<unknown>;
    return recorder(this, sql, params, send);
  };
}
