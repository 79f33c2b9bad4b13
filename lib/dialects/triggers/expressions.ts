import { chunks } from '../../support/collections';
import type { ColumnMetadata } from '../../typeorm/internals';
import type { Kind } from '../../values/kinds';
import { ExactSql } from '../exact';
import { TimeSql } from '../time';
import { ValueSql } from '../values';
import { anyOf, type ColumnChange, type SqlTable, type JsonMember } from './program';

/** A column, and how a trigger writes its values. */
export interface TriggerColumn {
  metadata: ColumnMetadata;
  kind: Kind;
  /** The JSON type of its ordinary values, or `marked` where each is stored as the database's text. */
  form: 'text' | 'integer' | 'boolean' | 'marked';
  /** Its mark, without the member that holds the value. */
  mark: { type?: string };
  holdsJson: boolean;
  /** Set for a key that the database counts up, and for what refers to one. It is a short integer, whatever its type. */
  isCounted: boolean;
}

/** The members of a `Dialect` from which a trigger's expressions are made. */
export interface ValueDialect {
  values: ValueSql;
  exact: ExactSql;
  time: TimeSql;
}

/** SQL for what the statement's trigger context says, or for what holds of an outside write. */
export interface ContextSql {
  actor: string;
  /** JSON text, or NULL. */
  context: string;
  transactionId: string;
  /** Never NULL. */
  flags: string;
  /** `undefined` where the part that triggers share notes an undo. */
  undoes?: string;
}

/** SQL for the members of an update's event, and for whether there is one. */
export interface Gathered {
  details: string;
  previous: string;
  any: string;
  changes?: readonly ColumnChange[];
}

const CONCAT_PARTS = 80;
const PLAIN_LITERAL = /^'[^']*'$/;

/**
 * The SQL counterparts of what JavaScript does for an event: encoding values, comparing them and making row ids. It has no
 * backslash, which the migration generator of TypeORM 0.3.20 does not escape.
 */
export abstract class TriggerExpressions {
  abstract readonly triggerContext: ContextSql;

  /** Whether an update's members are gathered in variables that a changed key's two events can use as well. */
  readonly gathersMoves: boolean = false;
  /** The parts of each concatenation, so that another can take them in. */
  private readonly partsOf = new Map<string, string[]>();

  constructor(protected readonly dialect: ValueDialect) {}

