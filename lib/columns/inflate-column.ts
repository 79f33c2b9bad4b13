import type { ObjectLiteral, ValueTransformer } from 'typeorm';
import { misconfigured, RowkitError, show } from '../errors';
import {
  checkColumnOptions,
  declareColumn,
  richColumn,
  type BaseColumnOptions,
  type RichColumn,
} from '../schema/column-spec';
import type { Converter } from '../schema/converter';
import { isObject } from '../support/collections';
import { checkSettings } from '../support/options';
import { Mark } from '../values/encoded';
import { corruptValue, specTransformer } from './spec-transformer';

/** What TypeORM itself gives the values of a row, so that a parameter without a type is usable. */
type Untyped = ObjectLiteral[string];

/**
 * `row` is the object that holds the column and its siblings. It is `undefined` in a `where`, and for a bare
 * transformer. Neither function is called for null.
 */
export interface Inflation<Value extends object = object, Stored = Untyped, Row = Untyped> {
  inflate(this: void, stored: Stored, row: Row): Value | null;
  /** May set a sibling on `row`, which is then written too. */
  deflate(this: void, value: Value, row: Row): unknown;
}

export type InflateColumnOptions<Value extends object = object, Stored = Untyped, Row = Untyped> = BaseColumnOptions &
  Inflation<Value, Stored, Row>;

/** Whether a function declares a second parameter. `length` leaves out one with a default, so the source is read too. */
function takesRow(convert: { length: number }): boolean {
  return convert.length !== 1 || /^[^(=]*\([^)]*,/.test(Function.prototype.toString.call(convert));
}

function converterOf(inflation: Inflation<object, unknown>, withRow: boolean): Converter {
  return {
    inflatesWithRow: withRow && takesRow(inflation.inflate),
    deflatesWithRow: withRow && takesRow(inflation.deflate),
    isShorthand: (value) => !isObject(value),

    inflate(stored, context): unknown {
      if (stored instanceof Mark)
        throw corruptValue(context, stored.text, 'which is not JSON. Correct it with update().');
      let value: unknown;
      try {
        value = inflation.inflate(stored, withRow ? context.row : undefined);
      } catch (cause) {
        const reason = cause instanceof Error ? cause.message : show(cause);
        throw corruptValue(
          context,
          stored,
          `which inflate() refused (${reason}). Correct the stored value with update().`,
          { cause },
        );
      }
      if (typeof value === 'object' && !(value instanceof Promise)) return value;
      throw new RowkitError(
        'INVALID_VALUE',
        context.place,
        `inflate() returned ${show(value)}. It must return an object, at once: a scalar would be taken as already deflated.`,
      );
    },

    deflate(value, { row, place }): unknown {
      if (!isObject(value)) return value;
      const stored = inflation.deflate(value, withRow ? row : undefined);
      if (stored !== undefined && !(stored instanceof Promise)) return stored;
      throw new RowkitError(
        'INVALID_VALUE',
        place,
        `deflate() returned ${show(stored)}. It must return the value to store, or null.`,
      );
    },
  };
}

function transformerOf(inflation: Inflation<object, unknown>, withRow: boolean): ValueTransformer {
  if (typeof inflation.inflate !== 'function' || typeof inflation.deflate !== 'function') {
    throw misconfigured(
      {},
      'An inflated column needs both an inflate and a deflate function. Give them in its options.',
    );
  }
  const converter = converterOf(inflation, withRow);
  return specTransformer({ options: inflation, standalone: converter, bind: () => converter });
}

/**
 * The `ValueTransformer` under `@InflateColumn`, for a plain `@Column` or a `@ViewColumn`.
 *
 * ```ts
 * @Column('text', { transformer: inflateTransformer({ inflate: (text: string) => new URL(text), deflate: String }) })
 * site!: URL; // loads as a URL
 * ```
 *
 * Its functions get no `row`.
 */
export function inflateTransformer<Value extends object, Stored = Untyped>(
  inflation: Inflation<Value, Stored>,
): ValueTransformer {
  checkSettings(inflation, 'inflateTransformer', ['inflate', 'deflate']);
  return transformerOf(inflation as Inflation<object, unknown>, false);
}

/**
 * The function form of `@InflateColumn`, which gives column options for an `EntitySchema`.
 *
 * ```ts
 * const site = inflateColumn({ type: 'text', inflate: (text: string) => new URL(text), deflate: String }); // loads as a URL
 * ```
 *
 * `inflate` must return an object.
 */
export function inflateColumn<Value extends object, Stored = Untyped, Row = Untyped>(
  options: InflateColumnOptions<Value, Stored, Row>,
): RichColumn {
  checkColumnOptions(options, 'An inflated column', ['inflate', 'deflate']);
  return richColumn(options, transformerOf(options as Inflation<object, unknown>, true), String);
}

/**
 * Declares a column whose property holds an object of your own. `inflate` makes it from the stored value, and `deflate`
 * does the reverse.
 *
 * ```ts
 * @InflateColumn({ type: 'text', inflate: (text: string) => new URL(text), deflate: (url) => url.href })
 * homepage!: URL; // stored as 'https://example.com/'
 * ```
 *
 * `inflate` must return an object, since a scalar in the property is taken as already deflated.
 */
export function InflateColumn<Value extends object, Stored = Untyped, Row = Untyped>(
  options: InflateColumnOptions<Value, Stored, Row>,
): PropertyDecorator {
  return declareColumn(inflateColumn(options));
}
