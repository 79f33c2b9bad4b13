// dialects/mysql/triggers/ makes a trigger for each kind of write. Cascades fire none, so the parent's trigger records them.
import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { groupBy } from '../../../support/collections';
import type { MysqlServer } from '../server';
import {
  allOf,
  insertHead,
  MANIFEST,
  missingColumn,
  objectName,
  type Emission,
  type EventValue,
  type InstalledObject,
  type RowSource,
  type SqlTable,
  type TableProgram,
  type TriggerMoment,
  type TriggerObject,
  type WantedObject,
} from '../../triggers/program';
import type { TriggerCatalog } from '../../triggers/trigger-dialect';

const TRIGGERS: [suffix: string, when: string, moments: TriggerMoment[]][] = [
  ['_insert', 'AFTER INSERT', ['insert']],
  ['_update', 'AFTER UPDATE', ['move', 'update']],
  ['_delete', 'AFTER DELETE', ['delete']],
  ['_preupdate', 'BEFORE UPDATE', ['beforeUpdate']],
  ['_predelete', 'BEFORE DELETE', ['beforeDelete']],
];

/**
 * INSERT … SELECT would hold the event table's counter while it waits for a row, and FOR UPDATE is refused where the
 * statement itself reads that table. So the rows are fetched one by one, under shared locks.
 */
function loopOver(emission: Emission, { tables, where, guard }: RowSource): string[] {
  const held = emission.values.filter(({ ofRow }) => ofRow);
  const variable = (value: EventValue): string => `rowkit_value_${held.indexOf(value)}`;
  const select = `SELECT ${held.map(({ sql }) => sql).join(', ')} FROM ${tables.join(' STRAIGHT_JOIN ')} WHERE ${allOf([...where, emission.when])}`;
  return [
    `IF ${guard ?? 'TRUE'} THEN BEGIN`,
    '  DECLARE rowkit_done BOOLEAN DEFAULT FALSE;',
    ...held.map(
      (value) =>
        `  DECLARE ${variable(value)} ${value.ofRow === 'bytes' ? 'LONGBLOB' : 'LONGTEXT CHARACTER SET utf8mb4'};`,
    ),
    `  DECLARE rowkit_rows CURSOR FOR ${select} LOCK IN SHARE MODE;`,
    '  DECLARE CONTINUE HANDLER FOR NOT FOUND SET rowkit_done = TRUE;',
    '  OPEN rowkit_rows;',
    '  rowkit_loop: LOOP',
    `    FETCH rowkit_rows INTO ${held.map(variable).join(', ')};`,
    '    IF rowkit_done THEN LEAVE rowkit_loop; END IF;',
    `    ${insertHead(emission, emission.into.sql)} VALUES (${emission.values.map((value) => (value.ofRow ? variable(value) : value.sql)).join(', ')});`,
    '  END LOOP;',
    '  CLOSE rowkit_rows;',
    'END; END IF;',
  ];
}

function statementsOf(emission: Emission): string[] {
  if (emission.source) return loopOver(emission, emission.source);
  const values = emission.values.map(({ sql }) => sql).join(', ');
  const gathering = (emission.changes ?? []).map(
    ({ when, details, previous, counts }) =>
      `IF ${when} THEN SET rowkit_details = CONCAT(rowkit_details, ${details}), rowkit_previous = CONCAT(rowkit_previous, ${previous})${counts ? ', rowkit_changed = TRUE' : ''}; END IF;`,
  );
  const insert = [
    `IF ${emission.when} THEN`,
    `  ${insertHead(emission, emission.into.sql)} VALUES (${values});`,
    'END IF;',
  ];
  if (!emission.changes) return insert;
  const variables = [
    `DECLARE rowkit_details, rowkit_previous LONGTEXT CHARACTER SET utf8mb4 DEFAULT '';`,
    'DECLARE rowkit_changed BOOLEAN DEFAULT FALSE;',
  ];
  return ['BEGIN', ...[...variables, ...gathering, ...insert].map((line) => `  ${line}`), 'END;'];
}

function bodyOf(emissions: readonly Emission[], when: string): string {
  const lines = emissions.flatMap(statementsOf);
  const guarded = when.startsWith('BEFORE')
    ? ['IF @@foreign_key_checks THEN', ...lines.map((line) => `  ${line}`), 'END IF;']
    : lines;
  // Not a comment, which the `mysql` client would drop from a dump.
  return `BEGIN\n${[`IF FALSE THEN DO '${MANIFEST}'; END IF;`, ...guarded].map((line) => `  ${line}\n`).join('')}END`;
}

const GRANT = /^GRANT (.*?) ON (?:TABLE )?(\*|`[^`]+`)\.(\*|`[^`]+`) TO /;

const ROW_COLUMN = /\b(?:OLD|NEW)\.`((?:[^`]|``)+)`/g;
const UNKNOWN_COLUMN = /^Unknown column '(?:(?=.*' in '(?:OLD|NEW)')|(?:OLD|NEW|rowkit_\w+)\.)(.*)' in '/;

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

  constructor(private readonly server: MysqlServer) {}

  objectsFor(programs: readonly TableProgram[]): WantedObject[] {
    return programs.flatMap(({ table, emissions }) =>
      TRIGGERS.flatMap(([suffix, when, moments]) => {
        const own = moments.flatMap((moment) => emissions[moment]);
        return own.length > 0
          ? { ...this.object(table, objectName(table, suffix), when, bodyOf(own, when)), moments }
          : [];
      }),
    );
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
        const read = Array.from(String(body).matchAll(ROW_COLUMN), ([, column = '']) =>
          column.replaceAll('``', '`').toLowerCase(),
        );
        const present = columns.get(owner)?.map(({ name }) => name.toLowerCase());
        found.push({
          ...this.object(table ?? { sql, name: owner, prefix }, name, moment, String(body)),
          table,
          defect: present && missingColumn(read, present),
        });
      }
    }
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
      `SELECT 1 FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = DATABASE() AND TRIGGER_NAME LIKE 'rowkit%' AND LOCATE(?, ACTION_STATEMENT) LIMIT 1`,
      [`.\`${column}\``],
    )) as unknown[];
    return rows.length > 0;
  }

  private object(table: SqlTable, name: string, when: string, body: string): TriggerObject {
    const own = `${table.prefix}\`${name}\``;
    // On one line: some migration generators, such as Vendure's, put a MySQL statement between double quotes.
    const definition = `TRIGGER ${own} ${when} ON ${table.sql} FOR EACH ROW ${body.replace(/\r?\n */g, ' ')}`;
    const drop = `DROP TRIGGER IF EXISTS ${own}`;
    // Either way, no write can come between the old trigger and the new.
    const create = this.server.isMariadb
      ? [`CREATE OR REPLACE ${definition}`]
      : [`LOCK TABLES ${table.sql} WRITE`, drop, `CREATE ${definition}`, 'UNLOCK TABLES'];
    return { name, table, create, drop: [drop] };
  }
}
