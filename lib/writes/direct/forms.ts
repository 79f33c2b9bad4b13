// writes/direct/ sends the simplest finds, inserts and updates without a query builder, which takes longer to make their SQL than
// the database does to run it. Its rule: a statement has the text and the params that TypeORM would have given it.
import { randomUUID } from 'node:crypto';
import type { EntityMetadata, ObjectLiteral, UpdateQueryBuilder } from 'typeorm';
import type { Params } from '../../dialects/params';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { Slot } from '../../support/process-state';
import { dataSourceOf, type ColumnMetadata } from '../../typeorm/internals';
import { isUnpatched } from '../../typeorm/unpatched';
import { isReloadedAfterUpdate, returningOf, type Builder, type ExpressionMap } from '../../typeorm/write-builder';

/** The most statements of one kind that are kept for an entity. */
export const MAX_FORMS = 200;
/** The kinds of key that are equal when their texts are. */
const EXACT_KEYS = ['integer', 'bigint', 'text', 'uuid'];
/** Stands where a value will, while TypeORM makes a form. */
const GAP = '\0';

/** What TypeORM passes on as it is. It copies other objects, and takes a function for SQL. */
export function isSimple(value: unknown): boolean {
  const type = typeof value;
  return type === 'string' || type === 'boolean' || value === null || Number.isFinite(value) || value instanceof Date;
}

export const isSimpleKey = (key: unknown): key is string | number =>
  typeof key === 'string' ? key !== '' : Number.isSafeInteger(key);

/** The params of one statement, in the driver's own form. */
export class Bound implements Pick<Params, 'add'> {
  readonly values: unknown[] = [];

  constructor(private readonly table: Table) {}

  add(value: unknown): string {
    return this.table.dialect.names.placeholder(this.values.push(value) - 1);
  }
}

/** The text around the values, and what TypeORM needs to read the result. */
interface Form {
  parts: string[];
  map: ExpressionMap;
}

export interface InsertForm extends Form {
  columns: Column[];
  /** The list after RETURNING, which is not among the parts. */
  returning: string;
  /** Whether one statement takes all the rows of a `save()`. */
  takesMany: boolean;
  /** Whether a UUID that a row lacks is made here, and not by the database. */
  makesUuids: boolean;
}

export interface UpdateForm extends Form {
  columns: readonly Column[];
  reloads: boolean;
}

type Updating = UpdateQueryBuilder<ObjectLiteral>;

/** How each kind of call names its row to TypeORM. */
const CALLS = {
  id: (builder: Updating) => builder.whereInIds('0'),
  where: (builder: Updating, key: ObjectLiteral) => builder.where(key),
  save: (builder: Updating, key: ObjectLiteral) => builder.whereEntity(key),
};

export type UpdateCall = keyof typeof CALLS | 'save without reload';

const FORMS = new Slot<Table, Forms | null>('direct-forms');

function takesSimpleValues({ metadata, dialect }: Column): boolean {
  const { transformer, embeddedMetadata, isVirtual, relationMetadata, propertyName } = metadata;
  const isProperty = !embeddedMetadata && !isVirtual && relationMetadata?.propertyName !== propertyName;
  // An object lists a name that is a number before its others.
  return isProperty && !transformer && !dialect.values.isSpatial(metadata) && !/^\d/.test(propertyName);
}

/** TypeORM gives the value of a counted `bigint` as text. */
function asGiven({ generationStrategy, type }: ColumnMetadata, value: unknown): unknown {
  return typeof value === 'number' && generationStrategy === 'increment' && type === 'bigint' ? String(value) : value;
}

/** The statements of one entity, each of which TypeORM has built once. */
export class Forms {
  readonly metadata: EntityMetadata;
  /** The columns that take a simple value as it is, by property. */
  readonly columns = new Map<string, Column>();
  /** Set where it is one of those, and the only key. */
  readonly key: Column | undefined;
  private readonly tablePath: string;
  private readonly inserts = new Map<boolean, InsertForm | null>();
  private readonly updates = new Map<string, UpdateForm | null>();

  private constructor(readonly table: Table) {
    this.metadata = table.metadata;
    this.tablePath = table.metadata.tablePath;
    for (const column of table.columns) if (takesSimpleValues(column)) this.columns.set(column.property, column);
    const [key, ...others] = table.keys;
    const isExact = key && EXACT_KEYS.includes(key.kind) && !key.metadata.relationMetadata;
    if (isExact && others.length === 0) this.key = this.columns.get(key.property);
  }

  /** `null` unless the table has one ordinary entity. */
  static of(table: Table): Forms | null {
    let forms = FORMS.get(table);
    // An app may point an entity at another table while it runs.
    if (forms !== undefined) return forms?.tablePath === table.metadata.tablePath ? forms : null;
    const { tableType, treeType } = table.metadata;
    forms = tableType === 'regular' && !treeType && !table.discriminator ? new Forms(table) : null;
    FORMS.set(table, forms);
    return forms;
  }

