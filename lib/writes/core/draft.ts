import type { ObjectLiteral } from 'typeorm';
import { readAgain } from '../../rows/read';
import type { Column } from '../../schema/column';
import { entityOf, inflateInto, valueOf } from '../../schema/inflate';
import type { StoredRow, RowClass, Table } from '../../schema/table';
import { setPath, withFallback } from '../../support/collections';
import { Slot } from '../../support/process-state';
import { same } from '../../values/compare';
import type { Values } from '../../values/encoded';
import { Assignment, type Assignments } from './assignment';
import { watchEntity } from './hooked-entity';
import { evaluateRow, type ExpressionScope } from './evaluate';
import { fillEntity } from './hooked-entity';
import type { Write } from './write';

export interface DraftSource {
  /** The locked row; `undefined` for one that is being inserted. */
  before?: StoredRow;
  assignments: Assignments;
  scope: ExpressionScope;
  /** The caller's own object, which learns what is written. `update()` has none. */
  own?: ObjectLiteral;
  /** Whether `own` came through `save()`. */
  saved?: boolean;
}

/** The write of one row while it can still be changed: by a `deflate`, by staging a file, or by a hook. */
export class RowDraft {
  before: StoredRow | undefined;
  readonly assignments: Assignments;
  readonly own: ObjectLiteral | undefined;
  readonly saved: boolean;
  private readonly scope: ExpressionScope;
  private instance: ObjectLiteral | undefined;
  private takeBack: ReturnType<typeof fillEntity> | undefined;

  constructor(
    readonly write: Write,
    readonly table: Table,
    { before, assignments, own, saved = false, scope }: DraftSource,
  ) {
    [this.before, this.assignments, this.own, this.saved, this.scope] = [before, assignments, own, saved, scope];
  }

  get rowClass(): RowClass {
    return this.table.classOf(this.before?.values ?? {});
  }

  /** The row's stored values as they will be. */
  get values(): Values {
    const values = { ...this.before?.values };
    for (const [column, assignment] of this.assignments) {
      if (assignment.sql === undefined && (!assignment.needsRow || assignment.isDeflated))
        values[column.path] = assignment.encoded;
    }
    return values;
  }

  /** The row with its new values, as an instance of its real class: the saved object itself, if it is one. */
  get entity(): ObjectLiteral {
    if (this.instance) return this.instance;
    const { own, saved } = this;
    const { metadata } = this.rowClass;
    if (own && (!this.before || (saved && (typeof metadata.target !== 'function' || own instanceof metadata.target)))) {
      const { before, table } = this;
      const unassigned = before ? this.rowClass.columns.filter((column) => !this.assignments.has(column)) : [];
      this.takeBack = fillEntity(own, unassigned, (column) =>
        valueOf(table, column, before?.values ?? {}, this.write.transaction),
      );
      return (this.instance = own);
    }
    const entity = entityOf(this.table, this.values, this.write.transaction, [...this.assignments.keys()]);
    for (const [name, value] of Object.entries(saved && own ? own : {})) {
      const isColumn = this.table.columns.some(
        ({ steps, metadata: column }) => steps[0] === name && !(column.isVirtual && !column.embeddedMetadata),
      );
      if (!isColumn && value !== undefined) entity[name] = value as unknown;
    }
    for (const [column, { needsRow, isExact, isTransformed, value }] of this.assignments) {
      if (needsRow || isTransformed || (isExact && value !== undefined)) column.metadata.setEntityValue(entity, value);
    }
    return (this.instance = entity);
  }

  /** Ends the hooks' use of the saved object. */
  close(): void {
    this.takeBack?.((column) => column.isAutomatic || this.assignments.has(column));
  }

  /** Reads the row again after a hook has written. An expression whose column has moved meanwhile is worked out anew. */
  async reread(): Promise<void> {
    const { write, table, before: earlier } = this;
    [this.before] = earlier ? await readAgain(write, table, [table.tuple(earlier)]) : [];
    const moved = ({ path }: Column): boolean =>
      !!this.before && !same(earlier?.values[path], this.before.values[path]);
    const stale = [...this.assignments.values()].flatMap(({ origin }) =>
      origin?.sql !== undefined && moved(origin.column) ? origin : [],
    );
    for (const origin of stale) this.assignments.set(origin.column, origin);
    if (stale.length > 0) await this.settle();
  }

  /** Notes the entity. The result tells which columns have been assigned on it since, and to what. */
  watch(): () => Map<Column, unknown> {
    return watchEntity(
      this.entity,
      this.rowClass.columns.filter(
        ({ metadata, describes }) => metadata.isUpdate && !metadata.asExpression && !describes,
      ),
    );
  }

  /** Makes a value that was assigned on the entity part of the write. */
  adopt(column: Column, value: unknown): void {
    this.assignments.set(column, Assignment.of(column, value, { row: column.holderIn(this.entity) }));
    if (this.saved && this.own && this.own !== this.entity)
      setPath(this.own, column.metadata.isVirtual && value === null ? column.steps.slice(0, -1) : column.steps, value);
  }

  /** Sets the entity's `columns` to what `values` hold for them. */
  show(columns: readonly Column[], values: Values): void {
    const holders = new Set([this.instance, this.saved ? this.own : undefined]);
    for (const holder of holders) if (holder) inflateInto(holder, this.table, values, columns, this.write.transaction);
  }

