// dialects/sqlite/triggers/ makes triggers in plain SQL, so that any client of the file can run them.
import type { QueryRunner } from 'typeorm';
import {
  allOf,
  anyOf,
  insertHead,
  MANIFEST,
  objectName,
  type Emission,
  type InstalledObject,
  type SqlTable,
  type TableProgram,
  type TriggerMoment,
  type TriggerObject,
  type WantedObject,
  type EventValue,
  eventTargets,
} from '../../triggers/program';
import type { TriggerCatalog } from '../../triggers/trigger-dialect';
import { EVENT_TABLES, FLAGS } from './expressions';
import { CONTEXT_TABLE, HELD, REPLACED_TABLE, SHARED_TABLES } from './shared-tables';
import { PAUSED } from '../../triggers/context';

const columnsOf = ({ values, stamp }: Emission): EventValue[] => [...values, ...stamp];

function selectFor({ when, token, changes = [], source }: Emission, list: readonly string[], row?: string): string {
  const own = `(SELECT ${['1', ...changes.map((change, index) => `${change.when} AS t${index}`)].join(', ')}) AS rowkit_tests`;
  const tables = [row ?? own, ...(source?.tables ?? [])];
  return `SELECT ${list.join(', ')} FROM ${tables.join(', ')} LEFT JOIN ${CONTEXT_TABLE} AS rowkit_note WHERE ${allOf([...(source?.where ?? []), ...when, `${FLAGS} <> '${PAUSED}'`, `NOT instr(${FLAGS}, ${token})`])}`;
}

function insertFor(emission: Emission): string {
  return `${insertHead(columnsOf(emission), emission.into.sql)} ${selectFor(
    emission,
    columnsOf(emission).map(({ sql }) => sql),
  )}`;
}

/** The statements that deal with the rows which a new or changed row of one table takes the place of. */
class Replacing {
  private readonly ofTable: string;
  private readonly forget: string;
  private readonly oldKey: string;
  readonly forgetOld: string;

  constructor(private readonly program: TableProgram) {
    this.ofTable = `'${objectName(program.table)}'`;
    this.forget = `DELETE FROM ${REPLACED_TABLE} WHERE source = ${this.ofTable}`;
    this.oldKey = (program.uniques[0] ?? []).map((column) => `quote(OLD.${column})`).join(` || ',' || `);
    this.forgetOld = `${this.forget} AND row_key = ${this.oldKey}`;
  }

  hold(operation: 'insert' | 'update'): string[] {
    const { table, uniques, counter, emissions } = this.program;
    const equal = (columns: readonly string[], row: string): string =>
      allOf(columns.map((column) => `${column} = ${row}.${column}`));
    // Before an insert, a key that is yet to be counted up reads as -1.
    const conflicts = uniques.map(
      (columns) => `(${equal(columns, 'NEW')}${counter && columns.includes(counter) ? ` AND ${counter} <> -1` : ''})`,
    );
    const isOther = operation === 'update' ? ` AND NOT (${equal(uniques[0] ?? [], 'OLD')})` : '';
    const rows = `(SELECT * FROM ${table.sql} WHERE ${anyOf(conflicts)}${isOther}) AS OLD`;
    return [
      this.forget,
      ...emissions.delete.map((emission, index) => {
        const values = emission.values.filter(({ ofRow }) => ofRow).map(({ sql }) => sql);
        const head = `INSERT INTO ${REPLACED_TABLE} (source, row_key, emission, ${HELD.slice(0, values.length).join(', ')})`;
        return `${head} ${selectFor(emission, [this.ofTable, this.oldKey, String(index), ...values], rows)}`;
      }),
    ];
  }

  record(): string[] {
    const inserts = this.program.emissions.delete.map((emission, index) => {
      const held = emission.values.filter(({ ofRow }) => ofRow);
      const values = columnsOf(emission).map((value) => (value.ofRow ? HELD[held.indexOf(value)] : value.sql));
      const from = `${REPLACED_TABLE} LEFT JOIN ${CONTEXT_TABLE} AS rowkit_note WHERE source = ${this.ofTable} AND emission = ${index}`;
      return `${insertHead(columnsOf(emission), emission.into.sql)} SELECT ${values.join(', ')} FROM ${from}`;
    });
    return [...inserts, this.forget];
  }
}

