// writes/statements/ turns a query builder into SQL for chosen rows. Its rule: the result is what TypeORM's statement would give.
import { isDate } from 'node:util/types';
import {
  EntityPropertyNotFoundError,
  UpdateValuesMissingError,
  type EntityMetadata,
  type ObjectLiteral,
  type QueryResult,
} from 'typeorm';
import { Params } from '../../dialects/params';
import type { Tuple } from '../../dialects/rows';
import { unsupportedWrite } from '../../errors';
import { andCondition, filterBy, isNonDeterministic, type Filter } from '../../rows/read';
import type { Column } from '../../schema/column';
import type { StoredRow, Table } from '../../schema/table';
import { chunks, isObject, remember } from '../../support/collections';
import { copyBuilder, returningOf, withoutAliases, type Builder } from '../../typeorm/write-builder';
import { Assignment, automaticAssignments, setClause, type Assignments } from '../core/assignment';
import { mergeResults, updateReturningOld, type Outcome } from '../core/outcome';
import type { Write } from '../core/write';
import { givenValue, type Subject, type Subjects } from './save-subject';
import { STORED_VALUES } from '../core/assignment';
import { RowChange } from '../core/observer';
import { Slot } from '../../support/process-state';

export type ChangeKind = 'update' | 'delete' | 'soft_delete' | 'restore';

const KEY_PARAMS = new Slot<Table, Map<string, string>>('key-params');
const MAX_CONDITIONS = 100;
const LONGEST_KEY_CONDITION = 300;

/** The values that TypeORM sets, which include inherited ones. */
function definedIn(values: ObjectLiteral): ObjectLiteral {
  const defined: ObjectLiteral = {};
  for (const name in values) if (values[name] !== undefined) defined[name] = values[name] as unknown;
  return defined;
}

/** An UPDATE or DELETE that a builder describes, which can be run for just the rows that were locked. */
export class ChangeStatement {
  readonly kind: ChangeKind;
  readonly metadata: EntityMetadata;
  /** Set where `save()` issued the statement. */
  readonly subject: Subject | undefined;
  /** The rows that RETURNING gave, in order, for the values that TypeORM reloads. */
  readonly returned: StoredRow[] = [];

  /** Set once the statement is split by row, after which hooks may change what its condition sees. */
  rowByRow = false;
  private readonly values: ObjectLiteral | undefined;
  private readonly stored: Assignments | undefined;
  private cachedFilter: Filter | undefined;

  constructor(
    private readonly builder: Builder,
    readonly table: Table,
    subjects?: Subjects,
  ) {
    const map = builder.expressionMap;
    this.kind = map.queryType.replace('-', '_') as ChangeKind;
    this.metadata = map.mainAlias?.metadata ?? table.metadata;
    this.values = map.valuesSet;
    this.subject = isObject(this.values) ? subjects?.get(this.values) : undefined;
    this.stored = STORED_VALUES.get(map);
  }

  /** The rows that the caller means. */
  get filter(): Filter {
    if (this.cachedFilter) return this.cachedFilter;
    const builder = this.soft ? copyBuilder(this.builder) : this.builder;
    if (this.soft) {
      // TypeORM 1.x adds a condition on the delete date in `createUpdateExpression`, while it builds the statement.
      builder.expressionMap.wheres = [...builder.expressionMap.wheres];
      builder.createUpdateExpression();
    }
    const prefix = this.prefix();
    const where = this.resolve(builder.createWhereExpression());
    const order = this.resolve(builder.createOrderByExpression?.() ?? '');
    const limit = builder.createLimitExpression?.() ? builder.expressionMap.limit : undefined;
    return (this.cachedFilter = { prefix, where, order, limit, params: builder.getParameters(), isCallers: true });
  }

  get soft(): RowChange['soft'] {
    return this.kind === 'soft_delete' || this.kind === 'restore' ? this.kind : undefined;
  }

  /** The name of the param, where the condition is just that the primary key equals it. */
  get keyParam(): string | undefined {
    const { keys, dialect } = this.table;
    const { column, param } = dialect.read(this.filter.where).soleEquality ?? {};
    return keys.length === 1 && column === keys[0]?.sql ? param : undefined;
  }

  /** The key, where that is all that picks the rows. Conditions recur, so each is read only once. */
  get soleKey(): unknown {
    const { builder, table } = this;
    if (builder.createOrderByExpression?.()) return undefined;
    const known = KEY_PARAMS.get(table) ?? new Map<string, string>();
    KEY_PARAMS.set(table, known);
    const where = builder.createWhereExpression();
    if (where.length > LONGEST_KEY_CONDITION) return undefined;
    if (known.size >= MAX_CONDITIONS) known.clear();
    const param = remember(known, where, () => this.keyParam ?? '');
    return param ? (builder.expressionMap.parameters[param] as unknown) : undefined;
  }

