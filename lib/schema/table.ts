import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Dialect } from '../dialects/dialect';
import type { Tuple } from '../dialects/rows';
import { show, unknownProperty } from '../errors';
import type { ColumnMetadata } from '../typeorm/internals';
import { portableOf, type Values } from '../values/encoded';
import { rowIdOf } from '../values/row-id';
import { Column } from './column';
import { converters } from './converter';
import { lineage } from './declarations';
import { idPartOf } from './id-part';
import { sortedBy } from '../support/collections';

/** A row as the database held it at one moment. */
export interface StoredRow {
  rowId: string;
  values: Values;
  /** The same row as the other entities that are mapped to its table see it, in the order of `Table.sameTableEntities`. */
  sameTableEntities?: StoredRow[];
}

/** A foreign key, seen from the table that it points at. */
export interface Reference {
  child: Table;
  columns: Column[];
  referenced: Column[];
  onDelete: 'delete' | 'update' | undefined;
  cascadesUpdate: boolean;
  /** Whether a changed key empties the columns, where it cascades at all. */
  nullsOnUpdate: boolean;
}

/** A select list and the way to read its rows. */
export interface Selection {
  columns: readonly Column[];
  sql: string;
  aliases: string[];
  read(raw: ObjectLiteral): StoredRow;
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
  hasObservers = false;
  /** Set where an observer may refuse a delete, so that TRUNCATE must not go round it. */
  isGuarded = false;
  /** Whether user code runs around the UPDATE of single rows. */
  hasHooks = false;
  /** Whether the entity has history, hooks or files of its own. */
  hasFeatures = false;
  /** Whether triggers record its rows or links. */
  usesTriggers = false;
  /** Whether its rows are many-to-many links that are recorded. */
  holdsLinks = false;
  /** Every foreign key that points here. */
  readonly references: Reference[] = [];
  /** The references along which a delete, or a changed key, reaches a table with observers. */
  readonly deleteCascades: Reference[] = [];
  readonly updateCascades: Reference[] = [];

  /** The columns that every read of a row needs. A write may add those that its hooks get. */
  readonly needed = new Set<Column>();

  /** Other entities that are mapped to the table, whose observers hear of the writes through this one. */
  sameTableEntities: Table[] = [];