/** SQLite compiles triggers anew with each statement, so what is rarely needed is in those that name their columns. */
function triggersOf(
  program: TableProgram,
): [suffix: string, when: string, moments: TriggerMoment[], statements: string[]][] {
  const { emissions, identity, uniques } = program;
  const inserts = (moment: TriggerMoment): string[] => emissions[moment].map(insertFor);
  const own: ReturnType<typeof triggersOf> = [
    ['_predelete', 'BEFORE DELETE', ['beforeDelete'], inserts('beforeDelete')],
  ];
  if (emissions.insert.length === 0) return own;
  const replacing = new Replacing(program);
  const updateOf = `UPDATE OF ${[...new Set([...identity, ...uniques.flat()])].join(', ')}`;
  return [
    ...own,
    ['_preinsert', 'BEFORE INSERT', ['delete'], replacing.hold('insert')],
    ['_insert', 'AFTER INSERT', ['insert'], [...replacing.record(), ...inserts('insert')]],
    ['_update', 'AFTER UPDATE', ['update'], inserts('update')],
    ['_premove', `BEFORE ${updateOf}`, ['delete'], replacing.hold('update')],
    ['_move', `AFTER ${updateOf}`, ['move'], [...replacing.record(), ...inserts('move')]],
    // With `recursive_triggers` on, REPLACE does fire this one.
    ['_delete', 'AFTER DELETE', ['delete'], [replacing.forgetOld, ...inserts('delete')]],
  ];
}

function objectOf(type: string, name: string, table: SqlTable | undefined, definition: string): TriggerObject {
  const drop = `DROP ${type} IF EXISTS "${name}"`;
  return { name, table, create: [drop, definition], drop: [drop], isShared: type === 'TABLE' };
}

export class SqliteTriggers implements TriggerCatalog {
  readonly firesOnCascade = true;
  /** TypeORM alters a table by making it anew, which drops its triggers, and fails while others name it. */
  readonly blocksSchemaChanges = true;

  objectsFor(programs: readonly TableProgram[]): WantedObject[] {
    const eventTables = eventTargets(programs)
      .map(({ into }) => `'${into.name.replaceAll("'", "''")}'`)
      .join(', ');
    const triggers = programs.flatMap((program) =>
      triggersOf(program).flatMap(([suffix, when, moments, statements]) => {
        const { table } = program;
        const name = objectName(table, suffix);
        const body = statements
          .map((statement) => `  ${statement.replaceAll(EVENT_TABLES, () => eventTables)};\n`)
          .join('');
        const definition = `CREATE TRIGGER "${name}" ${when} ON ${table.sql} BEGIN\n  /* ${MANIFEST} */\n${body}END`;
        return statements.length > 0 ? { ...objectOf('TRIGGER', name, table, definition), moments } : [];
      }),
    );
    const tables = Object.entries(SHARED_TABLES).map(([name, rest]) => ({
      ...objectOf('TABLE', name, undefined, `CREATE TABLE "${name}" ${rest}`),
      moments: [],
    }));
    return triggers.length > 0 ? [...tables, ...triggers] : [];
  }

  async installed(runner: QueryRunner, tables: readonly SqlTable[]): Promise<InstalledObject[]> {
    const rows = (await runner.query(
      `SELECT upper(type) AS type, name, tbl_name AS owner, sql FROM sqlite_master WHERE type IN ('table', 'trigger') AND name GLOB 'rowkit_*' ORDER BY type, rowid`,
    )) as Record<'type' | 'name' | 'owner' | 'sql', string>[];
    const lacking = Object.keys(SHARED_TABLES).find((shared) => !rows.some(({ name }) => name === shared));
    return rows.map(({ type, name, owner, sql }) => {
      const table = tables.find((each) => each.name.toLowerCase() === owner.toLowerCase());
      const defect = lacking && type === 'TRIGGER' ? `needs the table ${lacking}, which is missing` : undefined;
      return { ...objectOf(type, name, table, sql), defect };
    });
  }
}
