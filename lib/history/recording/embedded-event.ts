import { Column } from '../../schema/column';
import type { EventColumn } from '../../dialects/with-event';
import { Tracker } from '../tracking/tracker';
import type { EmbeddedEvent } from '../../writes/core/observer';
import { REDACTED } from '../../values/encoded';
import { Write } from '../../writes/core/write';
import { type EventContext, currentContext, mergeContexts } from '../tracking/context';
import { storedAuthor, askSubscriber } from './author';
import { FORMAT_VERSION } from '../events/row-event';
import { sampleForCheckpoint } from './checkpoints';

/** The form in which SQL can write the column's values just as `ExactCodec` reads them. */
function formOf(column: Column): EventColumn['form'] | undefined {
  const { kind, codec, exact, isArray, metadata } = column;
  if (isArray || codec.isSufficient || codec.holdsJson || column.isExternal) return undefined;
  if (exact.type === 'timestamptz') return codec.holdsTime?.dateOnly ? undefined : 'timestamptz';
  if (codec.holdsTime) return undefined;
  if (kind === 'instant') return 'timestamp';
  if (kind === 'integer' || kind === 'bigint' || kind === 'decimal' || kind === 'boolean' || kind === 'date')
    return kind;
  const isWords = /enum$/.test(String(metadata.type)) && metadata.enum?.every((member) => typeof member === 'string');
  return kind === 'text' || kind === 'uuid' || isWords ? 'text' : undefined;
}

const PROBES = ['1800-01-01', '2030-01-01', '2030-07-01'].map((day) => Date.parse(day));

/** A zoneless time is recorded as the instant that this process loads from it, which SQL can tell only in UTC. */
const isInUtc = (): boolean => PROBES.every((time) => new Date(time).getTimezoneOffset() === 0);

/** Whether the event table can fill in all its added columns by itself, or from the row. */
function needsNoValues({ events, backLink }: Tracker): boolean {
  const isLeftToDatabase = (column: Column): boolean => {
    const { isDiscriminator, isVersion, generationStrategy } = column.metadata;
    return !isDiscriminator && !isVersion && generationStrategy !== 'uuid' && !column.converter?.now;
  };
  const { details, previous } = events.column;
  return (
    [details, previous].every(({ metadata }) => metadata.type === 'jsonb') &&
    events.added.every((column) => backLink.some(([link]) => link === column) || isLeftToDatabase(column))
  );
}

/** The SQL counterpart of `wholeEvent` and `updateEvent`, for a statement that has `params` of its own. */
export function embeddedEvent(
  tracker: Tracker,
  given: 'new rows' | readonly Column[],
  params: number,
): EmbeddedEvent | undefined {
  const { table, events, recorded, backLink } = tracker;
  const describe = (column: Column): EventColumn | undefined => {
    const [form, { sql, property, metadata, isAutomatic }] = [formOf(column), column];
    const shownAs = tracker.redacts(column) ? JSON.stringify(REDACTED) : undefined;
    return form && (given === 'new rows' || !metadata.isDeleteDate)
      ? { sql, property, form, metadata, shownAs, counts: !isAutomatic }
      : undefined;
  };
  const [keyColumn] = table.keys as [Column];
  const isWritten = (column: Column): boolean =>
    given === 'new rows' ||
    (column !== keyColumn && (!!column.metadata.asExpression || given.some(({ sql }) => sql === column.sql)));
  // A trigger of the app's often keeps a time up to date.
  const mayBeKept = (column: Column): boolean =>
    describe(column)?.form === 'timestamptz' || (describe(column)?.form === 'timestamp' && isInUtc());
  const columns = recorded.filter((column) => isWritten(column) || mayBeKept(column));
  const expected = columns.flatMap((column) => describe(column) ?? []);
  const key = describe(keyColumn);
  if (!key || !['text', 'integer', 'bigint'].includes(key.form) || !needsNoValues(tracker)) return undefined;
  if (expected.length < columns.length || !expected.some(({ counts }) => counts)) return undefined;

  const { sql } = events;
  const { names, time } = table.dialect;
  const bound = (['entity', 'actor', 'context', 'transactionId'] as const).map((name, index): [string, string] => [
    sql[name],
    names.placeholder(params + index),
  ]);
  const needsUtc = expected.some(({ form }) => form === 'timestamp');
  const valuesWith = (write: Write, global: EventContext): unknown[] | undefined => {
    const ambient = currentContext();
    if (ambient?.paused ?? ambient?.undoes) return undefined;
    const { actor, context } = storedAuthor(mergeContexts(global, ambient), {});
    return [tracker.name, actor, context, write.transaction.id];
  };
  return {
    parts: {
      key,
      expected,
      others: recorded
        .filter((column) => column !== keyColumn && !columns.includes(column))
        .map((column) => column.sql),
      into: events.table.sql,
      fields: {
        rowId: sql.rowId,
        details: sql.details,
        previous: sql.previous,
        given: [
          ...bound,
          [sql.event, given === 'new rows' ? `'insert'` : `'update'`],
          [sql.formatVersion, String(FORMAT_VERSION)],
          [sql.triggeredOn, time.now(events.column.triggeredOn.metadata)],
        ],
      },
      links: backLink.map(([link, own]) => [link.sql, own.sql]),
    },
    // An author that cannot be had is no error unless there is an event, which only the general way can tell beforehand.
    values(write) {
      if (currentContext()?.paused || (needsUtc && !isInUtc())) return undefined;
      try {
        const global = askSubscriber(write.schema.dataSource);
        if (!(global instanceof Promise)) return valuesWith(write, global);
        return global.then((known) => valuesWith(write, known)).catch(() => undefined);
      } catch {
        return undefined;
      }
    },
    written: (write, rowId) => sampleForCheckpoint(write, tracker, rowId),
  };
}
