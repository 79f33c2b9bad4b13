import { plainToInstance, type ClassConstructor } from 'class-transformer';
import type { ValueTransformer } from 'typeorm';
import { misconfigured } from '../errors';
import { jsonCodec, parseJson } from '../codecs/codec';
import {
  checkColumnOptions,
  declareColumn,
  richColumn,
  type BaseColumnOptions,
  type RichColumn,
} from '../schema/column-spec';
import type { Converter } from '../schema/converter';
import { isNil, isObject } from '../support/collections';
import { checkSettings } from '../support/options';
import { Mark } from '../values/encoded';
import { JSON_DEPTH, toJson, type JsonLimits } from '../values/json';
import { toPlain } from './class-to-plain';
import { corruptValue, specTransformer } from './spec-transformer';

export interface JsonOptions {
  /** The class of the value, or of each element if it is an array. class-transformer makes and reads the instances. */
  class?: () => ClassConstructor<object>;
}

export type JsonColumnOptions = BaseColumnOptions & JsonOptions;

function converterOf({ class: type }: JsonOptions, limits?: JsonLimits): Converter {
  return {
    inflate(stored, context): unknown {
      if (stored instanceof Mark)
        throw corruptValue(context, stored.text, 'which is not JSON. Correct it with update().');
      if (!type) return stored;
      // Another program may have encoded the JSON twice.
      const inner = typeof stored === 'string' ? parseJson(stored) : stored;
      return isObject(inner) && !(inner instanceof Mark) ? plainToInstance(type(), inner) : stored;
    },
    deflate: (value, { place }) => toJson(type ? toPlain(value, type(), place) : value, place, limits),
  };
}

function transformerOf(options: JsonOptions, choosesType: boolean): ValueTransformer {
  return specTransformer({
    options,
    standalone: converterOf(options),
    bind(column, dialect) {
      const place = { entity: column.entityMetadata.name, property: column.propertyPath };
      if (choosesType) Object.assign(column, dialect.types.json);
      // A view's column has no declared type. Its JSON may come as text or parsed.
      column.type ||= 'text';
      if (column.isArray || !['json', 'text'].includes(dialect.values.kindOf(column))) {
        throw misconfigured(place, 'A JSON column needs a JSON or text type. Leave `type` out to get the best one.');
      }
      if (options.class && (/^class\b/.test(String(options.class)) || typeof options.class() !== 'function')) {
        throw misconfigured(
          place,
          'The class option needs a function that returns the class, as in class: () => Settings.',
        );
      }
      if (
        !isNil(column.default) &&
        !['function', 'string'].includes(typeof column.default) &&
        !dialect.values.parsesJson(column)
      ) {
        column.default = dialect.values.escapeDefault(JSON.stringify(column.default));
      }
      if (typeof column.default === 'string') column.default = dialect.values.jsonDefault(column, column.default);
      const { depth, anyText } = dialect.values.jsonLimits(column);
      return {
        ...converterOf(options, { depth: Math.min(depth, JSON_DEPTH), anyText }),
        codec: jsonCodec(column, dialect),
      };
    },
  });
}

/**
 * The `ValueTransformer` under `@JsonColumn`, for a plain `@Column` or a `@ViewColumn`.
 *
 * ```ts
 * @ViewColumn({ transformer: jsonTransformer() })
 * tags!: string[]; // loads as ['a', 'b']
 * ```
 *
 * The column must have a JSON or a text type.
 */
export function jsonTransformer(options: JsonOptions = {}): ValueTransformer {
  checkSettings(options, 'jsonTransformer', ['class']);
  return transformerOf(options, false);
}

/**
 * The function form of `@JsonColumn`, which gives column options for an `EntitySchema`.
 *
 * ```ts
 * new EntitySchema({ name: 'Note', columns: { id, tags: jsonColumn() } }); // tags loads as ['a', 'b']
 * ```
 *
 * Set `type` for an existing column that keeps JSON in text.
 */
export function jsonColumn(options: JsonColumnOptions = {}): RichColumn {
  checkColumnOptions(options, 'A JSON column', ['class']);
  return richColumn(options, transformerOf(options, options.type === undefined), 'text');
}

/**
 * Declares a JSON column in the database's own type. An edit in place is saved, and a change in the order of keys is
 * not.
 *
 * ```ts
 * @JsonColumn({ class: () => Settings, nullable: true })
 * settings!: Settings | null; // loads as Settings { seated: true }
 * ```
 *
 * A value that JSON would lose, such as `NaN` or a `Map`, throws `INVALID_VALUE`. `class` needs class-transformer.
 */
export function JsonColumn(options?: JsonColumnOptions): PropertyDecorator {
  return declareColumn(jsonColumn(options));
}
