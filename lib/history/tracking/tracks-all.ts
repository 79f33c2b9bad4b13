import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { misconfigured, show } from '../../errors';
import type { Column } from '../../schema/column';
import { Declarations, lineage, type Declarable, type EntityClass } from '../../schema/declarations';
import type { Schema } from '../../schema/schema';
import type { RowClass, Table } from '../../schema/table';
import { isNil, isObject, isPlainObject } from '../../support/collections';
import { checkSettings } from '../../support/options';
import { shared } from '../../support/process-state';
import { isEventClass, type RowEvent } from '../events/row-event';
import { looksSecret, warnOnce } from './secrets';
import { TRACKED_OPTIONS, type TrackedOptions } from './tracked';
import { IS_OWN_TABLE } from '../events/publication';

export interface TracksAllOptions<E extends RowEvent = RowEvent> extends Pick<
  TrackedOptions<ObjectLiteral, E>,
  'capture' | 'checkpoints' | 'defaults'
> {
  /** Entities to leave out, with their subclasses: classes, schemas or names. Give a function where imports would form a circle. */
  except?: readonly (Declarable<ObjectLiteral> | string)[] | (() => readonly (Declarable<ObjectLiteral> | string)[]);
  /** Properties to redact or to leave out, in each entity that has them. `'User.email'` means that of one entity. */
  redact?: readonly string[];
  ignore?: readonly string[];
  /** Properties to record, although they are `select: false` or named like a secret. */
  record?: readonly string[];
  /** Options of `@Tracked` for single entities, by class name. `redact` and `ignore` add to the shared lists. */
  overrides?: Readonly<Record<string, TrackedOptions<ObjectLiteral[string], E>>>;
}

const LISTS = ['redact', 'ignore', 'record'] as const;
const declarations = shared('tracks-all', () => new Declarations<TracksAllOptions>());

/**
 * The function form of `@TracksAll`.
 *
 * ```ts
 * trackAll(AuditEvent, { except: [Job] }); // every entity but Job now has a history
 * ```
 *
 * Nothing is tracked on a DataSource that does not list the event entity.
 */
export function trackAll<E extends RowEvent>(events: Declarable<E>, options: TracksAllOptions<E> = {}): void {
  checkSettings(options, 'TracksAll', ['except', ...LISTS, 'capture', 'checkpoints', 'defaults', 'overrides']);
  const target = typeof events === 'function' ? events : events?.options?.target;
  const place = { entity: target?.name };
  if (!isEventClass(target))
    throw misconfigured(place, 'TracksAll is for an event entity. Put it on the class that extends RowEvent.');
  for (const name of LISTS) {
    const list: unknown = options[name] ?? [];
    if (!Array.isArray(list) || list.some((path) => typeof path !== 'string'))
      throw misconfigured(place, `The ${name} option of @TracksAll must be an array of property names.`);
  }
  if (!isPlainObject(options.overrides ?? {}))
    throw misconfigured(place, 'The overrides option of @TracksAll must be an object, as in { Order: { label } }.');
  for (const [name, own] of Object.entries(options.overrides ?? {})) {
    checkSettings(own, `The override for ${name}`, TRACKED_OPTIONS);
    if (![own.redact, own.ignore].every((list) => list === undefined || Array.isArray(list)))
      throw misconfigured(place, `redact and ignore in the override for ${name} must be arrays of property names.`);
  }
  declarations.add(events, options);
}

/**
 * Tracks every entity of each DataSource that has this event entity, and redacts the columns that look secret.
 *
 * ```ts
 * @Entity()
 * @TracksAll({ capture: 'triggers', except: [Job], redact: ['iban'] })
 * class AuditEvent extends RowEvent {} // every entity but Job now has a history
 * ```
 *
 * An entity's own `@Tracked` wins, and gets none of these options. To add to them for one entity, use `overrides`.
 */
export function TracksAll<E extends RowEvent = RowEvent>(
  options?: TracksAllOptions<E>,
): (target: EntityClass<E>) => void {
  return (target) => trackAll(target, options);
}

/** The names of an entity and of the classes that it extends. */
function classNames({ name, target }: EntityMetadata): string[] {
  return [
    name,
    ...(typeof target === 'function' ? lineage(target).map((type) => (type as { name: string }).name) : []),
  ];
}

/** What `overrides` says of an entity and of the classes that it extends. A subclass wins, but redacts what its parents do. */
export function overridesFor(metadata: EntityMetadata, { overrides = {} }: TracksAllOptions): TrackedOptions {
  const names = new Set([...classNames(metadata).slice(1), metadata.name]);
  return [...names]
    .flatMap((name) => (Object.hasOwn(overrides, name) ? (overrides[name] ?? []) : []))
    .reduce<TrackedOptions>(withAdded, {});
}

function withAdded(shared: TrackedOptions, own: TrackedOptions): TrackedOptions {
  const given = Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined));
  const both = (name: 'redact' | 'ignore'): string[] => [...(shared[name] ?? []), ...(own[name] ?? [])];
  return { ...shared, ...given, redact: both('redact'), ignore: both('ignore') };
}

function isExcepted(metadata: EntityMetadata, { except = [] }: TracksAllOptions, events: EntityMetadata): boolean {
  const listed: unknown = typeof except === 'function' && !/^class\b/.test(String(except)) ? except() : except;
  if (!Array.isArray(listed) || listed.some(isNil))
    throw misconfigured(
      { entity: events.name },
      `The except option of @TracksAll is ${show(listed)}. Give an array of entities, or where imports form a circle a function that returns one.`,
    );
  const own: unknown[] = [
    ...classNames(metadata),
    metadata.tableName,
    ...(typeof metadata.target === 'function' ? lineage(metadata.target) : []),
  ];
  return listed.some((entity: unknown) =>
    own.includes(isObject(entity) ? (entity.options as ObjectLiteral | undefined)?.name : entity),
  );
}

