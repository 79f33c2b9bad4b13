import { randomUUID } from 'node:crypto';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { Params } from '../../dialects/params';
import type { Column } from '../../schema/column';
import type { StoredRow, Table } from '../../schema/table';
import { copyOf } from '../../support/collections';
import { dataSourceOf, defaultsToNow, withPositionalParams } from '../../typeorm/internals';
import { copyBuilder, returningOf, type Builder } from '../../typeorm/write-builder';
import { Assignment, type Assignments } from '../core/assignment';
import type { Outcome } from '../core/outcome';
import type { Write } from '../core/write';
import { conflictOf, type ConflictPlan } from './conflict-plan';
import { givenValue, type Subjects } from './save-subject';
import { STORED_VALUES } from '../core/assignment';
import { Tuple } from '../../dialects/rows';
import { isPreparable } from '../core/with-event';
import { insertReturning } from './insert-returning';

export interface InsertRow {
  index: number;
  values: ObjectLiteral;
  /** The caller's own object. */
  entity: ObjectLiteral;
  /** The values that we have settled; TypeORM renders the others. */
  assignments: Assignments;
}

export interface InsertOptions {
  want?: 'row' | 'key';
  /** Replaces the columns that an upsert overwrites. */
  overwrite?: readonly Column[];
  /** Every row is known to exist. */
  onlyUpdates?: boolean;
  rewrite?: (sql: string) => string;
}

/** An INSERT that a builder describes, which can be run for some of its rows at a time. */
export class InsertStatement {
  readonly metadata: EntityMetadata;
  readonly rows: InsertRow[];
  readonly conflict: ConflictPlan | undefined;
  /** The rows that RETURNING gave, in order, for the values that TypeORM reloads. */
  readonly returned: StoredRow[] = [];
  readonly columns: Column[];
  private readonly inserted: ColumnMetadata[];
  private readonly hasStoredValues: boolean;
  private theirReturning: string | undefined;

  constructor(
    private readonly builder: Builder,
    readonly table: Table,
    private readonly subjects?: Subjects,
  ) {
    this.metadata = builder.expressionMap.mainAlias?.metadata ?? table.metadata;
    this.conflict = conflictOf(builder.expressionMap, table);
    this.rows = builder.getValueSets().map((values, index) => ({
      index,
      values,
      entity: subjects?.get(values)?.entity ?? values,
      assignments: new Map(STORED_VALUES.get(builder.expressionMap)),
    }));
    const stored = [...(this.rows[0]?.assignments.keys() ?? [])];
    this.hasStoredValues = stored.length > 0;
    const usual = builder.getInsertedColumns();
    const descriptions = usual.flatMap((metadata) => table.column(metadata).describedBy ?? []);
    const further = [...new Set([...stored, ...descriptions])].filter(
      ({ sql }) => !usual.some((metadata) => table.column(metadata).sql === sql),
    );
    this.inserted = [...usual, ...further.map(({ metadata }) => metadata)];
    this.columns = this.inserted.map((metadata) => table.column(metadata));
  }

  /** The SELECT that supplies the rows, if one does. */
  get source(): { sql: string; prefix: string; params: ObjectLiteral } | undefined {
    const { builder } = this;
    const select = builder.expressionMap.insertFromSelect;
    return select && { sql: select.getQuery(), prefix: builder.createCteExpression(), params: builder.getParameters() };
  }

  get params(): ObjectLiteral {
    return this.builder.getParameters();
  }

  /** What the statement can be made to return. */
  get returns(): 'row' | 'key' | 'nothing' {
    return this.table.dialect.inserts.insertReturns(this.returning !== '');
  }

  private get returning(): string {
    return (this.theirReturning ??= returningOf(this.builder, 'insert'));
  }

  /** What `row` gives `column`; `undefined` where the database decides. The statement then writes that very value. */
  assignment(row: InsertRow, column: Column): Assignment | undefined {
    const settled = row.assignments.get(column);
    if (settled || !this.columns.includes(column)) return settled;
    const assignment = this.given(row, column);
    if (assignment) row.assignments.set(column, assignment);
    return assignment;
  }

  /** Keeps the rows of a run that stands, as opposed to one that was rolled back and tried again. */
  noteReturned(rows: readonly StoredRow[]): void {
    if (this.table.converted.length > 0) for (const row of rows) this.returned.push(row);
  }

  async run(
    write: Write,
    rows: readonly InsertRow[],
    { want, overwrite, rewrite, onlyUpdates = false }: InsertOptions,
  ): Promise<Outcome> {
    const { table, returning: theirs } = this;
    const params = new Params(this.params);
    let sql = this.isPlain ? this.plainSql(rows, params) : this.builderSql(rows, overwrite, params);
    if (rewrite) sql = rewrite(sql);

    const reloadsRich = theirs !== '' && table.converted.length > 0 && rows.length > 0;
    const wanted = reloadsRich ? 'row' : want;
    if (!wanted || this.returns === 'nothing') {
      return { result: await write.query(theirs ? `${sql} RETURNING ${theirs}` : sql, params) };
    }
    const { retreat } = write;
    const mayHoldEvents =
      retreat && this.isPlain && rows.every((row) => [...row.assignments.values()].every(isPreparable));
    const [text, values] = mayHoldEvents ? withPositionalParams(write.runner, sql, params.values) : [];
    return insertReturning(write, table, {
      count: rows.length,
      theirs,
      readsRows: wanted === 'row' && this.returns === 'row',
      reloadsRich,
      expects: want && (this.builder.expressionMap.insertFromSelect ? 'any count' : 'its count'),
      onlyUpdates,
      plain: retreat && text && values ? { sql: text, values, columns: this.columns, retreat } : undefined,
      send: (finish) => write.query(finish(sql), params),
      givenKeys: () => this.givenKeys(rows),
    });
  }

