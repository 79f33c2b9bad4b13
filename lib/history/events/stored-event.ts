import type { EntityMetadata } from 'typeorm';
import { RowkitError } from '../../errors';
import { parseJson } from '../../codecs/codec';
import { isSqlMark, readSqlMark, type SqlMark } from '../../schema/sql-mark';
import { isObject, isPlainObject } from '../../support/collections';
import { Mark, type Values } from '../../values/encoded';
import {
  asApproximate,
  packValues,
  unpackRecorded,
  withExactForms,
  type Notes,
  type Recorded,
} from '../../values/recorded';
import { FORMAT_VERSION, STATE_EVENTS } from './row-event';

/** An event as it is read back. */
export interface StoredEvent {
  id: number;
  entity: string;
  rowId: string;
  event: string;
  time: number;
  details: Values | null;
  previous: Values | null;
  context: unknown;
  transactionId: string;
  checkpoint: Values | null;
  /** Other events of its transaction have been pruned or erased. */
  incomplete: boolean;
  format: number;
  /** What format 2 keeps beside `details`. */
  notes: Notes | undefined;
  /** Roughly how large it is. */
  bytes: number;
  /** Its columns as they were read, with JSON as text. */
  stored: Values;
}

export const JSON_FIELDS = ['details', 'previous', 'context', 'checkpoint'] as const;

/** What one of an event's JSON columns holds. Values that a trigger stored become what the library would have stored. */
export function unpackEventJson(stored: unknown, owner: EntityMetadata): Recorded {
  const recorded = unpackRecorded(stored);
  const { loaded, notes } = recorded;
  const marks = isPlainObject(stored) ? Object.entries(stored).filter(([, member]) => isSqlMark(member)) : [];
  const keyHasMarks = isObject(notes?.key) && Object.values(notes.key).some(isSqlMark);
  if (marks.length === 0 && !keyHasMarks) return recorded;
  const values = { ...(loaded as Values) };
  for (const [path, mark] of marks) values[path] = readSqlMark(mark as SqlMark, owner);
  const key = keyHasMarks ? packValues(withExactForms(unpackEventJson(notes.key, owner)) ?? {}) : notes?.key;
  return unpackRecorded(packValues(values, notes && { ...notes, key }));
}

/** Makes sense of an event's built-in columns, of which the JSON ones are still text. */
export function parseEvent(values: Values, owner: EntityMetadata): StoredEvent {
  const place = { entity: owner.name };
  const id = Number(values.id);
  const event = values.event as string;
  const format = Math.abs(Number(values.formatVersion));
  if (format > FORMAT_VERSION) {
    throw new RowkitError(
      'UNKNOWN_FORMAT',
      place,
      `Event ${id} is in format ${format}, which a later release wrote. Upgrade typeorm-rowkit.`,
    );
  }
  let bytes = 200;
  const [details, previous, context, checkpoint] = JSON_FIELDS.map((property) => {
    const text = values[property] as string | null;
    const stored = text === null ? null : parseJson(text);
    bytes += text?.length ?? 0;
    if (!(stored instanceof Mark)) return unpackEventJson(stored, owner);
    throw new RowkitError(
      'CORRUPT_VALUE',
      { ...place, property },
      `Event ${id} holds text that is not JSON. Correct or delete that event.`,
    );
  }) as [Recorded, Recorded, Recorded, Recorded];
  const rowValues = (recorded: Recorded, isFormat1: boolean): Values | null =>
    isFormat1 && isPlainObject(recorded.loaded)
      ? asApproximate(withExactForms(recorded) ?? {})
      : withExactForms(recorded);
  const isOldState = format < 2 && STATE_EVENTS.includes(event);
  return {
    id,
    entity: values.entity as string,
    rowId: values.rowId as string,
    event,
    time: Date.parse(values.triggeredOn as string),
    details: rowValues(details, isOldState),
    previous: rowValues(previous, isOldState),
    context: context.loaded,
    transactionId: values.transactionId as string,
    // A checkpoint may be later than its event, so it shows its format by having notes.
    checkpoint: rowValues(checkpoint, !checkpoint.notes),
    incomplete: Number(values.formatVersion) < 0,
    format,
    notes: details.notes && { ...details.notes, exact: undefined },
    bytes,
    stored: values,
  };
}

export function packCheckpoint(values: Values): unknown {
  return packValues(values, {});
}
