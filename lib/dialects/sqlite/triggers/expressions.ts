import { ROW_ID_LENGTH } from '../../../values/row-id';
import { TriggerExpressions, type Gathered, type ContextSql, type TriggerColumn } from '../../triggers/expressions';
import type { ColumnChange } from '../../triggers/program';
import { base64Sql, sha256Sql } from './digests';
import { CONTEXT_TABLE } from './shared-tables';

/** Stands for the names of the event tables, as a list of literals. */
export const EVENT_TABLES = '<rowkit event tables>';

export const FLAGS = `coalesce(rowkit_note.flags, '')`;

const MILLISECONDS = `CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)`;
/** The clock stands still for a statement, and so do the counters in `sqlite_sequence`, which it writes at its end. */
const STATEMENT_ID = `(SELECT printf('%08x-%04x-4000-8000-%012x', ${MILLISECONDS} >> 16, ${MILLISECONDS} & 65535, sum(seq)) FROM sqlite_sequence WHERE name IN (${EVENT_TABLES}))`;

const isSafeInteger = (sql: string): string =>
  `${sql} BETWEEN -${Number.MAX_SAFE_INTEGER} AND ${Number.MAX_SAFE_INTEGER}`;

/** A column may hold a value of any type here, whatever it was declared as. */
export class SqliteExpressions extends TriggerExpressions {
  readonly triggerContext: ContextSql = {
    actor: 'rowkit_note.actor',
    context: `nullif(coalesce(rowkit_note.context, '{"rowkit":"sql"}'), 'null')`,
    transactionId: `coalesce(rowkit_note.transaction_id, ${STATEMENT_ID})`,
    flags: FLAGS,
    undoes: 'rowkit_note.undoes',
  };

  override get flagsAlone(): string {
    return `coalesce((SELECT flags FROM ${CONTEXT_TABLE}), '')`;
  }

  gather(changes: readonly ColumnChange[]): Gathered {
    return {
      ...this.gatherInline(changes.map((change, index) => ({ ...change, when: `rowkit_tests.t${index}` }))),
      changes,
    };
  }

  override keyJson(column: TriggerColumn, sql: string): string {
    if (column.form !== 'integer') return super.keyJson(column, sql);
    return `json_quote(CASE WHEN ${isSafeInteger(sql)} THEN ${sql} ELSE CAST(${sql} AS TEXT) END)`;
  }

  value(column: TriggerColumn, given: string): string {
    const sql = column.metadata.type === 'jsonb' ? `json(${given})` : given;
    const mark = this.literal(`${this.markOpening(column)}"`);
    if (column.form === 'text')
      return `CASE typeof(${sql}) WHEN 'blob' THEN ${mark} || 'hex":"' || hex(${sql}) || '"}' ELSE json_quote(${sql}) END`;
    // `quote()` and CAST give too few digits of a real.
    const member = `CASE typeof(${sql}) WHEN 'blob' THEN 'hex":"' || hex(${sql}) || '"' WHEN 'real' THEN printf('number":"%!.20e"', ${sql}) ELSE 'text":' || json_quote(CAST(${sql} AS TEXT)) END`;
    const ordinary = {
      integer: ` WHEN typeof(${sql}) = 'integer' AND ${isSafeInteger(sql)} THEN ${sql}`,
      boolean: ` WHEN ${sql} = 0 THEN 'false' WHEN ${sql} = 1 THEN 'true'`,
      marked: '',
    }[column.form];
    return `CASE WHEN ${sql} IS NULL THEN 'null'${ordinary} ELSE ${mark} || ${member} || '}' END`;
  }

  differs({ holdsJson, metadata }: TriggerColumn, before: string, after: string): string {
    const differs = `${before} IS NOT ${after} COLLATE BINARY`;
    if (!holdsJson || metadata.type === 'jsonb') return `(${differs})`;
    const leaves = (json: string): string => `SELECT fullkey, type, atom FROM json_tree(${json})`;
    const isJson = (json: string): string => `typeof(${json}) = 'text' AND json_valid(${json})`;
    // The leaves would not tell long numbers apart.
    const isComparable = `length(json(${before})) = length(json(${after})) AND ${before} NOT GLOB '*${'[0-9.]'.repeat(16)}*'`;
    return `CASE WHEN NOT (${differs}) THEN 0 WHEN NOT (${isJson(before)} AND ${isJson(after)}) THEN 1 WHEN ${isComparable} THEN EXISTS (${leaves(before)} EXCEPT ${leaves(after)}) ELSE 1 END`;
  }

  quote(text: string): string {
    return `json_quote(${text})`;
  }

  rowId(text: string): string {
    const bytes = (sql: string): string => `length(CAST(${sql} AS BLOB))`;
    // The characters that take two UTF-16 units start with one of these bytes.
    const narrow = ['F0', 'F1', 'F2', 'F3', 'F4'].reduce((rest, first) => `replace(${rest}, X'${first}', '')`, 'k');
    const isDigest = `(length(k) = 71 AND k GLOB 'sha256:*' AND substr(k, 8) NOT GLOB '*[^0-9a-f]*')`;
    const needsDigest = `length(k) + ${bytes('k')} - ${bytes(narrow)} > ${ROW_ID_LENGTH} OR k GLOB '* ' OR instr(CAST(k AS BLOB), X'00') OR ${isDigest}`;
    return `(SELECT CASE WHEN ${needsDigest} THEN 'sha256:' || ${sha256Sql('k')} ELSE k END FROM (SELECT ${text} AS k))`;
  }

  override uuid(): string {
    const random = (digits: number): string => `substr(lower(hex(randomblob(6))), 1, ${digits})`;
    return `printf('%s-%s-4%s-8%s-%s', ${[8, 4, 3, 3, 12].map(random).join(', ')})`;
  }

  protected text({ kind, metadata }: TriggerColumn, sql: string): string {
    const scale = kind === 'decimal' ? this.dialect.values.scaleOf(metadata) : undefined;
    return scale ? `printf('%.${scale}f', ${sql})` : `CAST(${sql} AS TEXT)`;
  }

  protected fromHex(hex: string): string {
    return `CAST(X'${hex}' AS TEXT)`;
  }

  protected base64(bytes: string): string {
    return base64Sql(bytes);
  }

  protected isoTime(_column: TriggerColumn, sql: string): string {
    const hasMoreDigits = `length(${sql}) > 23 AND substr(${sql}, 21) NOT GLOB '*[^0-9]*'`;
    return `CASE WHEN ${hasMoreDigits} THEN replace(${sql}, ' ', 'T') ELSE coalesce(strftime('%Y-%m-%dT%H:%M:%f', ${sql}), ${sql}) END`;
  }

  protected override join(parts: readonly string[]): string {
    return `(${parts.join(' || ')})`;
  }
}
