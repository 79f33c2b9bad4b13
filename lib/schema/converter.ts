import type { ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { Transaction } from '../connection/transaction';
import type { Place } from '../errors';
import { shared } from '../support/process-state';
import type { Codec } from '../codecs/codec';

export interface ConversionContext {
  place: Place;
  /** The object that holds the column and its siblings. */
  row?: ObjectLiteral;
  /** Says which row is being read, for an error. */
  describeRow?: () => string;

  /** The transaction that reads the value, if one of ours is open. */
  transaction?: Transaction;
}

export type Operator = '=' | '<' | '<=' | '>' | '>=';

/** The SQL for conditions on a column. `add` gives the placeholder for a value. */
export interface Comparison {
  with(column: string, operator: Operator, param: unknown, add: (value: unknown) => string): string;
  among(column: string, params: readonly unknown[], add: (value: unknown) => string): string;
}

/** Turns a rich column's non-null stored values into objects and back. */
export interface Converter {
  /** Replaces the plain codec, and with it the driver's handling of the column's type. */
  codec?: Codec;
  inflate(stored: unknown, context: ConversionContext): unknown;
  deflate(value: unknown, context: ConversionContext): unknown;
  /** Whether `inflate` wants the sibling columns. */
  inflatesWithRow?: boolean;
  /** Whether `deflate` does, in which case `update()` goes row by row. */
  deflatesWithRow?: boolean;

  /** Whether `value` is a stand-in that the property should not keep, such as text for a DateTime. */
  isShorthand?(value: unknown): boolean;
  /** Whether the property's `value` is what was `loaded`, for values that cannot be deflated yet. */
  unchanged?(value: unknown, loaded: unknown): boolean;
  /** Sees a value as soon as it is handed to a write. */
  receive?(value: unknown): void;
  /** The SQL that compares the column with a param, where comparing the two as they are stored would go wrong. */
  compare?: Comparison;
  /** The present moment for the create, update and delete dates: SQL, or a value to deflate. */
  now?(): { sql: string } | { value: unknown };
}

export const converters = shared('converters', () => new WeakMap<ColumnMetadata, Converter>());
