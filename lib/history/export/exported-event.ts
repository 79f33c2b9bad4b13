import type { Reader } from '../../rows/reader';
import { isPlainObject } from '../../support/collections';
import { REDACTED, type Values } from '../../values/encoded';
import type { RowEvent } from '../events/row-event';
import { actorLabels } from '../search/actors';
import type { Audience, ShownValues } from '../search/audience';
import { nameOf } from '../search/guesses';
import { hasSecretKey } from '../search/hidden';
import { NOW, readLabels, type Mention } from '../search/labels';
import { trackerOfEvent } from '../tracking/histories';
import { keyFromRowId } from '../tracking/row-key';

/** An event as a line of NDJSON has it. */
export interface ExportedEvent
  extends ShownValues, Pick<RowEvent, 'id' | 'triggeredOn' | 'entity' | 'event' | 'actor' | 'transactionId'> {
  rowId: string | typeof REDACTED;
  label: string | null;
  actorLabel: string | null;
}

/** Labels come from the tables as they are now, or from an event that holds its whole row. Replaying each row would take far longer. */
export async function exported(
  reader: Reader,
  audience: Audience,
  events: readonly RowEvent[],
): Promise<ExportedEvent[]> {
  const { schema } = audience;
  const rows = new Map<string, Mention | undefined>();
  const entries = events.map((event) => {
    const [tracker, name] = [trackerOfEvent(schema, event), `${event.entity} ${event.rowId}`];
    if (tracker && !rows.has(name)) {
      const { table } = tracker;
      const key = keyFromRowId(table, event.rowId);
      rows.set(name, { table, tracker, moment: NOW, by: key && { columns: table.keys, values: key.values } });
    }
    const row = rows.get(name);
    if (
      row &&
      !event.previous &&
      isPlainObject(event.details) &&
      ['insert', 'delete', 'snapshot'].includes(event.event)
    )
      row.values = tracker?.current(event.details as Values);
    return { event, tracker, row };
  });
  await readLabels(
    reader,
    [...rows.values()].flatMap((row) => row ?? []),
    'table',
  );
  const actors = await actorLabels(reader, events);
  return entries.map(({ event, tracker, row }) => ({
    id: event.id,
    triggeredOn: event.triggeredOn,
    actor: event.actor,
    actorLabel: actors.get(event.actor) ?? null,
    entity: event.entity,
    rowId: tracker && !hasSecretKey(schema, tracker.table) ? event.rowId : REDACTED,
    label: (row && nameOf(row)) ?? null,
    event: event.event,
    ...audience.valuesOf(event, tracker),
    transactionId: event.transactionId,
  }));
}