  private readonly byMetadata = new Map<ColumnMetadata, Column>();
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
    const children = metadata.childEntityMetadatas.filter((child) => child.tableType === 'entity-child');
    // TypeORM lists them in the order in which their files were loaded, on which no trigger's SQL may depend.
    const family = [metadata, ...sortedBy(children, ({ name }) => name)];
    for (const column of family.flatMap((member) => member.columns)) if (!column.isVirtualProperty) this.add(column);
    this.keys = metadata.primaryColumns.map((column) => this.column(column));
    this.discriminator = metadata.discriminatorColumn && this.column(metadata.discriminatorColumn);
    this.converted = this.columns
      .filter((column) => column.converter)
      .sort((a, b) => Number(!!a.converter?.inflatesWithRow) - Number(!!b.converter?.inflatesWithRow));
    this.classes = family.map((member) => ({ metadata: member, columns: this.columnsOf(member, family) }));
    const isReloaded = ({ metadata: own }: Column): boolean =>
      own.default !== undefined || own.isGenerated || !!own.asExpression || own.isCreateDate || own.isDeleteDate;
    this.need(
      this.columns.filter(
        (column) =>
          column.metadata.isPrimary ||
          column === this.discriminator ||
          !!column.metadata.referencedColumn ||
          column.isAutomatic ||
          (!!column.converter && isReloaded(column)),
      ),
    );
    if (
      this.converted.some((column) => column.converter?.inflatesWithRow && (isReloaded(column) || column.isAutomatic))
    )
      this.need(this.columns);
  }

  /** Whether writing needs the subscriber. */
  get needsSubscriber(): boolean {
    return this.hasFeatures || this.holdsLinks;
  }

  /** Whether any statement on this table may need more than plain TypeORM. */
  get needsLibrary(): boolean {
    return (
      this.needsSubscriber ||
      this.hasObservers ||
      this.converted.length + this.deleteCascades.length + this.updateCascades.length > 0
    );
  }

  find(path: string): Column | undefined {
    return this.byPath.get(path);
  }

  column(metadata: ColumnMetadata): Column {
    const stored = this.byMetadata.has(metadata)
      ? []
      : this.columns.filter((column) => column.metadata.databaseName === metadata.databaseName);
    const found =
      this.byMetadata.get(metadata) ?? stored.find(({ property }) => property === metadata.propertyPath) ?? stored[0];
    if (!found) throw unknownProperty({ entity: this.name, property: metadata.propertyPath }, 'TypeORM', []);
    return found;
  }

  /** The columns behind a property: itself, a relation's keys, or all of an embedded. */
  resolve(rowClass: RowClass, path: string): Column[] {
    const relation = rowClass.metadata.findRelationWithPropertyPath(path);
    if (relation?.isWithJoinColumn) return relation.joinColumns.map((column) => this.column(column));
    return rowClass.columns.filter((column) => column.property === path || column.property.startsWith(`${path}.`));
  }

  classFor(metadata: EntityMetadata): RowClass {
    return this.classes.find((rowClass) => rowClass.metadata === metadata) ?? (this.classes[0] as RowClass);
  }

  classOf(values: Values): RowClass {
    if (!this.discriminator) return this.classes[0] as RowClass;
    const value = portableOf(values[this.discriminator.path]) as string | number;
    return (
      this.classes.find(({ metadata }) => String(metadata.discriminatorValue) === String(value)) ??
      this.classFor(this.metadata)
    );
  }

  /** Reads the needed columns and `further` ones. */
  selectAlso(further: readonly Column[], prefix = 'rowkit'): Selection {
    return this.select(
      this.columns.filter((column) => this.needed.has(column) || further.includes(column)),
      prefix,
      this.sameTableEntities,
    );
  }

  need(columns: Iterable<Column>): void {
    for (const column of columns) this.needed.add(column);
  }

  /** Reads the needed columns or only keys. `prefix` keeps two selections in one statement apart. */
  selection(of: 'row' | 'key', prefix = 'rowkit'): Selection {
    let selection = this.selections.get(of + prefix);
    if (!selection)
      this.selections.set(
        of + prefix,
        (selection = of === 'row' ? this.selectAlso([], prefix) : this.select(this.keys, prefix)),
      );
    return selection;
  }

  storedRowOf(values: Values): StoredRow {
    return { rowId: rowIdOf(this.keys.map((column) => idPartOf(column, values[column.path] ?? null))), values };
  }

  /** The params that find `row`'s values of `columns`, its key by default. */
  tuple(row: StoredRow, columns: readonly Column[] = this.keys): Tuple {
    return columns.map((column) => column.bind(row.values[column.path] ?? null));
  }

  keysOf(rows: readonly StoredRow[]): Tuple[] {
    return rows.map((row) => this.tuple(row));
  }

  describe(values: Values): string {
    return this.keys
      .map((column) => `${column.path} = ${show(idPartOf(column, values[column.path] ?? null))}`)
      .join(', ');
  }

  private columnsOf(member: EntityMetadata, family: readonly EntityMetadata[]): Column[] {
    const ancestors: unknown[] = typeof member.target === 'function' ? lineage(member.target) : [member.target];
    const others = family.map(({ target }) => target).filter((target) => !ancestors.includes(target));
    const own = member.columns.filter((column) => {
      if (column.isVirtualProperty) return false;
      if (member.tableType === 'entity-child' && !column.isVirtual) return true;
      return !others.includes(((column.isVirtual && column.relationMetadata) || column).target);
    });
    const columns = [...new Set(own.map((column) => this.column(column)))];
    // A parent class has the embeddeds of all its children, and so perhaps one property twice.
    return columns.filter(
      (column) => column.path === column.property || !columns.some(({ path }) => path === column.property),
    );
  }

  private add(metadata: ColumnMetadata): void {
    if (this.byMetadata.has(metadata)) return;
    const namesakes = this.columns.filter(({ property }) => property === metadata.propertyPath);
    const isSame = ({ metadata: other, converter }: Column): boolean =>
      other.databaseName === metadata.databaseName &&
      (converter ? converters.has(metadata) : other.transformer === metadata.transformer);
    let column = namesakes.find(isSame);
    if (column) column.aliases.push(metadata);
    else {
      column = new Column(
        metadata,
        this.dialect,
        metadata.propertyPath + (namesakes.length > 0 ? `#${namesakes.length}` : ''),
      );
      this.columns.push(column);
      this.byPath.set(column.path, column);
    }
    this.byMetadata.set(metadata, column);
  }

  /** A list that reads these columns, which must include the key, and with `sameTableEntities` those tables' too. */
  select(columns: readonly Column[], prefix = 'rowkit', sameTableEntities: readonly Table[] = []): Selection {
    const fields = columns.map((column, index) => ({ column, alias: `${prefix}_${index}` }));
    const others = sameTableEntities.map((sameTableEntity, index) =>
      sameTableEntity.select([...sameTableEntity.needed], `${prefix}_twin${index}`),
    );
    return {
      columns,
      aliases: [...fields.map(({ alias }) => alias), ...others.flatMap(({ aliases }) => aliases)],
      sql: [
        ...fields.map(({ column, alias }) => `${column.exact.select(column.sql)} AS ${alias}`),
        ...others.map(({ sql }) => sql),
      ].join(', '),
      read: (raw): StoredRow => {
        const values: Values = {};
        for (const { column, alias } of fields) values[column.path] = column.read(raw[alias]);
        const row = this.storedRowOf(values);
        if (others.length > 0) row.sameTableEntities = others.map((selection) => selection.read(raw));
        return row;
      },
    };
  }
}

export function byRowId<R extends StoredRow>(rows: readonly R[]): Map<string, R> {
  return new Map(rows.map((row) => [row.rowId, row]));
}
