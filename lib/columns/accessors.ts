import { getMetadataArgsStorage, type ObjectLiteral } from 'typeorm';
import { RowkitError } from '../errors';
import { specOf } from '../schema/column-spec';
import type { ConversionContext, Converter } from '../schema/converter';
import { lineage } from '../schema/declarations';
import { getPath, isNil, isObject, remember } from '../support/collections';
import { kindOf } from '../values/kinds';
import { leftAlone } from '../writes/statements/save-subject';
import { classOptions } from './date-time-column';
import { dateTimeConverter } from './date-time-converter';
import { boundConverters } from './feature';

interface Inflated {
  converter: Converter;
  context: ConversionContext;
  holder: ObjectLiteral;
  name: string;
}

/** The converter by the decorators alone, for an entity that no DataSource has started with yet. */
function declaredConverter(entity: object, holder: object, name: string): Converter | undefined {
  const ancestors: unknown[] = lineage(holder.constructor);
  const column = getMetadataArgsStorage().columns.find(
    ({ target, propertyName }) => propertyName === name && ancestors.includes(target),
  );
  if (!column || column.options.transformer) return specOf(column?.options.transformer)?.standalone;
  const kind = column.mode.endsWith('Date') ? 'instant' : column.options.type && kindOf({ type: column.options.type });
  const options = classOptions.ofClass(holder.constructor).at(-1) ?? classOptions.ofClass(entity.constructor).at(-1);
  return options && (kind === 'instant' || kind === 'date')
    ? dateTimeConverter({ ...options, dateOnly: kind === 'date' })
    : undefined;
}

function find(entity: object, property: string): Inflated {
  const steps = property.split('.');
  const name = steps.pop() as string;
  const holder = getPath(entity, steps);
  const place = { entity: (entity as object | undefined)?.constructor.name, property };
  const converter = isObject(holder)
    ? (boundConverters.get(entity.constructor)?.get(property) ?? declaredConverter(entity, holder, name))
    : undefined;
  if (converter)
    return { converter, holder: holder as ObjectLiteral, name, context: { place, row: holder as ObjectLiteral } };
  throw new RowkitError(
    'NOT_INFLATED',
    place,
    'This is not an inflated column. Give an instance of the entity class, and a property with @InflateColumn, @JsonColumn or @DateTimeColumn.',
  );
}

function deflated({ converter, context }: Inflated, value: unknown): unknown {
  return isNil(value) || typeof value === 'function' ? value : converter.deflate(value, context);
}

function inflated(column: Inflated, value: unknown): unknown {
  if (isNil(value) || typeof value === 'function') return value;
  // Deflating also refuses a bad value now, and not at the next save.
  const stored = deflated(column, value);
  return column.converter.isShorthand?.(value) && stored !== null
    ? column.converter.inflate(stored, column.context)
    : value;
}

type ValueOf<T, K> = K extends keyof T ? T[K] : unknown;

/**
 * Gives a property's inflated value, also where its stored form was assigned.
 *
 * ```ts
 * getInflatedColumn(gig, 'startsAt'); // a DateTime, even after gig.startsAt = '2026-05-29'
 * ```
 *
 * A property that is no rich column throws `NOT_INFLATED`.
 */
export function getInflatedColumn<T extends object, K extends string>(entity: T, property: K): ValueOf<T, K> {
  const column = find(entity, property);
  return inflated(column, column.holder[column.name]) as ValueOf<T, K>;
}

/**
 * Sets a property from an inflated or a stored value, and returns the inflated one.
 *
 * ```ts
 * setInflatedColumn(gig, 'startsAt', '2026-05-29 19:30'); // a DateTime, which gig.startsAt now holds
 * ```
 *
 * Nothing is written until the next `save`.
 */
export function setInflatedColumn<T extends object, K extends string>(
  entity: T,
  property: K,
  value: unknown,
): ValueOf<T, K> {
  const column = find(entity, property);
  const own = inflated(column, value);
  column.holder[column.name] = own;
  leftAlone.get(column.holder)?.delete(column.name);
  return own as ValueOf<T, K>;
}

/**
 * Like `setInflatedColumn`, but `save` leaves the column alone until the property is changed again.
 *
 * ```ts
 * storeInflatedColumn(gig, 'startsAt', DateTime.now());
 * await gigs.save(gig); // does not write startsAt
 * ```
 *
 * The entity then differs from its row.
 */
export function storeInflatedColumn<T extends object, K extends string>(
  entity: T,
  property: K,
  value: unknown,
): ValueOf<T, K> {
  const own = setInflatedColumn(entity, property, value);
  const column = find(entity, property);
  const print = (current: unknown): string =>
    JSON.stringify([deflated(column, current)], (_key, part: unknown) =>
      typeof part === 'bigint' ? String(part) : part,
    );
  const stored = print(own);
  remember(leftAlone, column.holder, () => new Map()).set(
    column.name,
    (current) => current === own && print(current) === stored,
  );
  return own;
}

/**
 * Gives a property's stored form: what `deflate` returns, plain JSON, or ISO text.
 *
 * ```ts
 * getDeflatedColumn(gig, 'startsAt'); // '2026-05-29T19:30:00.000Z'
 * ```
 *
 * A property that is no rich column throws `NOT_INFLATED`.
 */
export function getDeflatedColumn(entity: object, property: string): unknown {
  const column = find(entity, property);
  return deflated(column, column.holder[column.name]);
}
