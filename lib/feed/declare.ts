import { EntitySchema, type ColumnOptions, type EntityMetadata } from 'typeorm';
import type { Dialect } from '../dialects/dialect';
import { misconfigured } from '../errors';
import { WHOLE_NUMBER } from '../history/events/event-columns';
import { isEventClass, type RowEvent } from '../history/events/row-event';
import { converters } from '../schema/converter';
import { Declarations, type Declarable, type EntityClass } from '../schema/declarations';
import { checkSettings } from '../support/options';
import { shared } from '../support/process-state';
import { rootOf, type ColumnMetadata } from '../typeorm/internals';
import { addColumn, addIndex } from '../typeorm/late-metadata';
import { assertEventEntity } from '../history/events/event-entity';

export interface ChangeFeedOptions {
  /** Also chains the events by their hashes, so that `verifySeal` can show that they have not been edited. */
  sealed?: boolean;
}

type Side = 'feed' | 'seal';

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
  checkSettings(options, 'ChangeFeed', ['sealed']);
  if (typeof (options.sealed ?? false) !== 'boolean')
    throw misconfigured({}, 'ChangeFeed takes true or false for sealed.');
  assertEventEntity(events, 'ChangeFeed');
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
export function sideName(metadata: EntityMetadata, suffix: Side): string {
  return `${metadata.name}_${suffix}`;
}

function sideTable(metadata: EntityMetadata, suffix: Side, columns: Record<string, ColumnOptions>): EntitySchema {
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
export function sideTablesOf(metadata: EntityMetadata, { types, feed }: Dialect): EntitySchema[] {
  const text = { ...types.anyText, nullable: true };
  const state = sideTable(metadata, 'feed', {
    name: { ...types.exactText, length: NAME_LENGTH, primary: true },
    position: { type: 'bigint' },
    owner: { type: 'varchar', length: 36, nullable: true },
    expires: { type: 'bigint', nullable: true },
    error: text,
    note: text,
  });
  const amendments = sideTable(metadata, 'seal', {
    position: { type: 'bigint', primary: true },
    step: { type: 'int', primary: true },
    batch: { type: 'varchar', length: 36 },
    change: { ...types.anyText, type: feed.longText },
  });
  return feedOptionsOf(metadata)?.sealed ? [state, amendments] : [state];
}

function addOwnColumn(metadata: EntityMetadata, name: string, options: ColumnOptions): ColumnMetadata {
  if (metadata.columns.some(({ propertyPath, databaseName }) => [propertyPath, databaseName].includes(name)))
    throw misconfigured(
      { entity: metadata.name, property: name },
      '@ChangeFeed adds this column itself. Remove yours, or give it another name.',
    );
  return addColumn(metadata, name, { ...options, nullable: true, insert: false, update: false });
}

export function shapeFeed(metadata: EntityMetadata, { feed }: Dialect): void {
  const options = feedOptionsOf(metadata);
  if (!options) return;
  converters.set(addOwnColumn(metadata, 'position', { type: 'bigint' }), WHOLE_NUMBER);
  // With the id in the index, the events that have no position yet are found in order, whatever the planner believes.
  addIndex(metadata, ['position', 'id']);
  if (!options.sealed) return;
  addOwnColumn(metadata, 'seal', { type: feed.longText, select: false });
  const acting = metadata.foreignKeys.find(({ onDelete, onUpdate }) =>
    [onDelete, onUpdate].some((action) => action && !/^(RESTRICT|NO ACTION)$/.test(action)),
  );
  if (acting)
    throw misconfigured(
      { entity: metadata.name, property: acting.columns[0]?.propertyPath },
      'The action of this foreign key would change sealed events. Give the relation createForeignKeyConstraints: false.',
    );
}
