// history/ records events, and answers from them. Its rule: an event commits with its change, or not at all.
import type { EntityMetadata } from 'typeorm';
import { misconfigured, show } from '../errors';
import type { Feature, Schema } from '../schema/schema';
import type { Table } from '../schema/table';
import { TRIGGER_SUPPORT } from '../schema/trigger-support';
import { remember } from '../support/collections';
import { keepsOldValues } from '../writes/core/draft';
import { observe } from '../writes/core/observer';
import { declareEventColumns, shapeEventColumns } from './events/event-columns';
import { EventTable } from './events/event-table';
import { isEventClass } from './events/row-event';
import { EventEdits } from './recording/event-edits';
import { LinkRecorder } from './recording/links';
import { Recorder } from './recording/recorder';
import { allTrackers } from './tracking/histories';
import { isRecorded, junctionsOf, mappingsOf } from './tracking/junctions';
import { resolveTracking } from './tracking/resolve';
import { shapeSearchIndexes } from './tracking/search-indexes';
import { warnOfSecrets } from './tracking/secrets';
import { eventClassOf, trackingOf, trackings, type Tracking } from './tracking/tracked';
import { Tracker, trackers, trackersOf } from './tracking/tracker';
import { optionsFor, warnOfStrayNames } from './tracking/tracks-all';
import { TriggerCapture } from './triggers/capture';

function eventMetadataOf(schema: Schema, tracked: EntityMetadata, tracking: Tracking): EntityMetadata {
  const place = { entity: tracked.name };
  const target = eventClassOf(tracking);
  if (!isEventClass(target)) {
    throw misconfigured(
      place,
      `@Tracked names ${show(target ?? tracking.events())} as its event entity. Name a class that extends RowEvent, or an EntitySchema with such a target.`,
    );
  }
  const found = schema.tables.flatMap(({ classes }) => classes).find(({ metadata }) => metadata.target === target);
  if (!found)
    throw misconfigured(
      place,
      `Its event entity ${target?.name} is unknown to the DataSource. Mark it with @Entity() and add it to \`entities\`.`,
    );
  if (isEventClass(tracked.target) || tracked.tableType === 'view')
    throw misconfigured(place, 'An event entity or a view cannot be tracked. Remove @Tracked.');
  return found.metadata;
}

function checkEventTable({ metadata, column, added }: EventTable): void {
  if (metadata.primaryColumns.length !== 1 || column.id.metadata.generationStrategy !== 'increment') {
    throw misconfigured(
      { entity: metadata.name, property: 'id' },
      'It orders the events, so it must be the only primary key, and auto-increment.',
    );
  }
  const file = added.find(({ isExternal }) => isExternal);
  if (file)
    throw misconfigured(
      file.place,
      'An event entity cannot have a file column. Put it on the tracked entity, with keepInHistory.',
    );
}

function checkNames(tables: readonly Table[]): void {
  const all = tables.flatMap(trackersOf);
  for (const tracker of all) {
    const sameTableEntity = all.find((other) => other.table !== tracker.table && tracker.sharesHistory(other));
    if (sameTableEntity) {
      throw misconfigured(
        { entity: tracker.metadata.name },
        `Its events would mix with those of ${sameTableEntity.metadata.name}, as both are named '${tracker.name}'. Give one another name in @Tracked.`,
      );
    }
  }
}

/** Leaves to triggers what they can record, and intercepts the rest. */
function attachRecorders(schema: Schema): void {
  if (!schema.tables.some(({ metadata }) => isEventClass(metadata.target))) return;
  const capture = new TriggerCapture(schema);
  TRIGGER_SUPPORT.set(schema, capture);
  const { recorded, leftToLibrary } = capture.plan;
  const isOwnIn =
    ({ sql }: Table) =>
    (tracker: Tracker): boolean =>
      !tracker.byTriggers || leftToLibrary.has(sql);
  for (const table of schema.tables) {
    table.usesTriggers = recorded.has(table.sql);
    if (!trackersOf(table).some(isOwnIn(table)) && !table.columns.some(keepsOldValues)) continue;
    observe(table, new Recorder(table, isOwnIn(table)));
    table.hasFeatures = true;
  }
  for (const junction of junctionsOf(schema)) {
    const isOwn = isOwnIn(junction.table);
    for (const mapping of junction.sides.some((side) => isRecorded(side, isOwn)) ? mappingsOf(schema, junction) : []) {
      observe(mapping.table, new LinkRecorder(mapping, isOwn));
      mapping.table.holdsLinks = true;
      for (const { table, columns, referenced } of mapping.sides) {
        mapping.table.need(columns);
        table.need(referenced);
      }
    }
  }
}

export const historyFeature: Feature = {
  uses: (metadata) => isEventClass(metadata.target) || trackings.of(metadata).length > 0,
  declare: declareEventColumns,

  shape(metadata, dialect, all) {
    shapeEventColumns(metadata, dialect);
    shapeSearchIndexes(metadata, dialect, all);
  },

  attach(schema) {
    const all = schema.tables.flatMap(({ classes }) => classes.map(({ metadata }) => metadata));
    const eventTables = new Map<EntityMetadata, EventTable>();
    const eventTableOf = (metadata: EntityMetadata): EventTable => {
      const events = new EventTable(schema.table(metadata), metadata);
      checkEventTable(events);
      events.table.need(events.table.columns);
      if (!events.table.hasObservers) observe(events.table, new EventEdits(events));
      return events;
    };
    for (const table of schema.tables) {
      for (const rowClass of table.classes) {
        const tracking = resolveTracking(rowClass.metadata, all);
        const kept = rowClass.columns.find(keepsOldValues);
        if (kept && !tracking && !trackingOf(rowClass.metadata))
          throw misconfigured(kept.place, 'keepInHistory needs a history. Add @Tracked to the entity.');
        if (!tracking) continue;
        const metadata = eventMetadataOf(schema, rowClass.metadata, tracking);
        const events = remember(eventTables, metadata, () => eventTableOf(metadata));
        const tracker = new Tracker(
          table,
          rowClass,
          events,
          tracking.covering
            ? { ...optionsFor(schema, table, rowClass, tracking.covering), ...tracking.options }
            : tracking.options,
        );
        trackers.set(rowClass, tracker);
        table.need([
          ...(tracker.options.defaults ? rowClass.columns : tracker.recorded),
          ...tracker.backLink.map(([, own]) => own),
        ]);
      }
    }
    checkNames(schema.tables);
    for (const table of schema.tables) {
      const sameTableEntities = schema
        .tablesAt(table.metadata.tablePath)
        .filter((other) => other !== table)
        .flatMap(trackersOf);
      for (const tracker of trackersOf(table))
        for (const sameTableEntity of sameTableEntities) tracker.redactLike(sameTableEntity);
    }
    attachRecorders(schema);
    allTrackers(schema).forEach(warnOfSecrets);
    warnOfStrayNames(schema);
  },
};
