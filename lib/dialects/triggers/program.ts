import { createHash } from 'node:crypto';
import type { Kind } from '../../values/kinds';
import { sortedBy } from '../../support/collections';

/** A table as SQL names it. */
export interface SqlTable {
  /** Escaped, and with its schema where the entity declares one. */
  sql: string;
  name: string;
  /** The escaped schema and a dot, or nothing. */
  prefix: string;
}

export interface EventValue {
  /** The property of a built-in column; `link` for a column that points back at the row, and `added` for any other. */
  field: string;
  column: string;
  sql: string;
  /** Set where `sql` gives text that must be converted, to the column's type. */
  type?: string;
  hasDefault?: boolean;
  /** Set where the value depends on the row, to the form in which it can be held meanwhile. */
  ofRow?: 'text' | 'bytes';
}

/** Other rows than the trigger's own, for each of which an event is written. */
export interface RowSource {
  /** In the order in which to read them. */
  tables: string[];
  where: string[];
  /** A condition on the trigger's own row, without which there is no need to look. */
  guard?: string;
}

export interface JsonMember {
  name: string;
  /** JSON, as `value` and `json` of `TriggerExpressions` give it. */
  sql: string;
  when?: string;
}

/** What an update adds to its event if one column has changed. */
export interface ColumnChange {
  when: string;
  details: JsonMember;
  previous: JsonMember;
  /** Whether it makes an event by itself. */
  counts: boolean;
}

/** One INSERT into an event table. It speaks of the trigger's row as OLD and NEW. */
export interface Emission {
  into: SqlTable;
  /** What is particular to this event. */
  values: EventValue[];
  /** Who, why, when and the format, which are alike for all events of that table. */
  stamp: EventValue[];
  /** SQL for what stands in a trigger context's flags where the library records this by itself. */
  token: string;
  /** All of these must hold. */
  when: string[];
  /** What the trigger must work out first, as `TriggerExpressions.gather` has assumed. */
  changes?: readonly ColumnChange[];
  /** The condition that `MOVED` stands for, here and in the emissions that follow. */
  moves?: string;
  source?: RowSource;
  /** Set where the event should come before that of a parent whose delete cascades to the row. */
  leads?: boolean;
}

/** The variable that says whether an update has changed which row it is, where `TriggerExpressions.gathersMoves` holds. */
export const MOVED = 'moved';

/** `move` is an update that changes which row it is. */
export const MOMENTS = ['insert', 'update', 'move', 'delete', 'beforeUpdate', 'beforeDelete'] as const;
export type TriggerMoment = (typeof MOMENTS)[number];

/** All that the triggers of one table are to do. Column names are escaped. */
export interface TableProgram<E extends Emission = Emission> {
  table: SqlTable;
  emissions: Record<TriggerMoment, E[]>;
  /** The columns whose change can be a `move`. */
  identity: string[];
  /** Each set of columns that is unique, the primary key first. */
  uniques: string[][];
  /** The key column that the database counts up. */
  counter?: string;
  /** The columns that keep JSON as text. */
  jsonTexts: string[];
  /** The kinds of its columns, with `other` for an array. */
  kinds: Kind[];
}

/** Stands in a definition for the text that says what it records. */
export const MANIFEST = '<rowkit manifest>';

/** A trigger, or something that triggers need, as the database has it or should. */
export interface TriggerObject {
  name: string;
  /** `undefined` if it belongs to none of the tables in question. */
  table: SqlTable | undefined;
  /** Makes it, in the place of an earlier one of that name. */
  create: string[];
  drop: string[];
  /** Set for what the triggers of several tables need. */
  isShared?: boolean;
}

export interface WantedObject extends TriggerObject {
  moments: TriggerMoment[];
  /** The code of any shared object that gives it a part of its definition. */
  madeBy?: string[];
}

export interface InstalledObject extends TriggerObject {
  /** What keeps it from working, as the rest of a sentence about it. */
  defect?: string;
  /** Set for a shared object that triggers which were not listed may need. */
  isUsedElsewhere?: boolean;
}

/** The defect of a trigger that reads a column which its table does not have. */
export function missingColumn(read: readonly string[], present: readonly string[]): string | undefined {
  const missing = read.find((name) => !present.includes(name));
  return missing && `reads the column ${missing}, which has been dropped or renamed`;
}

const NAME_BYTES = 63;

export function shortHash(text: string, length = 8): string {
  return createHash('sha256').update(text).digest('hex').slice(0, length);
}

/** A name that is unique to the table, and that every database takes. */
export function objectName({ name }: SqlTable, suffix = ''): string {
  const plain = `rowkit_${name}${suffix}`;
  if (/^\w+$/.test(plain) && plain.length <= NAME_BYTES) return plain;
  return `rowkit_${name.replace(/\W/g, '_').slice(0, 32)}_${shortHash(name)}${suffix}`;
}

export function allOf(conditions: readonly (string | undefined)[]): string {
  const given = conditions.filter((each) => each !== undefined);
  return given.length === 0 ? '1 = 1' : given.join(' AND ');
}

/** Whether the bracket with which `sql` opens is closed only at its end. */
function isBracketed(sql: string): boolean {
  let depth = 0;
  const code = sql.replace(/'[^']*'|"[^"]*"|`[^`]*`/g, '_');
  return [...code].every(
    (char, at) => (depth += char === '(' ? 1 : char === ')' ? -1 : 0) > 0 || at === code.length - 1,
  );
}

/** In halves, since SQLite limits the depth of an expression. */
export function anyOf(conditions: readonly string[]): string {
  const [only] = conditions;
  if (only && conditions.length === 1 && isBracketed(only)) return only;
  if (conditions.length <= 50) return conditions.length === 0 ? '1 = 0' : `(${conditions.join(' OR ')})`;
  const half = conditions.length >> 1;
  return anyOf([anyOf(conditions.slice(0, half)), anyOf(conditions.slice(half))]);
}

export function insertHead(values: readonly EventValue[], table: string): string {
  return `INSERT INTO ${table} (${values.map(({ column }) => column).join(', ')})`;
}

/** One emission for each event table that the programs write to. */
export function eventTargets(programs: readonly TableProgram[]): Emission[] {
  const all = programs.flatMap(({ emissions }) => Object.values(emissions).flat());
  return sortedBy([...new Map(all.map((emission) => [emission.into.sql, emission])).values()], ({ into }) => into.sql);
}
