import type { EntityMetadata, ValueTransformer } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import {
  checkColumnOptions,
  declareColumn,
  richColumn,
  withSpec,
  type BaseColumnOptions,
  type RichColumn,
} from '../schema/column-spec';
import { Declarations, type Declarable, type EntityClass } from '../schema/declarations';
import { checkSettings } from '../support/options';
import { shared } from '../support/process-state';
import { rootOf } from '../typeorm/internals';
import { guardedTransformer } from '../typeorm/transformers';
import { bindDateTime, dateTimeConverter, type DateTimeOptions } from './date-time-converter';

export type DateTimeColumnOptions = BaseColumnOptions & DateTimeOptions;
export type InflateDateTimesOptions = Pick<DateTimeOptions, 'zone' | 'locale' | 'wallTime' | 'invalid'>;

const CLASS_OPTIONS = ['zone', 'locale', 'wallTime', 'invalid'];
const OPTIONS = [...CLASS_OPTIONS, 'dateOnly'];

export const classOptions = shared('date-time-classes', () => new Declarations<InflateDateTimesOptions>());

/** The `@InflateDateTimes` options for a column. Classes that share a table share columns, so the declaring class decides. */
export function classOptionsOf(column: ColumnMetadata): InflateDateTimesOptions | undefined {
  const root = rootOf(column.entityMetadata);
  const declares = (metadata: EntityMetadata): boolean =>
    metadata.tableType === 'entity-child' && metadata.target === column.target;
  const own =
    column.embeddedMetadata && typeof column.target === 'function'
      ? classOptions.ofClass(column.target).at(-1)
      : undefined;
  return own ?? classOptions.of(root.childEntityMetadatas.find(declares) ?? root).at(-1);
}

function transformerOf(options: DateTimeOptions, choosesType: boolean): ValueTransformer {
  const standalone = dateTimeConverter(options);
  const context = { place: {} };
  const bare = guardedTransformer({
    to: (value) =>
      options.dateOnly ? standalone.deflate(value, context) : new Date(standalone.deflate(value, context) as string),
    from: (stored) => standalone.inflate(stored, context),
  });
  return withSpec(bare, {
    options,
    standalone,
    bind(column, dialect) {
      const { zone, locale, invalid } = classOptionsOf(column) ?? {};
      const shape = options.dateOnly
        ? { type: 'date' }
        : options.wallTime
          ? dialect.types.wallTime
          : dialect.types.instant;
      // A view's column has no declared type.
      if (choosesType || !column.type)
        Object.assign(column, shape, column.precision === undefined ? {} : { precision: column.precision });
      return bindDateTime(column, dialect, { zone, locale, invalid, ...options });
    },
  });
}

/**
 * The `ValueTransformer` under `@DateTimeColumn`, for a plain `@Column` or a `@ViewColumn`.
 *
 * ```ts
 * @Column('timestamptz', { transformer: dateTimeTransformer() })
 * startsAt!: DateTime; // loads as a DateTime in UTC
 * ```
 *
 * On MySQL it needs the connection option `timezone: 'Z'`.
 */
export function dateTimeTransformer(options: DateTimeOptions = {}): ValueTransformer {
  checkSettings(options, 'dateTimeTransformer', OPTIONS);
  return transformerOf(options, false);
}

/**
 * The function form of `@DateTimeColumn`, which gives column options for an `EntitySchema`.
 *
 * ```ts
 * new EntitySchema({ name: 'Gig', columns: { id, startsAt: dateTimeColumn() } }); // startsAt loads as a DateTime
 * ```
 *
 * Loaded values are in UTC unless you give a `zone`.
 */
export function dateTimeColumn(options: DateTimeColumnOptions = {}): RichColumn {
  checkColumnOptions(options, 'A DateTime column', OPTIONS);
  return richColumn(options, transformerOf(options, options.type === undefined), Date);
}

/**
 * Declares a column whose property holds a Luxon `DateTime` in `zone`. You can also assign a `Date` or ISO text.
 *
 * ```ts
 * @DateTimeColumn({ zone: 'Europe/London' })
 * startsAt!: DateTime; // '2026-05-29T19:30Z' loads as 2026-05-29T20:30:00.000+01:00
 * ```
 *
 * A column without a zone holds UTC. For one that holds local times, set `wallTime`.
 */
export function DateTimeColumn(options?: DateTimeColumnOptions): PropertyDecorator {
  return declareColumn(dateTimeColumn(options));
}

/**
 * The function form of `@InflateDateTimes`.
 *
 * ```ts
 * inflateDateTimes(GigSchema, { zone: 'Europe/London' }); // its dates now load as DateTimes
 * ```
 *
 * Call it before the DataSource is initialized.
 */
export function inflateDateTimes<T extends object>(target: Declarable<T>, options: InflateDateTimesOptions = {}): void {
  checkSettings(options, 'InflateDateTimes', CLASS_OPTIONS);
  classOptions.add(target, options);
}

/**
 * Makes all of a class's date and timestamp columns hold a `DateTime`. Their database types stay as they are.
 *
 * ```ts
 * @Entity()
 * @InflateDateTimes({ zone: 'Europe/London' })
 * class Gig {
 *   @CreateDateColumn() createdAt!: DateTime; // loads as a DateTime in London's zone
 * }
 * ```
 *
 * A column that has a transformer is left alone.
 */
export function InflateDateTimes(options?: InflateDateTimesOptions): (target: EntityClass) => void {
  return (target) => inflateDateTimes(target, options);
}