/** The declaration that covers an entity which has none of its own, with its event entity. */
export function coveringDeclaration(
  metadata: EntityMetadata,
  all: readonly EntityMetadata[],
): { events: EntityMetadata; options: TracksAllOptions } | undefined {
  if (
    !['regular', 'entity-child', 'closure'].includes(metadata.tableType) ||
    isEventClass(metadata.target) ||
    IS_OWN_TABLE.get(metadata)
  )
    return undefined;
  const [found, other] = all
    .filter((events) => isEventClass(events.target) && events.tableType !== 'entity-child')
    .flatMap((events) => {
      const declared = declarations.of(events);
      // As with `@Tracked`, a later declaration never drops a `redact`.
      const options = { ...declared.at(-1), redact: declared.flatMap(({ redact = [] }) => redact) };
      return declared.length > 0 && !isExcepted(metadata, options, events) ? { events, options } : [];
    });
  if (!found || !other) return found;
  throw misconfigured(
    { entity: metadata.name },
    `Both ${found.events.name} and ${other.events.name} have @TracksAll for it. Put it in the except of one.`,
  );
}

function hasProperty(table: Table, rowClass: RowClass, path: string): boolean {
  return (
    table.resolve(rowClass, path).length > 0 ||
    rowClass.metadata.manyToManyRelations.some(({ propertyPath }) => propertyPath === path)
  );
}

/** Those of a list's paths that are properties of this entity. */
function pathsIn(table: Table, rowClass: RowClass, paths: readonly string[] = []): string[] {
  const prefixes = classNames(rowClass.metadata).map((name) => `${name}.`);
  const inEmbeddeds = (name: string): string[] =>
    rowClass.columns
      .filter(({ metadata }) => metadata.embeddedMetadata && metadata.propertyName === name)
      .map(({ property }) => property);
  return paths
    .flatMap((path) => [path.slice(prefixes.find((prefix) => path.startsWith(prefix))?.length), ...inEmbeddeds(path)])
    .filter((path) => hasProperty(table, rowClass, path));
}

function isIn(table: Table, rowClass: RowClass, paths: readonly string[] | undefined, column: Column): boolean {
  return pathsIn(table, rowClass, paths).some((path) => table.resolve(rowClass, path).includes(column));
}

/** What `@TracksAll` comes to for one entity. */
export function optionsFor(
  schema: Schema,
  table: Table,
  rowClass: RowClass,
  options: TracksAllOptions,
): TrackedOptions {
  const { except: _except, overrides: _overrides, record, redact, ignore, ...common } = options;
  // Another entity on the table may be the one that says that a column is secret.
  const isSecretIn = (mapping: Table, each: RowClass, column: Column): boolean =>
    isIn(mapping, each, redact, column) || (looksSecret(column) && !isIn(mapping, each, record, column));
  const elsewhere = schema
    .tablesAt(table.metadata.tablePath)
    .filter((other) => other !== table)
    .flatMap((other) =>
      other.classes.flatMap((each) => each.columns.filter((column) => isSecretIn(other, each, column))),
    );
  const secrets = rowClass.columns.filter(
    (column) =>
      column !== table.discriminator &&
      (isSecretIn(table, rowClass, column) || elsewhere.some(({ sql }) => sql === column.sql)),
  );
  const key = table.keys.find((column) => secrets.includes(column));
  if (key)
    warnOnce(
      rowClass.metadata,
      `Its key ${key.property} may be secret, and history cannot do without it. Put the entity in the except of @TracksAll, or the key in its record.`,
    );
  const redacted = secrets.filter((column) => !table.keys.includes(column) && !isIn(table, rowClass, ignore, column));
  const own = overridesFor(rowClass.metadata, options);
  // `only` does not keep out a column that is redacted.
  const listed = redacted.filter((column) => !own.only || isIn(table, rowClass, own.only, column));
  return withAdded(
    { ...common, ignore: pathsIn(table, rowClass, ignore), redact: listed.map(({ property }) => property) },
    own,
  );
}

/** A misspelt `redact` or `except` would record a secret without a word. It is no error, since another DataSource may have it. */
export function warnOfStrayNames({ tables }: Schema): void {
  for (const { metadata } of tables.filter((table) => isEventClass(table.metadata.target))) {
    const isKnown = (path: string): boolean =>
      tables.some((table) => table.classes.some((rowClass) => pathsIn(table, rowClass, [path]).length > 0));
    const isEntity = (name: string): boolean =>
      tables.some(({ classes }) =>
        classes.some((each) => [...classNames(each.metadata), each.metadata.tableName].includes(name)),
      );
    const isClass = (name: string): boolean =>
      tables.some(({ classes }) => classes.some((each) => classNames(each.metadata).includes(name)));
    const strays = declarations
      .of(metadata)
      .flatMap(({ redact = [], except = [], overrides = {} }) => [
        ...Object.keys(overrides).filter((name) => !isClass(name)),
        ...redact.filter((path) => !isKnown(path)),
        ...(typeof except === 'function' ? [] : except)
          .filter((entity) => typeof entity === 'string')
          .filter((name) => !isEntity(name)),
      ]);
    if (strays.length > 0)
      warnOnce(metadata, `@TracksAll names ${strays.join(', ')}, which the DataSource does not have.`);
  }
}
