import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Dialect } from '../dialects/dialect';
import type { Tuple } from '../dialects/rows';
import { show, unknownProperty } from '../errors';
import type { ColumnMetadata } from '../typeorm/internals';
import type { Values } from '../values/encoded';
import { rowIdOf } from '../values/row-id';
import { Column } from './column';
import { lineage } from './declarations';

/** A row as the database held it at one moment. */
export interface Image {
  rowId: string;
  values: Values;
  /** Key columns that hold a time, as the database's own text: the encoding keeps only milliseconds. */
  exact?: Record<string, unknown>;
}

/** A foreign key, seen from the table that it points at. */
export interface Reference {
  child: Table;
  columns: Column[];
  referenced: Column[];
  onDelete: 'delete' | 'update' | undefined;
  cascadesUpdate: boolean;
}

/** A select list and the way to read its rows. */
export interface Selection {
  sql: string;
  aliases: string[];
  read(raw: ObjectLiteral): Image;
}

/** One entity class of a table; a table has several under single-table inheritance. */
export interface RowClass {
  metadata: EntityMetadata;
  columns: Column[];
}

export class Table {
  readonly name: string;
  readonly sql: string;
  readonly columns: Column[] = [];
  readonly keys: Column[];
  readonly classes: RowClass[];
  /** The rich columns; those that inflate with their row come last. */
  readonly converted: Column[];
  readonly discriminator: Column | undefined;

  /** Whether an observer gets every change of a row. */
  observed = false;
  /** Whether user code runs around the UPDATE of single rows. */
  intercepted = false;
  /** Whether the entity has history, hooks or files of its own. */
  hasFeatures = false;
  /** Whether its rows are many-to-many links that are recorded. */
  holdsLinks = false;
  /** Every foreign key that points here. */
  readonly references: Reference[] = [];
  /** The references along which a delete, or a changed key, reaches an observed table. */
  readonly deleteCascades: Reference[] = [];
  readonly updateCascades: Reference[] = [];

  private readonly byPath = new Map<string, Column>();
  private readonly selections = new Map<string, Selection>();

  constructor(
    readonly metadata: EntityMetadata,
    readonly dialect: Dialect,
  ) {
    this.name = metadata.name;
    this.sql = metadata.tablePath
      .split('.')
      .map((part) => dialect.names.escape(part))
      .join('.');
    const family = [metadata, ...metadata.childEntityMetadatas.filter((child) => child.tableType === 'entity-child')];
    for (const column of family.flatMap((member) => member.columns)) {
      if (column.isVirtualProperty || this.byPath.has(column.propertyPath)) continue;
      const own = new Column(column, dialect);
      this.columns.push(own);
      this.byPath.set(own.path, own);
    }
    this.keys = metadata.primaryColumns.map((column) => this.column(column));
    this.discriminator = metadata.discriminatorColumn && this.column(metadata.discriminatorColumn);
    this.converted = this.columns
      .filter((column) => column.converter)
      .sort((a, b) => Number(!!a.converter?.inflatesWithRow) - Number(!!b.converter?.inflatesWithRow));
    this.classes = family.map((member) => ({ metadata: member, columns: this.columnsOf(member, family) }));
  }

  /** Whether writing needs the subscriber. */
  get needsSubscriber(): boolean {
    return this.hasFeatures || this.holdsLinks;
  }

  /** Whether any statement on this table may need more than plain TypeORM. */
  get involved(): boolean {
    return (
      this.needsSubscriber ||
      this.observed ||
      this.converted.length + this.deleteCascades.length + this.updateCascades.length > 0
    );
  }

  find(path: string): Column | undefined {
    return this.byPath.get(path);
  }

  column(metadata: ColumnMetadata): Column {
    const found =
      this.byPath.get(metadata.propertyPath) ??
      this.columns.find((column) => column.metadata.databaseName === metadata.databaseName);
    if (!found) throw unknownProperty({ entity: this.name, property: metadata.propertyPath }, 'TypeORM', []);
    return found;
  }

  /** The columns behind a property: itself, a relation's keys, or all of an embedded. */
  resolve(rowClass: RowClass, path: string): Column[] {
    const relation = rowClass.metadata.findRelationWithPropertyPath(path);
    if (relation?.isWithJoinColumn) return relation.joinColumns.map((column) => this.column(column));
    return rowClass.columns.filter((column) => column.path === path || column.path.startsWith(`${path}.`));
  }

  classFor(metadata: EntityMetadata): RowClass {
    return this.classes.find((rowClass) => rowClass.metadata === metadata) ?? (this.classes[0] as RowClass);
  }

  classOf(values: Values): RowClass {
    if (!this.discriminator) return this.classes[0] as RowClass;
    const value = values[this.discriminator.path] as string | number;
    return (
      this.classes.find(({ metadata }) => String(metadata.discriminatorValue) === String(value)) ??
      this.classFor(this.metadata)
    );
  }

  /** Reads whole rows or only keys. `prefix` keeps two selections in one statement apart. */
  selection(of: 'row' | 'key', prefix = 'rowkit'): Selection {
    let selection = this.selections.get(of + prefix);
    if (!selection)
      this.selections.set(of + prefix, (selection = this.select(of === 'row' ? this.columns : this.keys, prefix)));
    return selection;
  }

  imageOf(values: Values): Image {
    return { rowId: rowIdOf(this.keys.map((column) => values[column.path] ?? null)), values };
  }

  /** The params that find `image`'s values of `columns`, its key by default. */
  tuple(image: Image, columns: readonly Column[] = this.keys): Tuple {
    return columns.map((column) => image.exact?.[column.path] ?? column.bind(image.values[column.path] ?? null));
  }

  describe(values: Values): string {
    return this.keys.map((column) => `${column.path} = ${show(values[column.path])}`).join(', ');
  }

  private columnsOf(member: EntityMetadata, family: readonly EntityMetadata[]): Column[] {
    const ancestors: unknown[] = typeof member.target === 'function' ? lineage(member.target) : [member.target];
    const others = family.map(({ target }) => target).filter((target) => !ancestors.includes(target));
    const own = member.columns.filter((column) => {
      if (column.isVirtualProperty) return false;
      if (member.tableType === 'entity-child' && !column.isVirtual) return true;
      return !others.includes(((column.isVirtual && column.relationMetadata) || column).target);
    });
    return [...new Set(own.map((column) => this.column(column)))];
  }

  private select(columns: readonly Column[], prefix: string): Selection {
    const isLink = (column: Column): boolean =>
      column.metadata.isPrimary || this.references.some(({ referenced }) => referenced.includes(column));
    const fields = columns.map((column, index) => ({ column, alias: `${prefix}_${index}` }));
    const exact = fields
      .filter(({ column }) => column.kind === 'instant' && isLink(column))
      .map(({ column, alias }) => ({ column, alias: `${alias}_exact` }));
    return {
      aliases: [...fields, ...exact].map(({ alias }) => alias),
      sql: [
        ...fields.map(({ column, alias }) => `${column.codec.select(column.sql)} AS ${alias}`),
        ...exact.map(({ column, alias }) => `${this.dialect.values.asText(column.sql)} AS ${alias}`),
      ].join(', '),
      read: (raw): Image => {
        const values: Values = {};
        for (const { column, alias } of fields) values[column.path] = column.encode(raw[alias]);
        const image = this.imageOf(values);
        if (exact.length) image.exact = Object.fromEntries(exact.map(({ column, alias }) => [column.path, raw[alias]]));
        return image;
      },
    };
  }
}