  literal(text: string): string {
    const isPlain = /^[ -~]*$/.test(text) && !/['\\?]|\$(\{|\w*\$)/.test(text);
    return isPlain ? `'${text}'` : this.fromHex(Buffer.from(text).toString('hex'));
  }

  /** JSON text, in the form that `object` takes. */
  json(text: string): string {
    return text;
  }

  constant(value: unknown): string {
    return this.json(this.literal(JSON.stringify(value)));
  }

  concat(given: readonly string[]): string {
    const parts: string[] = [];
    for (const part of given.flatMap((each) => this.partsOf.get(each) ?? each)) {
      const joins = PLAIN_LITERAL.test(part) && PLAIN_LITERAL.test(parts.at(-1) ?? '');
      parts.push(joins ? `${parts.pop()?.slice(0, -1)}${part.slice(1)}` : part);
    }
    const sql = this.joinAll(parts);
    if (parts.length > 1) this.partsOf.set(sql, parts);
    return sql;
  }

  /** A member of a JSON object with a comma before it, or nothing where it does not apply. */
  member({ name, sql, when }: JsonMember): string {
    const text = this.concat([this.literal(`,${JSON.stringify(name)}:`), sql]);
    return when === undefined ? text : `CASE WHEN ${when} THEN ${text} ELSE '' END`;
  }

  /** The text of a JSON object. `gathered` stands for members that come first. */
  object(given: readonly JsonMember[], gathered?: string): string {
    // The order of members means nothing, and one that is always there can go first without a comma.
    const members = given.toSorted((a, b) => Number(a.when !== undefined) - Number(b.when !== undefined));
    if (gathered !== undefined || members[0]?.when !== undefined) {
      const all = [...(gathered === undefined ? [] : [gathered]), ...members.map((member) => this.member(member))];
      return this.concat([`'{'`, `SUBSTR(${this.concat(all)}, 2)`, `'}'`]);
    }
    const parts = members.flatMap((member, index) =>
      member.when === undefined
        ? [this.literal(`${index > 0 ? ',' : '{'}${JSON.stringify(member.name)}:`), member.sql]
        : this.member(member),
    );
    return this.concat([...parts, `'}'`]);
  }

  /** The trigger context's flags, for use in a test. */
  get flagsAlone(): string {
    return this.triggerContext.flags;
  }

  /** Puts together the members of the columns that have changed, in one expression each. */
  gatherInline(changes: readonly ColumnChange[]): Gathered {
    const members = (side: 'details' | 'previous'): string =>
      this.concat(changes.map((change) => this.member({ ...change[side], when: change.when })));
    return {
      details: members('details'),
      previous: members('previous'),
      any: anyOf(changes.flatMap(({ when, counts }) => (counts ? when : []))),
    };
  }

  /** The same for a trigger's own row. A server prepares only the statements that it runs, so there each column has its own. */
  abstract gather(changes: readonly ColumnChange[]): Gathered;

  /** The name by which a trigger reaches another table. */
  table({ sql }: SqlTable): string {
    return sql;
  }

  has(text: string, part: string): string {
    return `INSTR(${text}, '${part}') > 0`;
  }

  /** What stands for a key's value in a row id. */
  keyText(column: TriggerColumn, sql: string): string {
    if (column.kind === 'boolean') return `CASE WHEN ${sql} THEN 'true' ELSE 'false' END`;
    if (column.kind === 'bytes') return this.base64(sql);
    if (column.kind !== 'instant') return this.text(column, sql);
    const time = this.isoTime(column, sql);
    return this.concat([`SUBSTR(${time}, 1, 23)`, this.withoutZeros(`SUBSTR(${time}, 24)`), `'Z'`]);
  }

  /** The same as JSON. */
  keyJson(column: TriggerColumn, sql: string): string {
    const text = this.keyText(column, sql);
    if (column.form === 'integer' || column.kind === 'boolean') return text;
    const numbers = (column.metadata.enum ?? []).filter((member) => typeof member === 'number');
    if (numbers.length === 0) return this.quote(text);
    return `CASE WHEN ${text} IN (${numbers.map((each) => `'${each}'`).join(', ')}) THEN ${text} ELSE ${this.quote(text)} END`;
  }

  /** The type to which text must be converted for a column of the event table, if the database does not do that by itself. */
  typeOf?(column: ColumnMetadata): string;

  now(column: ColumnMetadata): string {
    return this.dialect.time.now(column);
  }

  /** A column's value as JSON. As text, it is never NULL. */
  abstract value(column: TriggerColumn, sql: string): string;
  /** Never NULL. Letter case and trailing spaces count, whatever the collation. */
  abstract differs(column: TriggerColumn, before: string, after: string): string;
  /** Text as a JSON string. */
  abstract quote(text: string): string;
  /** The SQL counterpart of `rowIdOf`, for a key's text that may need a digest. */
  abstract rowId(text: string): string;
  /** A new random UUID, for a column that has no default to make one. */
  uuid?(): string;

  protected abstract text(column: TriggerColumn, sql: string): string;
  protected abstract fromHex(hex: string): string;
  protected abstract base64(bytes: string): string;
  /** A time in UTC, or a zoneless one, as ISO text with at least three digits of fraction and no zone. */
  protected abstract isoTime(column: TriggerColumn, sql: string): string;

  protected withoutZeros(text: string): string {
    return `rtrim(${text}, '0')`;
  }

  protected join(parts: readonly string[]): string {
    return `CONCAT(${parts.join(', ')})`;
  }

  /** The JSON text of a column's mark, up to the member that holds the value. */
  protected markOpening({ mark }: TriggerColumn): string {
    return `${JSON.stringify(mark).slice(0, -1)},`;
  }

  private joinAll(parts: readonly string[]): string {
    if (parts.length === 1) return parts[0] as string;
    if (parts.length <= CONCAT_PARTS) return this.join(parts);
    return this.joinAll(chunks(parts, CONCAT_PARTS).map((part) => this.joinAll(part)));
  }
}
