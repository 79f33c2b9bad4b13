import type { ObjectLiteral } from 'typeorm';
import { RowkitError, show } from '../../errors';
import { readByKeys } from '../../rows/read';
import { isObject } from '../../support/collections';
import { UNSTORABLE_TEXT } from '../../values/packing';
import { NAME_LENGTH } from '../events/event-columns';
import { BUILT_IN_EVENTS, type RowEvent } from '../events/row-event';
import type { TrackedEntity } from '../reading/tracked-entity';
import { isRowOf } from '../tracking/row-ids';
import { emitOne } from './emit';

function checkName({ place }: TrackedEntity, name: unknown): void {
  const refuse = (problem: string): never => {
    throw new RowkitError(
      'INVALID_EVENT',
      place,
      `The event name ${show(name)} ${problem}. Give a name of your own, such as 'name_change'.`,
    );
  };
  if (typeof name !== 'string' || name.trim() === '') return refuse('is empty');
  if (BUILT_IN_EVENTS.includes(name.trim().toLowerCase())) refuse('is that of a built-in event');
  if (name.length > NAME_LENGTH || UNSTORABLE_TEXT.test(name))
    refuse(`is not plain text of at most ${NAME_LENGTH} characters`);
}

/** Writes a custom event for a row that exists, or that history knows of. */
export async function recordEvent(
  tracked: TrackedEntity,
  row: unknown,
  name: string,
  values: ObjectLiteral,
): Promise<RowEvent> {
  const { table, tracker, place } = tracked;
  checkName(tracked, name);
  if (!isObject(values) || Array.isArray(values)) {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      place,
      `The values of an event are ${show(values)}. Give an object, such as { details: … }.`,
    );
  }
  const key = await tracked.locate(row);
  const { events } = tracker;
  return tracked.session.write(async (write) => {
    const [live] = await readByKeys(write, table, [table.tuple(key)], 'change');
    if (!live && !(await events.first(write, { where: tracker.ofRow(key.rowId) }))) {
      throw new RowkitError(
        'ROW_NOT_FOUND',
        place,
        `There is no row with ${table.describe(key.values)}. Save it before you record an event for it.`,
      );
    }
    const { target } = table.metadata;
    const entity = typeof target === 'function' && row instanceof target ? (row as ObjectLiteral) : undefined;
    const stored = (live ?? key).values;
    const { rowId } = live && !isRowOf(table, key, live) ? live : key;
    const own = tracked.trackerOf(stored) ?? tracker;
    const id = await emitOne(write, { tracker: own, rowId, event: name, row: stored, given: { values, entity } });
    return write.manager.findOneOrFail(own.events.metadata.target, {
      where: { id },
      withDeleted: true,
      cache: false,
    }) as Promise<RowEvent>;
  });
}
