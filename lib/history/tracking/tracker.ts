// history/tracking/ knows what is tracked, under which names, and how an event names its row.
import type { EntityMetadata } from 'typeorm';
import type { Params } from '../../dialects/params';
import { columnRetyped, misconfigured, show, unknownProperty } from '../../errors';
import { withDescriptions, type Column } from '../../schema/column';
import { fitToColumn } from '../../schema/retyping';
import type { RowClass, Table } from '../../schema/table';
import { shared } from '../../support/process-state';
import { REDACTED, portableOf, type Values } from '../../values/encoded';
import { keepsOldValues } from '../../writes/core/draft';
import { NAME_LENGTH } from '../events/event-columns';
import type { EventTable } from '../events/event-table';
import { backLinkOf } from './back-link';
import { namesOf } from './renames';
import type { TrackedOptions } from './tracked';

export const trackers = shared('trackers', () => new WeakMap<RowClass, Tracker>());

export function trackerFor(table: Table, values: Values): Tracker | undefined {
  return trackers.get(table.classOf(values));
}

export function trackersOf(table: Table): Tracker[] {
  return table.classes.flatMap((rowClass) => trackers.get(rowClass) ?? []);
}

/** TypeORM rewrites these by itself, partly in raw SQL, from the parent relation that is recorded. */
function isTreeBookkeeping({ metadata }: Column): boolean {
  return metadata.isMaterializedPath || metadata.isNestedSetLeft || metadata.isNestedSetRight;
}

/** How one entity class is tracked: its `@Tracked` options, checked and resolved to columns. */
export class Tracker {
  readonly name: string;
  readonly recorded: Column[];
  /** Whether the database writes its events. */
  readonly byTriggers: boolean;
  /** The event entity's columns that point back at the row, each with the row's column that it copies. */
  readonly backLink: [Column, Column][];
  private readonly redacted: Set<Column>;
  private readonly renames: [string, string][];
  /** The names that the class's columns and many-to-many relations have in new events. */
  private readonly names: Set<string>;

  constructor(
    readonly table: Table,
    readonly rowClass: RowClass,
    readonly events: EventTable,
    readonly options: TrackedOptions,
  ) {
    const place = { entity: rowClass.metadata.name };
    this.name = options.name ?? table.metadata.tableName;
    if (
      typeof this.name !== 'string' ||
      this.name.trim() !== this.name ||
      this.name === '' ||
      this.name.length > NAME_LENGTH
    ) {
      throw misconfigured(
        place,
        `The name option of @Tracked must be text of 1 to ${NAME_LENGTH} characters, with no spaces around it.`,
      );
    }
    const { capture = 'orm' } = options;
    if (!['orm', 'triggers'].includes(capture))
      throw misconfigured(place, `The capture option of @Tracked is ${show(capture)}. Give 'orm' or 'triggers'.`);
    this.byTriggers = capture === 'triggers';
    if (options.label !== undefined && typeof options.label !== 'function')
      throw misconfigured(place, 'The label option of @Tracked must be a function, as in label: (row) => row.email.');
    const [only, ignore, redact] = (['only', 'ignore', 'redact'] as const).map((option) => this.columnsIn(option));
    const identifies = (column: Column): boolean => table.keys.includes(column) || column === table.discriminator;
    const hidden = [...(ignore ?? []), ...(redact ?? [])].find(identifies);
    if (hidden)
      throw misconfigured(
        hidden.place,
        'History finds a row by this column, so it cannot be ignored or redacted. Take it off that list.',
      );

    this.redacted = new Set(redact);
    this.recorded = rowClass.columns.filter(
      (column) =>
        identifies(column) ||
        (!isTreeBookkeeping(column) &&
          !ignore?.includes(column) &&
          (!only || only.includes(column) || this.redacted.has(column))),
    );
    const unkept = rowClass.columns.find(
      (column) => keepsOldValues(column) && (!this.recorded.includes(column) || this.redacted.has(column)),
    );
    if (unkept)
      throw misconfigured(unkept.place, 'keepInHistory needs this column to be recorded. Do not ignore or redact it.');

    const apart = rowClass.columns.find(
      (column) =>
        column.describes && this.visibleColumns.includes(column) !== this.visibleColumns.includes(column.describes),
    );
    if (apart)
      throw misconfigured(
        apart.place,
        `It must go back with ${apart.describes?.property}, so record, ignore or redact that file column instead.`,
      );

    this.renames = Object.entries(options.renamed ?? {});
    this.names = new Set([
      ...rowClass.columns.map(({ property }) => property),
      ...rowClass.metadata.manyToManyRelations.map(({ propertyPath }) => propertyPath),
    ]);
    for (const [from] of this.renames) {
      const to = this.currentPath(from);
      if (!this.isProperty(to)) throw this.unknown(to, 'The renamed option of @Tracked');
    }
    this.refuseReusedNames();
    this.backLink = backLinkOf(table, rowClass.metadata, events, options.relation);
  }

  get metadata(): EntityMetadata {
    return this.rowClass.metadata;
  }

  /** The condition for one row's events. */
  ofRow(rowId: string): (params: Params) => string {
    return (params) => this.events.ofRow(params, this.name, rowId);
  }

