import { EntitySchema, type ColumnOptions, type EntityMetadata } from 'typeorm';
import type { Dialect } from '../dialects/dialect';
import { misconfigured } from '../errors';
import { WHOLE_NUMBER } from '../history/events/event-columns';
import { isEventClass, type RowEvent } from '../history/events/row-event';
import { converters } from '../schema/converter';
import { Declarations, type Declarable, type EntityClass } from '../schema/declarations';
import { checkSettings } from '../support/options';
import { shared } from '../support/process-state';
import { rootOf } from '../typeorm/internals';
import { addColumn, addIndex } from '../typeorm/late-metadata';

export type ChangeFeedOptions = Record<string, never>;

export const NAME_LENGTH = 150;

const declarations = shared('change-feeds', () => new Declarations<ChangeFeedOptions>());

/**
 * The function form of `@ChangeFeed`.
 *
 * ```ts
 * changeFeed(AuditEvent); // the next generated migration adds what the feed needs
 * ```
 *
 * Call it before the DataSource is initialized.
 */
export function changeFeed<E extends RowEvent>(events: Declarable<E>, options: ChangeFeedOptions = {}): void {
  checkSettings(options, 'ChangeFeed', []);
  const target = typeof events === 'function' ? events : events?.options?.target;
  if (!isEventClass(target))
    throw misconfigured(
      { entity: target?.name },
      'ChangeFeed is for an event entity. Put it on the class that extends RowEvent.',
    );
  declarations.add(events, options);
}

/**
 * Gives an event table a feed, from which consumers get every committed event in order.
 *
 * ```ts
 * @Entity()
 * @ChangeFeed()
 * class AuditEvent extends RowEvent {} // feedOf(dataSource, AuditEvent) now works, after a migration
 * ```
 *
 * The migration adds a column, an index and a small table. On a large table, read the guide before you run it.
 */
export function ChangeFeed(options?: ChangeFeedOptions): (target: EntityClass<RowEvent>) => void {
  return (target) => changeFeed(target, options);
}

/** How the feed of an event table was declared; `undefined` for any other entity. */
export function feedOptionsOf(metadata: EntityMetadata): ChangeFeedOptions | undefined {
  if (!isEventClass(metadata.target) || rootOf(metadata) !== metadata) return undefined;
  return [metadata, ...metadata.childEntityMetadatas].flatMap((each) => declarations.of(each)).at(-1);
}

/** The name of the entity for one of the feed's own tables. */
export function sideName(metadata: EntityMetadata, suffix: 'feed'): string {
  return `${metadata.name}_${suffix}`;
}

function sideTable(metadata: EntityMetadata, suffix: 'feed', columns: Record<string, ColumnOptions>): EntitySchema {
  const { schema, database, synchronize, tableNameWithoutPrefix } = metadata;
  const named = Object.entries(columns).map(([name, options]) => [name, { ...options, name }]);
  return new EntitySchema({
    name: sideName(metadata, suffix),
    tableName: `${tableNameWithoutPrefix}_${suffix}`,
    ...{ schema, database, synchronize },
    columns: Object.fromEntries(named) as EntitySchema['options']['columns'],
  });
}

/** The tables that a feed keeps beside its event table. */
export function sideTablesOf(metadata: EntityMetadata, { types }: Dialect): EntitySchema[] {
  const text = { ...types.anyText, nullable: true };
  const state = sideTable(metadata, 'feed', {
    name: { ...types.exactText, length: NAME_LENGTH, primary: true },
    position: { type: 'bigint' },
    owner: { type: 'varchar', length: 36, nullable: true },
    expires: { type: 'bigint', nullable: true },
    error: text,
    note: text,
  });
  return [state];
}

/** Adds the position. With the id in its index, the events that have none yet are found in order, whatever the planner believes. */
export function shapeFeed(metadata: EntityMetadata): void {
  if (!feedOptionsOf(metadata)) return;
  if (metadata.columns.some(({ propertyPath, databaseName }) => [propertyPath, databaseName].includes('position')))
    throw misconfigured(
      { entity: metadata.name, property: 'position' },
      '@ChangeFeed adds this column itself. Remove yours, or give it another name.',
    );
  const position = addColumn(metadata, 'position', { type: 'bigint', nullable: true, insert: false, update: false });
  converters.set(position, WHOLE_NUMBER);
  addIndex(metadata, ['position', 'id']);
}
