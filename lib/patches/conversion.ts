import { FindOperator, InstanceChecker, type ObjectLiteral, type ValueTransformer } from 'typeorm';
import type { Column } from '../schema/column';
import type { Schema } from '../schema/schema';
import type { Table } from '../schema/table';
import { copyOf, isNil, isObject, remember } from '../support/collections';
import { brand, shared } from '../support/process-state';
import type { ColumnMetadata } from '../typeorm/internals';
import { replace, wrap } from '../typeorm/wrap';

/** A value that is ready for its property, and that hydration must pass through. */
export class Hydrated {
  constructor(readonly value: unknown) {}
}
brand(Hydrated, 'Hydrated');

/** The rich column behind TypeORM's metadata. */
export const richColumns = shared('rich-columns', () => new WeakMap<ColumnMetadata, Column>());
const ownTransformers = shared('own-transformers', () => new WeakSet<object>());
const givenOperands = shared('given-operands', () => new WeakMap<object, unknown>());

interface Operator {
  _type: string;
  _value: unknown;
  _multipleParameters: boolean;
}

function convertOperands(operator: Operator, to: (value: unknown) => unknown): unknown {
  const operands = givenOperands.has(operator) ? givenOperands.get(operator) : operator._value;
  if (['like', 'ilike', 'raw'].includes(operator._type)) return operands;
  const many = Array.isArray(operands) && (operator._multipleParameters || operator._type === 'any');
  return many ? operands.map((operand) => to(operand)) : to(operands);
}

/** A transformer that lets null, `undefined` and SQL expressions by, and reaches into find operators. */
export function guardedTransformer(convert: {
  to(value: unknown): unknown;
  from(stored: unknown): unknown;
}): ValueTransformer {
  const to = (value: unknown): unknown => {
    if (isNil(value) || typeof value === 'function') return value;
    if (!InstanceChecker.isFindOperator(value)) return convert.to(value);
    return copyOf(value, { _value: convertOperands(value as unknown as Operator, to) });
  };
  const transformer = { to, from: (stored: unknown): unknown => (isNil(stored) ? stored : convert.from(stored)) };
  ownTransformers.add(transformer);
  return transformer;
}

/** TypeORM converts an operator in place, so that a second query would convert it again. Start from what was given. */
export function wrapFindOperators(): void {
  wrap(
    FindOperator.prototype,
    'transformValue',
    function (transform: (this: Operator, transformer: ValueTransformer) => void, transformer) {
      if (!ownTransformers.has(transformer)) return transform.call(this, transformer);
      remember(givenOperands, this, () => this._value);
      this._value = convertOperands(this, (value): unknown => transformer.to(value));
    },
  );
}

function isRich(column: ColumnMetadata): column is ColumnMetadata & { transformer: ValueTransformer } {
  return column.transformer !== undefined && richColumns.has(column);
}

/** Routes TypeORM's own reads, writes and conditions on rich columns through their converters. */
export function bindConverters(schema: Schema): void {
  const columns = schema.tables.flatMap((table) => table.converted);
  for (const column of columns) {
    richColumns.set(column.metadata, column);
    column.metadata.transformer = guardedTransformer({
      to: (value) => column.param(column.deflate(value)),
      from: (raw) => (raw instanceof Hydrated ? raw.value : column.load(raw)),
    });
  }
  if (columns.length === 0) return;
  type Prepare = (this: unknown, value: unknown, column: ColumnMetadata) => unknown;
  const { driver } = schema.dataSource;
  replace<Prepare>(
    driver,
    'preparePersistentValue',
    (prepare) =>
      function (value, column) {
        return isRich(column) ? (column.transformer.to(value) as unknown) : prepare.call(this, value, column);
      },
  );
  replace<Prepare>(
    driver,
    'prepareHydratedValue',
    (prepare) =>
      function (value, column) {
        return isRich(column) ? (column.transformer.from(value) as unknown) : prepare.call(this, value, column);
      },
  );
}

/** Shows a write's values to their converters before anything is awaited. */
export function receiveValues(table: Table, values: ObjectLiteral): void {
  for (const column of table.converted) {
    const value: unknown = column.converter?.receive && column.metadata.getEntityValue(values);
    if (isObject(value)) column.converter?.receive?.(value);
  }
}
