import { createHash } from 'node:crypto';
import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import type { Dialect } from '../../dialects/dialect';
import { isPlainName } from '../../dialects/search';
import { converters } from '../../schema/converter';
import { Declarations, type Declarable, type EntityClass } from '../../schema/declarations';
import { groupBy, remember, sortedBy } from '../../support/collections';
import { checkSettings } from '../../support/options';
import { shared, Slot } from '../../support/process-state';
import { rootOf } from '../../typeorm/internals';
import { addColumn, addIndex } from '../../typeorm/late-metadata';
import { isEventClass, type RowEvent } from '../events/row-event';
import { namesOf } from './renames';
import { resolveTracking } from './resolve';
import { eventClassOf } from './tracked';
import { assertEventEntity } from '../events/event-entity';

/** How many characters of an actor or a key are indexed. */
export const INDEXED_LENGTH = 100;
export const ACTOR_COLUMN = 'rowkit_actor';

const indexed = shared('search-indexes', () => new Declarations<true>());
/** For an event entity, the generated column that holds each foreign key, by history name and property. */
const PARENT_COLUMNS = new Slot<EntityMetadata, Map<string, string>>('parent-columns');

/**
 * The function form of `@SearchIndexes`.
 *
 * ```ts
 * searchIndexes(AuditEvent); // the next generated migration adds the indexes
 * ```
 *
 * Call it before the DataSource is initialized.
 */
export function searchIndexes<E extends RowEvent>(events: Declarable<E>): void {
  assertEventEntity(events, 'SearchIndexes');
  indexed.add(events, true);
}

/**
 * Gives an event table the indexes that keep searches, and reads with relations, fast at any size.
 *
 * ```ts
 * @Entity()
 * @SearchIndexes()
 * class AuditEvent extends RowEvent {} // the next generated migration adds the indexes
 * ```
 *
 * On PostgreSQL, that migration rewrites the event table under a lock.
 */
export function SearchIndexes(options: Record<string, never> = {}): (target: EntityClass<RowEvent>) => void {
  checkSettings(options, 'SearchIndexes', []);
  return (target) => searchIndexes(target);
}

export function indexedPart(text: string): string {
  return Array.from(text.slice(0, 2 * INDEXED_LENGTH))
    .slice(0, INDEXED_LENGTH)
    .join('');
}

/** Whether the column's values have the same text in an event as in JavaScript, under either capture. */
export function hasPlainText(column: ColumnMetadata, dialect: Dialect): boolean {
  const isPlain = ['integer', 'bigint', 'uuid', 'text'].includes(dialect.values.kindOf(column));
  return isPlain && !column.isArray && !converters.has(column);
}

/** Of a foreign key's columns, the one that events are searched by. */
export function leadingColumn(columns: readonly ColumnMetadata[], dialect: Dialect): ColumnMetadata | undefined {
  return columns.findLast((column) => hasPlainText(column, dialect));
}

/** The parent that an event's row had before it: an old value in an update, or else the value in a whole row. */
export function parentSql(
  { search }: Dialect,
  sql: Record<'previous' | 'details', string>,
  names: readonly string[],
): string {
  const forms = [sql.previous, sql.details].flatMap((json) => names.map((name) => search.memberText(json, name)));
  return search.foldKey(`SUBSTR(COALESCE(${forms.join(', ')}), 1, ${INDEXED_LENGTH})`);
}

/** The indexed column that holds `parentSql` for a property, where there is one. */
export function parentColumnOf(events: EntityMetadata, history: string, property: string): string | undefined {
  return PARENT_COLUMNS.get(events)?.get(`${history} ${property}`);
}

/** For each history in the event table, the names of each foreign key that a parent's relation follows. */
function foreignKeysIn(
  events: EntityMetadata,
  dialect: Dialect,
  all: readonly EntityMetadata[],
): Map<string, Map<string, string[]>> {
  const found = new Map<string, Map<string, string[]>>();
  for (const metadata of all) {
    const tracking = resolveTracking(metadata, all);
    const target = tracking && eventClassOf(tracking);
    if (!all.some((each) => each.target === target && rootOf(each) === events)) continue;
    const history = tracking?.options.name ?? metadata.tableName;
    for (const { joinColumns } of metadata.relationsWithJoinColumns.filter(({ inverseRelation }) => inverseRelation)) {
      const property = leadingColumn(joinColumns, dialect)?.propertyPath;
      const names = property ? namesOf(property, tracking?.options.renamed) : [];
      if (property && [history, ...names].every(isPlainName))
        remember(found, history, () => new Map()).set(property, names);
    }
  }
  return found;
}

/** Adds the columns and indexes of `@SearchIndexes`. The histories share the columns, so that a write fills few indexes. */
export function shapeSearchIndexes(metadata: EntityMetadata, dialect: Dialect, all: readonly EntityMetadata[]): void {
  const isWanted = (each: EntityMetadata): boolean => rootOf(each) === metadata && indexed.of(each).length > 0;
  if (!isEventClass(metadata.target) || !all.some(isWanted)) return;
  const sql = (property: string): string =>
    dialect.names.escape(metadata.findColumnWithPropertyPath(property)?.databaseName ?? property);
  const generate = (name: string, asExpression: string, ...further: string[]): void => {
    const { generatedText, generatedType } = dialect.search;
    const unseen = { select: false, insert: false, update: false, nullable: true };
    addColumn(metadata, name, { ...generatedText, length: INDEXED_LENGTH, asExpression, generatedType, ...unseen });
    addIndex(
      metadata,
      [name, ...further],
      dialect.traits.supportsPartialIndices ? `${sql(name)} IS NOT NULL` : undefined,
    );
  };
  addIndex(metadata, ['triggeredOn', 'id']);
  addIndex(metadata, ['entity', 'triggeredOn', 'id']);
  // MySQL cannot index a text column whole, nor PostgreSQL a long value.
  generate(ACTOR_COLUMN, `SUBSTR(${sql('actor')}, 1, ${INDEXED_LENGTH})`, 'triggeredOn', 'id');

  const keys = sortedBy([...foreignKeysIn(metadata, dialect, all)], ([history]) => history).flatMap(([history, own]) =>
    sortedBy([...own], ([property]) => property).map(([property, names], place) => ({
      history,
      property,
      names,
      place,
    })),
  );
  const columns = new Map<string, string>();
  const json = { previous: sql('previous'), details: sql('details') };
  for (const sharing of groupBy(keys, ({ place }) => place).values()) {
    const cases = sharing.map(({ history, names }) => `WHEN '${history}' THEN ${parentSql(dialect, json, names)}`);
    const expression = `CASE ${sql('entity')} ${cases.join(' ')} END`;
    // Named after its content, so that a column that has not been migrated gives an error and never a wrong answer.
    const name = `rowkit_parent_${createHash('sha256').update(expression).digest('hex').slice(0, 8)}`;
    generate(name, expression, 'entity');
    for (const { history, property } of sharing) columns.set(`${history} ${property}`, name);
  }
  PARENT_COLUMNS.set(metadata, columns);
}
