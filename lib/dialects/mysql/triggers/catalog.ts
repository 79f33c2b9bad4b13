// dialects/mysql/triggers/ makes a trigger for each kind of write. Cascades fire none, so the parent's trigger records them.
import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { groupBy } from '../../../support/collections';
import type { MysqlServer } from '../server';
import {
  missingColumn,
  objectName,
  type InstalledObject,
  type SqlTable,
  type TableProgram,
  type TriggerMoment,
  type TriggerObject,
  type WantedObject,
  eventTargets,
} from '../../triggers/program';
import type { TriggerCatalog } from '../../triggers/trigger-dialect';
import { stampBodyOf, bodyOf, stampedTables } from './bodies';
import { TriggerExpressions } from '../../triggers/expressions';

const TRIGGERS: [suffix: string, when: string, moments: TriggerMoment[]][] = [
  ['_insert', 'AFTER INSERT', ['insert']],
  ['_update', 'AFTER UPDATE', ['move', 'update']],
  ['_delete', 'AFTER DELETE', ['delete']],
  ['_preupdate', 'BEFORE UPDATE', ['beforeUpdate']],
  ['_predelete', 'BEFORE DELETE', ['beforeDelete']],
];

const STAMP = '_stamp';
const UNLOCK = 'UNLOCK TABLES';

const GRANT = /^GRANT (.*?) ON (?:TABLE )?(\*|`[^`]+`)\.(\*|`[^`]+`) TO /;

const ROW_COLUMN = /\b(OLD|NEW|rowkit_\w+|rk\d+)\.(?:`((?:[^`]|``)+)`|(\w+))/g;
const UNKNOWN_COLUMN = /^Unknown column '(?:(?=.*' in '(?:OLD|NEW)')|(?:OLD|NEW|rowkit_\w+|rk\d+)\.)(.*)' in '/;

/** The columns that a trigger reads, in lower case: those of its own row, or with `ofAnyRow` also those of the rows that a cascade reaches. */
function columnsRead(body: string, ofAnyRow = false): string[] {
  return [...body.matchAll(ROW_COLUMN)]
    .filter(([, row]) => ofAnyRow || row === 'OLD' || row === 'NEW')
    .map(([, , quoted, bare = '']) => (quoted?.replaceAll('``', '`') ?? bare).toLowerCase());
}

/** The columns of each of these tables, in the database that `prefix` names. */
async function columnsOf(
  runner: QueryRunner,
  prefix: string,
  tables: readonly string[],
): Promise<Map<string, { name: string }[]>> {
  if (tables.length === 0) return new Map();
  const rows = (await runner.query(
    `SELECT TABLE_NAME AS owner, COLUMN_NAME AS name FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME IN (?)`,
    [prefix ? prefix.slice(1, -2) : null, [...new Set(tables)]],
  )) as Record<'owner' | 'name', string>[];
  return groupBy(rows, ({ owner }) => owner);
}

export class MysqlTriggers implements TriggerCatalog {
  readonly firesOnCascade = false;
  readonly blocksSchemaChanges = false;

  constructor(
    private readonly server: MysqlServer,
    private readonly expressions: TriggerExpressions,
  ) {}

  objectsFor(programs: readonly TableProgram[]): WantedObject[] {
    const stamps = eventTargets(programs).map((emission) => ({
      ...this.object(emission.into, objectName(emission.into, STAMP), 'BEFORE INSERT', stampBodyOf(emission)),
      moments: [],
    }));
    const triggers = programs.flatMap(({ table, emissions }) =>
      TRIGGERS.flatMap(([suffix, when, moments]) => {
        const own = moments.flatMap((moment) => emissions[moment]);
        const body = bodyOf(own, when.startsWith('BEFORE'), this.expressions);
        return own.length > 0 ? { ...this.object(table, objectName(table, suffix), when, body), moments } : [];
      }),
    );
    return [...stamps, ...triggers];
  }

  /** A table stays locked from the first of its triggers to the last. */
  joined(statements: readonly string[]): string[] {
    const kept: string[] = [];
    let lock: string | undefined;
    for (const sql of statements) {
      if (sql === lock && kept.at(-1) === UNLOCK) kept.pop();
      else kept.push(sql);
      if (sql.startsWith('LOCK ')) lock = sql;
    }
    return kept;
  }

