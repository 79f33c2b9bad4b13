import type { Params } from '../../dialects/params';
import { isPlainObject } from '../../support/collections';
import type { EventTable } from '../events/event-table';
import { LINK_EVENTS, STATE_EVENTS, type RowEvent } from '../events/row-event';
import { trackerOfEvent } from '../tracking/histories';
import type { Tracker } from '../tracking/tracker';
import type { Audience } from './audience';
import { TextPattern } from './text-pattern';

/** The keys that the stored format has by itself. */
const FORMAT_KEYS = ['$rowkit', '$format2', 'type', 'text', 'exact', 'relation', 'key', 'rowkit', 'user'];

/** Whether a property holds bytes. Their base64 would contain short text by chance. */
export function holdsBytes(tracker: Tracker | undefined, path: string): boolean {
  const property = tracker?.currentPath(path);
  return !!tracker?.table.columns.some((column) => column.property === property && column.kind === 'bytes');
}

/** Finds the events in which a value that people may see contains a text. */
export class TextFilter {
  private readonly pattern: TextPattern;
  private readonly names: string[];

  constructor(
    private readonly audience: Audience,
    text: unknown,
  ) {
    this.pattern = new TextPattern(text);
    const properties = audience.trackers.flatMap(({ recorded }) => recorded.map(({ property }) => property));
    this.names = [...FORMAT_KEYS, ...new Set(properties)].sort((a, b) => a.length - b.length);
  }

  /** True for every such event, and perhaps for some more. */
  sql({ sql, table }: EventTable, params: Params): string {
    return this.pattern.sql(table.dialect.search, [sql.details, sql.previous, sql.context], params, this.names);
  }

  /** Where the event has the text: in a property or in its context, and in which value. */
  find(event: RowEvent): { path: string; value: string } | undefined {
    const tracker = trackerOfEvent(this.audience.schema, event);
    const { details, previous, context } = this.audience.valuesOf(event, tracker);
    const members = (json: unknown): [string, unknown][] =>
      isPlainObject(json) ? Object.entries(json) : [['details', json]];
    let own = event.event === 'erase' ? [] : [...members(details), ...members(previous)];
    if (STATE_EVENTS.includes(event.event)) own = own.filter(([path]) => !holdsBytes(tracker, path));
    if (LINK_EVENTS.includes(event.event)) own = own.filter(([path]) => path === 'key');
    for (const [path, held] of [...own, ['context', context] as const]) {
      const value = this.pattern.findIn(held);
      if (value !== undefined) return { path, value };
    }
    return undefined;
  }
}