  /** Gives the entity the stored file in place of its source, and the source back if the write is rolled back. */
  replaceValue({ metadata }: Column, given: unknown, stored: unknown): void {
    for (const holder of new Set([this.instance, this.saved ? this.own : undefined])) {
      if (!holder) continue;
      metadata.setEntityValue(holder, stored);
      this.write.transaction.onRollback(
        () => metadata.getEntityValue(holder) === stored && metadata.setEntityValue(holder, given),
      );
    }
  }

  /** Assigns the column that describes an external one, if it has such a column. */
  describe({ describedBy: column }: Column, description: unknown): void {
    if (!column) return;
    this.assignments.set(column, Assignment.of(column, description));
    const holder = this.saved ? this.own : this.instance;
    this.replaceValue(column, holder && column.metadata.getEntityValue(holder), description);
  }

  /** Gives every assignment its final stored form. */
  async settle(): Promise<void> {
    const { write, table, before } = this;
    const needsEvaluating = ({ sql, column, isExact, value }: Assignment): boolean =>
      sql === undefined
        ? !isExact &&
          value !== null &&
          write.dialect.values.normalizes(column.metadata) &&
          !!HOOK_RUNNER.get(table)?.watches([column], 'beforehand')
        : !column.isExternal;
    const evaluated = before
      ? await evaluateRow(write, table, this.assignments, needsEvaluating, this.scope, table.tuple(before))
      : [];
    if (evaluated.length > 0) this.show(evaluated, this.values);
    const withRow = [...this.assignments.values()].filter(({ needsRow, column }) => needsRow && !column.isExternal);
    if (this.before && withRow.length > 0) this.deflateWithRow(withRow);
    for (const column of table.converted) await EXTERNAL_STORE.get(column)?.stage(this);
  }

  private deflateWithRow(assignments: readonly Assignment[]): void {
    const assigned = this.watch();
    // A saved object may be partial; the stored row has the siblings that it lacks.
    const stored = this.entity === this.own ? entityOf(this.table, this.values) : undefined;
    for (const { column, value } of assignments) {
      const row = withFallback(column.holderIn(this.entity) ?? {}, stored && column.holderIn(stored));
      this.assignments.set(column, Assignment.of(column, value, { row }).deflate());
    }
    for (const [column, value] of assigned())
      if (!assignments.some((each) => each.column === column)) this.adopt(column, value);
  }
}

/** Runs user code around the UPDATE of one row. */
export interface HookRunner {
  /** Whether it acts on a write of these columns; with `beforehand`, whether it does before the UPDATE. */
  watches(columns: readonly Column[], beforehand?: 'beforehand'): boolean;
  /** What it runs for the column of this escaped name, in a form that can be compared between entities. */
  hooksOn(column: string): unknown[];
  /** `apply` writes the draft, and resolves to the row as it then is. */
  run(draft: RowDraft, apply: () => Promise<StoredRow | undefined>): Promise<void>;
}

const HOOK_RUNNER = new Slot<Table, HookRunner>('interceptor');

export function setHookRunner(table: Table, hookRunner: HookRunner): void {
  HOOK_RUNNER.set(table, hookRunner);
  table.hasHooks = true;
}

/** The table's interceptor, unless the write runs no hooks. */
export function hooksFor(write: Write, table: Table): HookRunner | undefined {
  return write.hooks ? HOOK_RUNNER.get(table) : undefined;
}

/** Whether a write of these values shows the whole row to the app's code. */
export function needsFullRow(write: Write, table: Table, assignments: readonly Assignment[]): boolean {
  return (
    !!hooksFor(write, table)?.watches(assignments.map(({ column }) => column)) ||
    assignments.some(({ needsRow, column }) => needsRow && (EXTERNAL_STORE.get(column)?.readsRow ?? true))
  );
}

/** Keeps a column's values outside the database, which holds only their keys. `files/` implements it. */
export interface ExternalStore {
  /** Whether what an old key stands for is still there after it has been replaced. */
  readonly keepsOldValues: boolean;
  /** Whether storing a value calls the user's code with the row. */
  readonly readsRow: boolean;
  /** Stores what the draft assigns to the column, and assigns its key instead. */
  stage(draft: RowDraft): Promise<void>;
  /** Lets go of kept values that history no longer holds. */
  release(write: Write, keys: readonly string[]): Promise<void>;
  /** Keeps a staged value although no row has been seen to refer to it. */
  keep(write: Write, key: string): void;
  /** Whether the store made the key up itself, so that no adopted row can have it. */
  isGenerated(key: string): boolean;
  /** The property value for a key whose content has since been replaced, and was not kept. */
  lost(key: string): unknown;
}

export const EXTERNAL_STORE = new Slot<Column, ExternalStore>('external-store');

export function setExternalStore(column: Column, store: ExternalStore): void {
  EXTERNAL_STORE.set(column, store);
  column.isExternal = true;
}

export function keepsOldValues(column: Column): boolean {
  return EXTERNAL_STORE.get(column)?.keepsOldValues ?? false;
}

export function hooksOn(table: Table, { sql }: Column): unknown[] {
  return HOOK_RUNNER.get(table)?.hooksOn(sql) ?? [];
}

export function hooksWatch(table: Table, columns: readonly Column[]): boolean {
  return HOOK_RUNNER.get(table)?.watches(columns) ?? false;
}
