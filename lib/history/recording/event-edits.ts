import type { Params } from '../../dialects/params';
import type { Observer, RowChange } from '../../writes/core/observer';
import type { Write } from '../../writes/core/write';
import type { EventTable } from '../events/event-table';
import { STATE_EVENTS } from '../events/row-event';
import { dropCheckpointsAfter } from './checkpoints';

const FOLDED = ['id', 'entity', 'rowId', 'event', 'triggeredOn', 'details', 'previous'];

/** Drops a row's checkpoints when one of the events that they were folded from is edited, added or deleted. */
export class EventEdits implements Observer {
  constructor(private readonly events: EventTable) {}

  async changed(write: Write, changes: readonly RowChange[]): Promise<void> {
    const { events } = this;
    const done = new Set<string>();
    for (const { before, after, columns } of changes) {
      if (before && after && !columns.some(({ path }) => FOLDED.includes(path))) continue;
      for (const { values } of [before, after].flatMap((image) => image ?? [])) {
        const [entity, rowId] = [values.entity as string, values.rowId as string];
        const matters = STATE_EVENTS.includes(values.event as string) || values.checkpoint !== null;
        if (!matters || done.has(`${entity} ${rowId}`)) continue;
        done.add(`${entity} ${rowId}`);
        const ofRow =
          (id: string) =>
          (params: Params): string =>
            events.ofRow(params, entity, id);
        await dropCheckpointsAfter(write, { events, ofRow }, rowId);
      }
    }
  }
}
