import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { ExactParam, type Params } from '../../dialects/params';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { isNil, isObject } from '../../support/collections';
import { defaultSql } from '../../typeorm/internals';
import type { Encoded } from '../../values/encoded';
import { Slot } from '../../support/process-state';
import type { Builder, ExpressionMap } from '../../typeorm/write-builder';

export type Assignments = Map<Column, Assignment>;

/** What a statement gives one column: a property value, an SQL expression, or an exact stored value. */
export class Assignment {
  /** Set where a file is replaced under its key, which counts as a change though the stored value stays the same. */
  inPlace: { written(): void; moveToNewKey(): Promise<void> } | undefined;
  /** The property value, where one was given. */
  value: unknown;
  /** The expression or value that the database evaluated to give this one. */
  origin: Assignment | undefined;
  /** Set for an SQL expression. */
  sql: string | undefined;
  private row: ObjectLiteral | undefined;
  private deflated: { stored: unknown } | undefined;
  private settled: { encoded: Encoded; param: unknown } | undefined;

  private constructor(readonly column: Column) {}

  static of(
    column: Column,
    value: unknown,
    context: { row?: ObjectLiteral; resolve?: (sql: string) => string } = {},
  ): Assignment {
    const assignment = new Assignment(column);
    assignment.value = value;
    assignment.row = context.row;
    // A converter runs later, when the row is at hand. A plain transformer may itself return an expression.
    const stored = typeof value === 'function' || column.converter ? value : assignment.stored;
    if (typeof stored !== 'function') return assignment;
    const sql = String((stored as () => unknown)());
    return Assignment.expression(column, context.resolve?.(sql) ?? sql);
  }

  static expression(column: Column, sql: string): Assignment {
    return Object.assign(new Assignment(column), { sql });
  }

  static exact(column: Column, encoded: Encoded, param: unknown = column.bind(encoded)): Assignment {
    const assignment = new Assignment(column);
    assignment.settled = { encoded, param };
    return assignment;
  }

  /** The present moment, for an update or delete date. */
  static now(column: Column): Assignment {
    const now = column.converter?.now?.() ?? { sql: 'CURRENT_TIMESTAMP' };
    return 'sql' in now ? Assignment.expression(column, now.sql) : Assignment.of(column, now.value);
  }

  get isExact(): boolean {
    return this.settled !== undefined;
  }

  /** Whether a scalar goes through the user's transformer, which may be one-way, as a hash is. */
  get isTransformed(): boolean {
    const { converter, metadata } = this.column;
    return !converter && !!metadata.transformer && this.value !== undefined && !isObject(this.value);
  }

  get isDeflated(): boolean {
    return this.deflated !== undefined;
  }

  /** Runs the converter now, and not at first use. */
  deflate(): this {
    this.deflated ??= { stored: this.column.deflate(this.value, this.row) };
    return this;
  }

  /** Whether it gives no value after all. */
  get isMissing(): boolean {
    return this.sql === undefined && !this.settled && (this.column.converter ? this.value : this.stored) === undefined;
  }

  /** Whether its stored form depends on the row that it goes into. */
  get needsRow(): boolean {
    const { converter } = this.column;
    if (!converter || this.settled) return false;
    return this.column.isExternal ? this.value !== null : !!converter.deflatesWithRow && !isNil(this.value);
  }

  get hasSubquery(): boolean {
    return this.sql !== undefined && this.column.dialect.read(this.sql).hasSubquery;
  }

  /** The value or expression, in a form that a SELECT can evaluate. */
  selectable(params: Params): string {
    return this.sql?.trim().toUpperCase() === 'DEFAULT' ? defaultSql(this.column.metadata) : `(${this.render(params)})`;
  }

  get encoded(): Encoded {
    return this.settled ? this.settled.encoded : this.column.predict(this.stored);
  }

  get param(): unknown {
    if (this.settled) return this.settled.param;
    const { column } = this;
    // A converter's codec says what the column can hold, so that every database is handed the same rounded value.
    return column.converter?.codec ? column.bind(this.encoded) : (column.param(this.stored) ?? null);
  }

  /** A rough size in bytes. */
  get size(): number {
    const param = this.sql ?? this.param;
    return typeof param === 'string' || param instanceof Uint8Array ? param.length : 8;
  }

  render(params: Pick<Params, 'add'>): string {
    const { dialect, metadata } = this.column;
    if (this.sql !== undefined) return this.sql;
    const { param } = this;
    return param instanceof ExactParam && dialect.values.isSpatial(metadata)
      ? param.render(params)
      : dialect.values.write(metadata, dialect.values.param(param, params));
  }

  private get stored(): unknown {
    return this.deflate().deflated?.stored;
  }
}

export function setClause(assignments: Iterable<Assignment>, params: Pick<Params, 'add'>): string {
  return Array.from(assignments, (assignment) => `${assignment.column.sql} = ${assignment.render(params)}`).join(', ');
}

/** What an update adds by itself: the next version and the update date. */
export function automaticAssignments(table: Table, entity: EntityMetadata, given: Assignments): Assignment[] {
  return [entity.versionColumn, entity.updateDateColumn]
    .flatMap((metadata) => (metadata ? [table.column(metadata)] : []))
    .filter((column) => !given.has(column))
    .map((column) =>
      column.metadata.isVersion ? Assignment.expression(column, `${column.sql} + 1`) : Assignment.now(column),
    );
}

/** Stored values that a builder's one row must get exactly, in place of what its values would deflate to. */
export const STORED_VALUES = new Slot<ExpressionMap, Assignments>('stored-values');

/** Makes `builder` write `assignments`. Its own values are then only what TypeORM's listeners see. */
export function withStoredValues<B extends object>(builder: B, assignments: Assignments): B {
  STORED_VALUES.set((builder as unknown as Builder).expressionMap, assignments);
  return builder;
}

/** A CASE is searched from its start for each row, so a statement's cost grows with the square of this. */
export const CHOICES_PER_STATEMENT = 100;

/** Assignments that give the row of each condition its own list of values. All lists have the same columns, in the same order. */
export function chooseAmong(
  conditions: readonly string[],
  lists: readonly (readonly Assignment[])[],
  params: Params,
): readonly Assignment[] {
  const [first = []] = lists;
  if (lists.length === 1) return first;
  return first.map(({ column }, place) => {
    const cases = lists.map((list, index) => `WHEN ${conditions[index]} THEN ${list[place]?.render(params)}`);
    const otherwise = column.dialect.traits.infersParamTypes ? ` ELSE ${column.sql}` : '';
    return Assignment.expression(column, `CASE ${cases.join(' ')}${otherwise} END`);
  });
}
