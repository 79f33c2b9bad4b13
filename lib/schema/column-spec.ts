import {
  Column as TypeormColumn,
  type ColumnOptions,
  type ColumnType,
  type EntitySchemaColumnOptions,
  type ValueTransformer,
} from 'typeorm';
import type { Dialect } from '../dialects/dialect';
import { misconfigured } from '../errors';
import { checkSettingsAmong } from '../support/options';
import type { ColumnMetadata } from '../typeorm/internals';
import type { Converter } from './converter';

/** TypeORM's column options, less the transformer, which a rich column brings itself. */
export type BaseColumnOptions = Omit<ColumnOptions, 'transformer'>;

/** Column options that are ready for `@Column` or an `EntitySchema`. */
export type RichColumn = ColumnOptions & EntitySchemaColumnOptions;

/** What a rich column's transformer carries, so that it can be fitted to its column once the database is known. */
export interface ColumnSpec {
  /** As they were declared. */
  options: object;
  /** Converts without a database, for the helpers. `undefined` where that makes no sense. */
  standalone?: Converter;
  /** May change the column's type. */
  bind(column: ColumnMetadata, dialect: Dialect): Converter;
}

const SPEC: unique symbol = Symbol.for('typeorm-rowkit.column-spec');

export function withSpec(transformer: ValueTransformer, spec: ColumnSpec): ValueTransformer {
  return Object.assign(transformer, { [SPEC]: spec });
}

export function specOf(transformer: unknown): ColumnSpec | undefined {
  return (transformer as { [SPEC]?: ColumnSpec } | undefined)?.[SPEC];
}

/** Joins the caller's options and our transformer. `placeholder` stands for the type until the database is known. */
export function richColumn(
  options: BaseColumnOptions,
  transformer: ValueTransformer,
  placeholder: ColumnType,
): RichColumn {
  if ((options as ColumnOptions).transformer) {
    throw misconfigured(
      { property: options.name },
      'A rich column cannot have a transformer of its own. Use @Column with a list of transformers.',
    );
  }
  return { ...options, type: options.type ?? placeholder, transformer } as RichColumn;
}

export function declareColumn(options: ColumnOptions): PropertyDecorator {
  return (target, property) => TypeormColumn({ ...options })(target, property);
}

const TYPEORM_OPTIONS = (
  'array asExpression charset collation columnDefinition comment createDate default deleteDate enum enumName foreignKey ' +
  'foreignKeyConstraintName generated generatedIdentity generatedType hstoreType insert length name nullable onUpdate ' +
  'precision primary primaryKeyConstraintName query readonly scale select spatialFeatureType srid transformer type ' +
  'unique unsigned update updateDate utc version virtualProperty width zerofill'
).split(' ');

/** Refuses a misspelling of one of a rich column's own options. */
export function checkColumnOptions(options: object, taker: string, known: readonly string[]): void {
  checkSettingsAmong(options, taker, known, TYPEORM_OPTIONS);
}