  async installed(runner: QueryRunner, tables: readonly SqlTable[]): Promise<InstalledObject[]> {
    const found: InstalledObject[] = [];
    for (const [prefix, own] of groupBy(tables, (table) => table.prefix)) {
      const rows = (await runner.query(
        `SELECT TRIGGER_NAME AS name, EVENT_OBJECT_TABLE AS owner, CONCAT(ACTION_TIMING, ' ', EVENT_MANIPULATION) AS moment,
           ACTION_STATEMENT AS body, @@lower_case_table_names AS folds
         FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = COALESCE(?, DATABASE()) AND TRIGGER_NAME LIKE 'rowkit%'`,
        [prefix ? prefix.slice(1, -2) : null],
      )) as Record<'name' | 'owner' | 'moment' | 'body' | 'folds', string>[];
      const columns = await columnsOf(
        runner,
        prefix,
        rows.map(({ owner }) => owner),
      );
      for (const { name, owner, moment, body, folds } of rows) {
        const table = own.find((each) =>
          Number(folds) ? each.name.toLowerCase() === owner.toLowerCase() : each.name === owner,
        );
        const sql = `${prefix}\`${owner.replaceAll('`', '``')}\``;
        const present = columns.get(owner)?.map(({ name }) => name.toLowerCase());
        found.push({
          ...this.object(table ?? { sql, name: owner, prefix }, name, moment, String(body)),
          table,
          defect: present && missingColumn(columnsRead(String(body)), present),
          // The triggers of other databases are not listed.
          isUsedElsewhere: prefix !== '',
        });
      }
    }
    await this.findUnstamped(runner, tables, found);
    return found;
  }

  async hiddenOn(runner: QueryRunner, tables: readonly SqlTable[]): Promise<SqlTable[]> {
    const rows = (await runner.query('SHOW GRANTS')) as Record<string, unknown>[];
    const grants = rows.flatMap((row) => {
      const [, rights = '', database = '', table = ''] = GRANT.exec(String(Object.values(row)[0])) ?? [];
      // A database's name in a grant is a LIKE pattern.
      const pattern = database.replace(/\\?./g, (part) =>
        part === '%' || part === '*' ? '.*' : part === '_' ? '.' : part.slice(-1).replace(/\W/, '\\$&'),
      );
      return /\b(ALL PRIVILEGES|TRIGGER)\b/.test(rights) ? { database: new RegExp(`^${pattern}$`), table } : [];
    });
    const current = `\`${await runner.getCurrentDatabase()}\``;
    return tables.filter(({ prefix, name }) =>
      grants.every(
        ({ database, table }) =>
          !database.test(prefix.slice(0, -1) || current) || (table !== '*' && table !== `\`${name}\``),
      ),
    );
  }

  /** The server's message does not say whose trigger it is about, so this looks for one of ours that names the column. */
  async isOutdatedError(runner: QueryRunner, error: ObjectLiteral): Promise<boolean> {
    const [, column] = UNKNOWN_COLUMN.exec(String(error.sqlMessage)) ?? [];
    if (column === undefined) return false;
    const rows = (await runner.query(
      `SELECT ACTION_STATEMENT AS body FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = DATABASE() AND TRIGGER_NAME LIKE 'rowkit%' AND LOCATE(?, ACTION_STATEMENT)`,
      [column],
    )) as { body: string }[];
    return rows.some(({ body }) => columnsRead(String(body), true).includes(column.toLowerCase()));
  }

  /** Gives a defect to each trigger whose event table lacks a sound one of its own. */
  private async findUnstamped(
    runner: QueryRunner,
    tables: readonly SqlTable[],
    found: InstalledObject[],
  ): Promise<void> {
    const needs = found.map((each) => stampedTables(each.create.join()));
    const isStamped = (events: SqlTable): boolean =>
      found.some(({ table, isShared, defect }) => isShared && table === events && !defect);
    const unstamped = tables.filter((table) => needs.flat().includes(table.sql) && !isStamped(table));
    const hidden = unstamped.length > 0 ? await this.hiddenOn(runner, unstamped) : [];
    for (const events of unstamped.filter((table) => !hidden.includes(table)))
      for (const each of found.filter((_each, index) => needs[index]?.includes(events.sql)))
        each.defect ??= `needs ${objectName(events, STAMP)}, which is missing or no longer fits its table`;
  }

  private object(table: SqlTable, name: string, when: string, body: string): TriggerObject {
    const own = `${table.prefix}\`${name}\``;
    // On one line: some migration generators, such as Vendure's, put a MySQL statement between double quotes.
    const definition = `TRIGGER ${own} ${when} ON ${table.sql} FOR EACH ROW ${body.replace(/\r?\n */g, ' ')}`;
    const drop = `DROP TRIGGER IF EXISTS ${own}`;
    // Either way, no write can come between the old trigger and the new.
    const create = this.server.isMariadb
      ? [`CREATE OR REPLACE ${definition}`]
      : [`LOCK TABLES ${table.sql} WRITE`, drop, `CREATE ${definition}`, UNLOCK];
    return { name, table, create, drop: [drop], isShared: when === 'BEFORE INSERT' };
  }
}
