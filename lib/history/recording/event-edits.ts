import type { Params } from '../../dialects/params';
import type { StoredRow } from '../../schema/table';
import { isNil, isPlainObject } from '../../support/collections';
import { looksSame } from '../../values/compare';
import type { Values } from '../../values/encoded';
import { packValues, withExactForms, type Recorded } from '../../values/recorded';
import type { Observer, RowChange } from '../../writes/core/observer';
import type { Write } from '../../writes/core/write';
import type { EventTable } from '../events/event-table';
import { STATE_EVENTS } from '../events/row-event';
import { unpackEventJson } from '../events/stored-event';
import { dropCheckpointsAfter } from './checkpoints';
import { RowkitError } from '../../errors';

const FOLDED = ['id', 'entity', 'rowId', 'event', 'triggeredOn', 'details', 'previous'];

/** Drops a row's checkpoints when one of the events that they were folded from is edited, added or deleted. */
export class EventEdits implements Observer {
  readonly runsAppCode = false;

  constructor(private readonly events: EventTable) {}

  async changed(write: Write, changes: readonly RowChange[]): Promise<void> {
    const { events } = this;
    const done = new Set<string>();
    for (const { before, after, columns } of changes) {
      const isSealed = events.publication?.seal && before && !isNil(before.values.seal);
      if (isSealed && (!after || columns.some(({ path }) => path !== 'checkpoint')))
        throw new RowkitError(
          'UNSUPPORTED_WRITE',
          { entity: events.metadata.name },
          `Event ${Number(before.values.id)} is sealed, so it cannot be edited or deleted. Use erase() or prune(), which the seal records.`,
        );
      if (before && after && !columns.some(({ path }) => FOLDED.includes(path))) continue;
      if (before && after) await this.keepNotes(write, before, after);
      for (const { values } of [before, after].flatMap((row) => row ?? [])) {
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

  /** A loaded event lacks its notes, so saving it would lose the exact forms of the members that were not edited. */
  private async keepNotes(write: Write, before: StoredRow, after: StoredRow): Promise<void> {
    for (const field of ['details', 'previous'] as const) {
      const [old, now] = [before, after].map(({ values }) => unpackEventJson(values[field], this.events.metadata)) as [
        Recorded,
        Recorded,
      ];
      if (!old.notes || now.notes || !isPlainObject(now.loaded)) continue;
      const [earlier, values] = [withExactForms(old) ?? {}, { ...now.loaded } as Values];
      for (const [path, value] of Object.entries(earlier)) if (looksSame(value, values[path])) values[path] = value;
      await this.events.update(write, [Number(after.values.id)], {
        [field]: packValues(values, { ...old.notes, exact: undefined }),
      });
    }
  }
}