  /** The condition for one row's events from a time on, in milliseconds. */
  since(rowId: string, time: number): (params: Params) => string {
    const { events } = this;
    return (params) => `${this.ofRow(rowId)(params)} AND ${events.sql.triggeredOn} >= ${events.time(params, time)}`;
  }

  /** Whether both write into one history. */
  sharesHistory(other: Tracker | undefined): other is Tracker {
    return other?.events.table === this.events.table && other.name === this.name;
  }

  redacts(column: Column): boolean {
    return this.redacted.has(column);
  }

  recordsRelation(path: string): boolean {
    const { only, ignore } = this.options;
    return (!only || only.includes(path)) && !ignore?.includes(path);
  }

  /** What an event holds of `columns`. */
  project(values: Values, columns: readonly Column[] = this.recorded): Values {
    const projected: Values = {};
    for (const column of columns)
      projected[column.property] = this.redacted.has(column) ? REDACTED : (values[column.path] ?? null);
    return projected;
  }

  /** What a property that an older event names is called now. */
  currentPath(path: string): string {
    let current = path;
    for (let step = 0; step < this.renames.length && !this.names.has(current); step++) current = this.nextName(current);
    return current;
  }

  /** The names that events may have for the column. */
  namesOf({ property }: Column): string[] {
    return namesOf(property, this.options.renamed);
  }

  /** An event's values under today's property names. */
  current(values: Values): Values {
    if (this.renames.length === 0) return values;
    return Object.fromEntries(Object.entries(values).map(([path, value]) => [this.currentPath(path), value]));
  }

  /** The columns whose values history shows: those that are still recorded and not redacted, whatever older events hold. */
  get visibleColumns(): Column[] {
    return this.recorded.filter((column) => !this.redacted.has(column));
  }

  /** The columns that a row needs to be as it was, and of which history holds nothing. */
  get ignored(): Column[] {
    return this.rowClass.columns.filter(
      (column) =>
        !this.recorded.includes(column) &&
        !isTreeBookkeeping(column) &&
        !column.isAutomatic &&
        !column.metadata.asExpression &&
        !this.recorded.some(({ sql }) => sql === column.sql),
    );
  }

  /** Redacts the columns that another entity on the same table redacts. */
  redactLike(sameTableEntity: Tracker): void {
    for (const column of this.recorded) {
      if (!this.table.keys.includes(column) && [...sameTableEntity.redacted].some(({ sql }) => sql === column.sql))
        this.redacted.add(column);
    }
  }

  unknown(property: string, namedBy: string): Error {
    return unknownProperty(
      { entity: this.metadata.name, property },
      namedBy,
      this.rowClass.columns.map(({ property }) => property),
    );
  }

  /** The columns behind a property of any class of the table. */
  resolve(path: string): Column[] {
    return this.table.classes.flatMap((rowClass) => this.table.resolve(rowClass, path));
  }

  /** The path after one step of `renamed`. */
  private nextName(path: string): string {
    const [from, to] = this.renames.find(([old]) => path === old || path.startsWith(`${old}.`)) ?? [];
    return from === undefined ? path : `${to}${path.slice(from.length)}`;
  }

  /** An event does not say which release wrote it, so one name cannot stand for an old property and for a new one. */
  private refuseReusedNames(): void {
    for (const property of this.names) {
      const successor = this.currentPath(this.nextName(property));
      if (successor === property || !this.names.has(successor)) continue;
      throw misconfigured(
        { entity: this.metadata.name, property },
        `Older events use this name for what is now ${successor}, so history could not tell the two apart. Give the new property another name. Its column can keep this one, by the name option of @Column.`,
      );
    }
  }

  private isProperty(path: string): boolean {
    const isLink = ({ metadata }: RowClass): boolean =>
      metadata.manyToManyRelations.some(({ propertyPath }) => propertyPath === path);
    return this.resolve(path).length > 0 || this.table.classes.some(isLink);
  }

  private columnsIn(option: 'only' | 'ignore' | 'redact'): Column[] | undefined {
    const paths: unknown = this.options[option];
    if (paths === undefined) return undefined;
    if (!Array.isArray(paths))
      throw misconfigured(
        { entity: this.metadata.name },
        `The ${option} option of @Tracked must be an array of property names.`,
      );
    return (paths as string[]).flatMap((path) => {
      const columns = withDescriptions(this.resolve(path));
      if (columns.length === 0 && (option === 'redact' || !this.isProperty(path)))
        throw this.unknown(path, `The ${option} option of @Tracked`);
      return columns;
    });
  }
}

/** An event's values of `columns`, as a stored row would hold them. Refuses one that its column can no longer hold. */
export function valuesByColumn(recorded: Values, columns: readonly Column[]): Values {
  const values: Values = {};
  for (const column of columns) {
    const given = Object.hasOwn(recorded, column.property) ? recorded[column.property] : undefined;
    if (given === undefined) continue;
    const value = fitToColumn(column, given);
    if (value === undefined) throw columnRetyped(column.place, portableOf(given));
    values[column.path] = value;
  }
  return values;
}