  /** The rows' keys, if the statement gives every one as a value, and may skip no row. */
  private givenKeys(rows: readonly InsertRow[]): Tuple[] | undefined {
    if (this.conflict || this.builder.expressionMap.insertFromSelect) return undefined;
    const keys = rows.map((row) => this.table.keys.map((column) => this.assignment(row, column)));
    const isGiven = keys.flat().every((assignment) => assignment && assignment.sql === undefined);
    return isGiven ? keys.map((key) => key.map((assignment) => assignment?.param)) : undefined;
  }

  /** Whether it is nothing but columns and values. SQL that is given to `returning()` may need the builder's alias. */
  private get isPlain(): boolean {
    const { builder } = this;
    const { insertFromSelect, returning } = builder.expressionMap;
    if (this.conflict || insertFromSelect || typeof returning === 'string') return false;
    return (
      !builder.createComment() && !builder.createCteExpression() && this.inserted.length > 0 && this.rows.length > 0
    );
  }

  private plainSql(rows: readonly InsertRow[], params: Params): string {
    const { columns, table } = this;
    const { dialect } = table;
    const value = (row: InsertRow, column: Column): string =>
      this.assignment(row, column)?.render(params) ?? dialect.inserts.defaultValue(column.metadata);
    const tuples = rows.map((row) => `(${columns.map((column) => value(row, column)).join(', ')})`);
    const names = columns.map(({ sql }) => sql).join(', ');
    return `INSERT INTO ${table.sql}(${names})${this.hasStoredValues ? dialect.inserts.overridingIdentity : ''} VALUES ${tuples.join(', ')}`;
  }

  /** Has TypeORM build the statement, with the values that we have settled. */
  private builderSql(rows: readonly InsertRow[], overwrite: InsertOptions['overwrite'], params: Params): string {
    const builder = copyBuilder(this.builder);
    const map = builder.expressionMap;
    map.parameters = { ...map.parameters };
    map.locallyGenerated = {};
    if (map.onUpdate) {
      // `createInsertExpression` in TypeORM 0.3.31 and 1.1 appends to the condition each time it builds the statement.
      map.onUpdate = { ...map.onUpdate, overwriteCondition: map.onUpdate.overwriteCondition?.slice() };
      const names = (overwrite ?? this.conflict?.overwrite)?.map((column) => column.metadata.databaseName);
      if (map.onUpdate.overwrite) map.onUpdate.overwrite = names;
    }
    if (rows.some((row) => row.assignments.size > 0)) {
      map.valuesSet = [...rows];
      const views = this.inserted.map((metadata) => this.view(metadata, params));
      builder.getInsertedColumns = () => views;
    } else if (!map.insertFromSelect) {
      map.valuesSet = rows.map((row) => row.values);
    }
    builder.createReturningExpression = () => '';

    const sql = builder.getQuery();
    Object.assign(params.values, builder.getParameters());
    rows.forEach((row, index) => this.noteGenerated(row, map.locallyGenerated[index]));
    return this.hasStoredValues
      ? sql.replace(') VALUES (', `)${this.table.dialect.inserts.overridingIdentity} VALUES (`)
      : sql;
  }

  private given(row: InsertRow, column: Column): Assignment | undefined {
    const { metadata } = column;
    if (metadata.isDiscriminator) return Assignment.of(column, this.metadata.discriminatorValue);
    // Storing the file fills in its description.
    if (column.describes) return Assignment.of(column, null);
    const [value, siblings] = givenValue(row.values, this.subjects?.get(row.values), column);
    const resolve = (sql: string): string => this.builder.replacePropertyNamesForTheWholeQuery(sql);
    const assignment = Assignment.of(column, value, { row: siblings, resolve });
    if (!assignment.isMissing) return assignment;

    if (metadata.isVersion) return Assignment.of(column, 1);
    if (column.converter?.now && defaultsToNow(metadata)) return Assignment.now(column);
    if (metadata.generationStrategy !== 'uuid' || dataSourceOf(this.metadata).driver.isUUIDGenerationSupported())
      return undefined;
    const uuid = randomUUID();
    this.noteGenerated(row, metadata.createValueMap(uuid));
    return Assignment.exact(column, uuid);
  }

  /** Tells TypeORM of values made on this side, which it copies to the entity. */
  private noteGenerated(row: InsertRow, values: ObjectLiteral | undefined): void {
    if (values) Object.assign((this.builder.expressionMap.locallyGenerated[row.index] ??= {}), values);
  }

  /** Stands in for a column while TypeORM builds the SQL, and hands it our values as SQL expressions. */
  private view(metadata: ColumnMetadata, params: Params): ColumnMetadata {
    const column = this.table.column(metadata);
    const getEntityValue = (row: InsertRow): unknown => {
      const assignment = row.assignments.get(column);
      return assignment ? (): string => assignment.render(params) : metadata.getEntityValue(row.values);
    };
    return copyOf(metadata, { getEntityValue });
  }
}