  private get integerKey(): number | undefined {
    const key: unknown = this.filter.params[this.keyParam ?? ''];
    return Number.isSafeInteger(key) && this.table.keys[0]?.kind === 'integer' ? (key as number) : undefined;
  }

  /** The rows that the caller means, for a locking read, in which subqueries see what they would in the statement. */
  async filterFor(write: Write): Promise<Filter> {
    const { prefix = '', where, order = '' } = this.filter;
    const key = this.integerKey;
    // TypeORM writes a number into the SQL. As a parameter, it lets SQLite reuse one prepared statement for every key.
    if (key !== undefined) return filterBy(this.table, this.table.keys, [[key]]);
    if (!write.dialect.read(prefix + where + order).hasSubquery) return this.filter;
    const convert = (sql: string): Promise<string> => write.asInWrite(sql, this.kind === 'delete' ? 'delete' : 'other');
    return { ...this.filter, prefix: await convert(prefix), where: await convert(where), order: await convert(order) };
  }

  /** Whether TypeORM's own statement returns anything. */
  get returnsToCaller(): boolean {
    return returningOf(this.builder, 'update') !== '';
  }

  /** The columns that the caller sets. */
  columns(): Column[] {
    return this.kind === 'update' ? [...this.targets().keys()] : [];
  }

  assignments(): Assignments {
    const assignments: Assignments = new Map();
    if (this.kind === 'delete') return assignments;
    if (this.kind !== 'update') {
      if (!this.metadata.deleteDateColumn) this.builder.createUpdateExpression();
      const column = this.table.column(this.metadata.deleteDateColumn as Column['metadata']);
      return assignments.set(column, this.kind === 'restore' ? Assignment.exact(column, null) : Assignment.now(column));
    }
    const values = this.values as ObjectLiteral;
    if (this.stored) return new Map(this.stored);

    for (const [column, metadata] of this.targets()) {
      // Storing the file fills in its description.
      const [given, row] = column.describes ? [null] : givenValue(values, this.subject, column, metadata);
      const nested =
        metadata.referencedColumn &&
        !column.converter &&
        isObject(given) &&
        !isDate(given) &&
        !(given instanceof Uint8Array);
      const value: unknown = nested ? metadata.referencedColumn?.getEntityValue(given) : given;
      assignments.set(column, Assignment.of(column, value, { row, resolve: (sql) => this.resolve(sql) }));
    }
    const onlyBumps =
      Object.keys(definedIn(values)).length === 0 &&
      automaticAssignments(this.table, this.metadata, assignments).length > 0;
    if (assignments.size === 0 && !onlyBumps) throw new UpdateValuesMissingError();
    return assignments;
  }

  /** Runs the statement for `keys`, or without them as the caller wrote it. With `wantRows`, asks for the new rows. */
  async run(
    write: Write,
    assignments: Assignments,
    keys?: readonly Tuple[],
    { wantRows = false } = {},
  ): Promise<Outcome> {
    const { maxKeysPerStatement } = write.dialect.traits;
    // A second statement would have its own order and time, and see what the first has changed.
    const isOne =
      (!this.subject && !!this.filter.order) || [...assignments.values()].some(({ sql }) => sql !== undefined);
    if (!keys || keys.length <= maxKeysPerStatement || isOne)
      return this.runOnce(write, assignments, keys, { wantRows });
    const parts: QueryResult[] = [];
    for (const part of chunks(keys, maxKeysPerStatement))
      parts.push((await this.runOnce(write, assignments, part, { wantRows: false })).result);
    return { result: mergeResults(write, parts) };
  }

  runReturningOld(write: Write, assignments: Assignments): ReturnType<typeof updateReturningOld> {
    const { table } = this;
    const params = new Params(this.params);
    const head = `${this.builder.createComment()}${this.prefix()}UPDATE ${table.sql} SET ${this.setList(assignments, undefined, params)}`;
    const keys = this.keyParam ? undefined : table.keys.map(({ sql }) => sql);
    return updateReturningOld(write, table, { head, where: this.filter.where, keys }, params);
  }

  /** The params that the caller's SQL expressions may name. */
  get params(): ObjectLiteral {
    return this.builder.getParameters();
  }

  /** The WITH clause that they may refer to. */
  prefix(): string {
    return this.resolve(this.builder.createCteExpression());
  }

