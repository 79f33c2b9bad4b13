import type { DataSource, EntityMetadata, EntitySubscriberInterface, QueryRunner } from 'typeorm';
import { observersOf } from './core/observer';
import { Slot } from '../support/process-state';
import { type RowClass, Table } from '../schema/table';
import type { Schema } from '../schema/schema';
import { cascadeTargetsOf } from '../schema/references';
import { isBareSubscriber, ANSWERS, optionsOf } from '../connection/options';

/** The tables that a call could write, as far as that can be told before it starts. */
export interface Reach {
  tables: Table[];
  entities: Set<EntityMetadata>;
  /** Whether a write to one of them may need more than plain TypeORM. */
  needsLibrary: boolean;
  /** Whether it may run a hook, a storage or `defaults`. */
  runsAppCode: boolean;
  hasEntityListeners: boolean;
  /** Whether it may call the subscriber's `actor` and `context`. */
  needsAuthor: boolean;
  /** Whether TypeORM's own inserts and updates will do, since nothing but triggers has any business with these tables. */
  isPlain: boolean;
  /** Whether the first table needs only its events, which the library writes. */
  isOnlyRecorded: boolean;
  /** Whether saving one entity takes at most one statement that writes. */
  writesOnce: boolean;
}

const REACH = {
  save: new Slot<Table, Reach>('save-reach'),
  statement: new Slot<Table, Reach>('statement-reach'),
};

/** `save()` writes the other side of a relation if it cascades there, or if the foreign key is there. */
function savedWith({ relations, closureJunctionTable }: EntityMetadata): EntityMetadata[] {
  const related = relations.flatMap((relation) => {
    const {
      inverseEntityMetadata: other,
      junctionEntityMetadata: junction,
      isOneToMany,
      isOneToOneNotOwner,
    } = relation;
    const cascades = CASCADES.some((name) => relation[name]);
    return [...(cascades || isOneToMany || isOneToOneNotOwner ? [other] : []), ...(junction ? [junction] : [])];
  });
  return closureJunctionTable ? [...related, closureJunctionTable] : related;
}

const CASCADES = [
  'isCascadeInsert',
  'isCascadeUpdate',
  'isCascadeRemove',
  'isCascadeSoftRemove',
  'isCascadeRecover',
] as const;

function mayDeleteOnSave({ metadata: { relations, treeType } }: RowClass): boolean {
  return !!treeType || relations.some((each) => each.isManyToMany || !!each.orphanedRowAction?.endsWith('delete'));
}

const isUntouched = (table: Table): boolean => !table.needsLibrary;

function isLeftToTriggers(table: Table): boolean {
  if (table.hasHooks || table.converted.length + table.updateCascades.length > 0) return false;
  const isIdle = observersOf(table).every(({ watched }) => watched?.length === 0);
  return isIdle && (table.usesTriggers || !table.needsSubscriber) && !isListening(table);
}

function isOnlyRecorded(table: Table): boolean {
  if (table.hasHooks || table.usesTriggers || table.converted.length + table.updateCascades.length > 0) return false;
  return table.hasFeatures && observersOf(table).length === 1 && !isListening(table);
}

const isListening = ({ classes }: Table): boolean => classes.some(({ metadata }) => metadata.listeners.length > 0);

function findReach(schema: Schema, start: Table | undefined, by: keyof typeof REACH): Reach {
  const written = new Set(start && [start]);
  for (const { classes } of by === 'save' ? written : [])
    for (const other of classes.flatMap(({ metadata }) => savedWith(metadata))) written.add(schema.table(other));
  const observed = [...written]
    .flatMap((table) => [table, ...cascadeTargetsOf(table)])
    .flatMap((table) => [table, ...table.sameTableEntities]);
  const classes = by === 'save' ? [...written].flatMap((table) => table.classes) : [];
  const isLeft = classes.some(mayDeleteOnSave) ? isUntouched : isLeftToTriggers;
  return {
    tables: [...written],
    entities: new Set([...written].flatMap((table) => table.classes.map(({ metadata }) => metadata))),
    isPlain: [...written].every((table) => isLeft(table) && schema.tablesAt(table.metadata.tablePath).length === 1),
    isOnlyRecorded: !!start && isOnlyRecorded(start) && schema.tablesAt(start.metadata.tablePath).length === 1,
    writesOnce: classes.every(({ metadata }) => savedWith(metadata).length === 0 && !metadata.treeType),
    needsLibrary: [...written].some(({ needsLibrary }) => needsLibrary),
    runsAppCode:
      [...written].some(({ hasHooks }) => hasHooks) ||
      observed.flatMap(observersOf).some(({ runsAppCode }) => runsAppCode),
    hasEntityListeners: [...written].some(isListening),
    needsAuthor:
      observed.some(({ hasObservers }) => hasObservers) || schema.tables.some(({ usesTriggers }) => usesTriggers),
  };
}

/** `table` is `undefined` for a statement on a table that no entity maps. */
export function reachOf(schema: Schema, table: Table | undefined, by: keyof typeof REACH): Reach {
  const reach = (table && REACH[by].get(table)) ?? findReach(schema, table, by);
  if (table) REACH[by].set(table, reach);
  return reach;
}

const CONNECTION_EVENTS = ['Query', 'TransactionStart', 'TransactionCommit', 'TransactionRollback'].flatMap((name) => [
  `before${name}`,
  `after${name}`,
]);

function hears(subscriber: EntitySubscriberInterface, tables: readonly Table[]): boolean {
  if (isBareSubscriber(subscriber)) return false;
  if (CONNECTION_EVENTS.some((name) => name in subscriber)) return true;
  const wanted = subscriber.listenTo?.();
  const isWanted = ({ metadata: { target } }: RowClass): boolean =>
    !wanted || wanted === Object || wanted === target || Object.prototype.isPrototypeOf.call(wanted, target);
  return tables.some(({ classes }) => classes.some(isWanted));
}

/** Whether one of the app's subscribers hears of statements and transactions, or of a write to one of `tables`. */
export function isOverheard({ subscribers }: DataSource, tables: readonly Table[] = []): boolean {
  return subscribers.some((subscriber) => hears(subscriber, tables));
}

/** Whether a call is sure to await none of the app's code that could come back for its connection. */
export function isSelfContained(
  { dataSource, dialect }: Schema,
  reach: Reach,
  given: QueryRunner | undefined,
): boolean {
  if (reach.runsAppCode || isOverheard(dataSource, reach.tables)) return false;
  // Entity listeners, `actor` and `context` are handed no manager, so a runner that is made for the call is beyond them.
  if (!given && !dialect.traits.sharesOneConnection) return true;
  if (reach.hasEntityListeners) return false;
  if (!reach.needsAuthor || ANSWERS.get(dataSource) === 'at once') return true;
  const options = optionsOf(dataSource);
  return !options?.actor && !options?.context;
}