  /** `null` where a transformer would be asked about a value that is missing. */
  insert(reloads: boolean): InsertForm | null {
    let form = this.inserts.get(reloads);
    if (form === undefined) this.inserts.set(reloads, (form = this.learnInsert(reloads)));
    return form;
  }

  holdsRelation(entity: ObjectLiteral): boolean {
    return this.metadata.relations.some((relation) => relation.getEntityValue(entity) !== undefined);
  }

  update(call: UpdateCall, columns: readonly Column[]): UpdateForm | null {
    let id: string = call;
    for (const { sql } of columns) id += sql;
    let form = this.updates.get(id);
    if (form !== undefined) return form;
    if (this.updates.size >= MAX_FORMS) this.updates.clear();
    this.updates.set(id, (form = this.learnUpdate(call, columns)));
    return form;
  }

  /** One row of a VALUES list. A UUID that it makes goes into `generated`. */
  tuple({ columns, makesUuids }: InsertForm, row: ObjectLiteral, generated: ObjectLiteral, bind: Binder): string {
    let sql = '';
    for (const column of columns) {
      const value = this.columns.get(column.property) === column ? (row[column.property] as unknown) : undefined;
      sql += `${sql ? ', ' : '('}${value === undefined ? this.absent(column, makesUuids && generated, bind) : this.render(column, value, bind)}`;
    }
    return `${sql})`;
  }

  /** The UPDATE that gives the form's columns these values. */
  fill({ parts, columns }: UpdateForm, values: readonly unknown[], key: unknown, bind: Binder): string {
    let sql = '';
    for (let at = 0; at < columns.length; at++) sql += parts[at] + this.render(columns[at] as Column, values[at], bind);
    return sql + parts[columns.length] + bind(asGiven((this.key as Column).metadata, key)) + parts[columns.length + 1];
  }

  private render({ metadata, dialect }: Column, value: unknown, bind: Binder): string {
    const { driver } = dataSourceOf(this.metadata);
    return dialect.values.write(metadata, bind(driver.preparePersistentValue(asGiven(metadata, value), metadata)));
  }

  private absent({ metadata, dialect }: Column, generated: ObjectLiteral | false, bind: Binder): string {
    if (metadata.isVersion) return '1';
    if (!generated || metadata.generationStrategy !== 'uuid') return dialect.inserts.defaultValue(metadata);
    const uuid = randomUUID();
    metadata.setEntityValue(generated, uuid);
    return bind(uuid);
  }

  private learnInsert(reloads: boolean): InsertForm | null {
    const { metadata, table } = this;
    const dataSource = dataSourceOf(metadata);
    const builder = dataSource.createQueryBuilder().insert().into(metadata.target).values({}) as unknown as Builder;
    if (!isUnpatched(builder)) return null;
    const columns = builder.getInsertedColumns().map((column) => table.column(column));
    if (columns.length === 0 || columns.some((column) => column.metadata.transformer)) return null;
    const parts = Object.assign(builder, { createValuesExpression: () => GAP })
      .getQuery()
      .split(GAP);
    const reloaded = metadata.getInsertionReturningColumns();
    if (reloads) builder.expressionMap.extraReturningColumns = reloaded;
    const takesMany = dataSource.driver.isReturningSqlSupported('insert') || reloaded.length === 0;
    const hasUuids = columns.some((column) => column.metadata.generationStrategy === 'uuid');
    const makesUuids = hasUuids && !dataSource.driver.isUUIDGenerationSupported();
    const form = {
      parts,
      map: builder.expressionMap,
      columns,
      returning: returningOf(builder, 'insert'),
      takesMany,
      makesUuids,
    };
    return parts.length === 2 && parts[1] === '' ? form : null;
  }

  private learnUpdate(call: UpdateCall, columns: readonly Column[]): UpdateForm | null {
    const { metadata, key } = this;
    if (!key || columns.length === 0) return null;
    const gaps = Object.fromEntries(columns.map(({ property }) => [property, (): string => GAP]));
    const unconditional = dataSourceOf(metadata).createQueryBuilder().update(metadata.target).set(gaps);
    if (!isUnpatched(unconditional)) return null;
    const where = CALLS[call === 'save without reload' ? 'save' : call];
    const builder = where(unconditional, { [key.property]: '0' }) as unknown as Builder;
    const reloaded = call === 'save' ? metadata.columns.filter(isReloadedAfterUpdate) : [];
    const map = Object.assign(builder.expressionMap, { extraReturningColumns: reloaded });
    const parts = builder.getQuery().split(/\0|:orm_param_\d+/);
    return parts.length === columns.length + 2 ? { parts, map, columns, reloads: reloaded.length > 0 } : null;
  }
}

/** Gives the SQL that stands for a value. */
export type Binder = (value: unknown) => string;