  private async runOnce(
    write: Write,
    assignments: Assignments,
    keys: readonly Tuple[] | undefined,
    { wantRows }: { wantRows: boolean },
  ): Promise<Outcome> {
    const { table, builder } = this;
    const { dialect } = table;
    const prefix = builder.createComment() + this.prefix();
    const order = this.subject ? '' : this.filter.order;
    const where = keys ? '' : this.filter.where + order + (this.filter.limit ? ` LIMIT ${this.filter.limit}` : '');
    const params = new Params(this.params);

    const head =
      this.kind === 'delete'
        ? `DELETE FROM ${table.sql}`
        : `UPDATE ${table.sql}${keys ? dialect.rows.indexHint(table.sql) : ''} SET ${this.setList(assignments, keys, params)}`;
    const theirs = returningOf(builder, this.kind === 'delete' ? 'delete' : 'update');
    const reloadsRich = theirs !== '' && table.converted.length > 0 && builder.expressionMap.whereEntities.length > 0;
    const ours =
      this.kind !== 'delete' && dialect.traits.supportsUpdateReturning && (wantRows || reloadsRich)
        ? write.selectionOf(table)
        : undefined;
    const returning = [theirs, ours?.sql].filter(Boolean).join(', ');
    const rows = keys ? ` WHERE ${this.pick(keys, params)}${this.recheck(keys)}${keys.length > 1 ? order : ''}` : where;

    const result = await write.query(`${prefix}${head}${rows}${returning && ` RETURNING ${returning}`}`, params);
    if (!ours) return { result };
    const storedRows = result.records.map((row: ObjectLiteral) => ours.read(row));
    if (reloadsRich) this.returned.push(...storedRows);
    result.records = theirs ? withoutAliases(result.records as ObjectLiteral[], ours.aliases) : [];
    return { result, storedRows };
  }

  private pick(keys: readonly Tuple[], params: Params): string {
    const { dialect } = this.table;
    // MySQL's `sql_safe_updates` refuses a constant condition.
    if (keys.length === 0) return this.table.keys.map(({ sql }) => `${sql} = NULL`).join(' AND ');
    const size = dialect.traits.maxKeysPerStatement;
    if (keys.length <= size) return dialect.rows.matches(this.table.keys, keys, params);
    return `(${[...chunks(keys, size)].map((part) => dialect.rows.matches(this.table.keys, part, params)).join(' OR ')})`;
  }

  /** The caller's condition again, where a write refuses a conversion in it that a read only warns of. */
  private recheck(keys: readonly Tuple[]): string {
    if (
      this.subject ||
      this.rowByRow ||
      keys.length === 0 ||
      !this.table.dialect.results.failOnWarning ||
      this.integerKey !== undefined ||
      isNonDeterministic(this.table, this.filter)
    )
      return '';
    return andCondition(this.filter);
  }

  private setList(assignments: Assignments, keys: readonly Tuple[] | undefined, params: Params): string {
    // With no row to write, a value that needs a row (a file, a sibling) has no stored form.
    const list = [...assignments.values()].map((assignment) =>
      keys?.length === 0 && assignment.needsRow
        ? Assignment.expression(assignment.column, assignment.column.sql)
        : assignment,
    );
    return setClause([...list, ...automaticAssignments(this.table, this.metadata, assignments)], params);
  }

  private targets(): Map<Column, Column['metadata']> {
    if (!isObject(this.values)) throw new UpdateValuesMissingError();
    if (this.stored) return new Map([...this.stored.keys()].map((column) => [column, column.metadata]));
    const targets = new Map<Column, Column['metadata']>();
    for (const path of this.builder.createPropertyPath(this.metadata, definedIn(this.values))) {
      const columns = this.metadata.findColumnsWithPropertyPath(path);
      if (columns.length === 0) throw new EntityPropertyNotFoundError(path, this.metadata);
      for (const metadata of columns.filter(({ isUpdate, isVirtualProperty }) => isUpdate && !isVirtualProperty)) {
        const column = this.table.column(metadata);
        if (!targets.has(column)) targets.set(column, metadata);
      }
    }
    for (const { describedBy, describes, place } of [...targets.keys()]) {
      if (describedBy) targets.set(describedBy, describedBy.metadata);
      if (describes && !targets.has(describes))
        throw unsupportedWrite(
          place,
          `A change to what is known of ${describes.property}, without the file`,
          'Assign the file, or leave this property out.',
        );
    }
    return targets;
  }

  /** Turns property names in the caller's SQL into column names, and makes it safe to put more SQL after it. */
  private resolve(sql: string): string {
    return sql && this.table.dialect.read(this.builder.replacePropertyNamesForTheWholeQuery(sql)).asFragment;
  }
}
