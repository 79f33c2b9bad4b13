// history/export/ streams events as a file. Its rule: it holds one page at a time, and shows only what its audience may see.
import { Readable } from 'node:stream';
import type { DataSource, EntityManager } from 'typeorm';
import { RowkitError, show } from '../../errors';
import type { Read } from '../../rows/reader';
import { checkOptions } from '../../support/options';
import type { Session } from '../../writes/core/session';
import { Audience } from '../search/audience';
import { FILTER_OPTIONS, scansFor, type EventFilter } from '../search/filter';
import { eventsInOrder } from '../search/in-order';
import { PAGE_OPTIONS, type EventScan } from '../search/pages';
import { withoutHiddenTests } from '../search/shown-filter';
import { readingSession } from '../reading/archive';
import { csvFormat } from './csv';
import { exported, type ExportedEvent } from './exported-event';

export interface ExportOptions {
  /** `'csv'`, the default, has a line for each changed property. `'ndjson'` has a line of JSON for each event. */
  format?: 'csv' | 'ndjson';
  /** What stands between the cells of CSV. Excel wants `';'` where it writes decimals with a comma. */
  delimiter?: ',' | ';';
}

interface Format {
  head: string;
  lines(event: ExportedEvent): string;
}

function formatOf({ format = 'csv', delimiter = ',' }: ExportOptions): Format {
  const refuse = (name: string, given: unknown, forms: string): never => {
    throw new RowkitError('INVALID_ARGUMENT', {}, `${name} is ${show(given)}. Give ${forms}.`);
  };
  if (![',', ';'].includes(delimiter)) refuse('delimiter', delimiter, `',' or ';'`);
  if (!['csv', 'ndjson'].includes(format)) refuse('format', format, `'csv' or 'ndjson'`);
  return format === 'csv' ? csvFormat(delimiter) : { head: '', lines: (event) => `${JSON.stringify(event)}\n` };
}

/** Streams the events of some scans. No connection is held while the stream waits for its reader. */
export function exportScans(
  session: Session,
  audience: Audience,
  scans: readonly EventScan[],
  options: ExportOptions,
): Readable {
  const format = formatOf(options);
  const read: Read = (work) => session.read(work);
  async function* parts(): AsyncGenerator<string> {
    // The head waits for the first page, so that a search which fails does so before a byte is sent.
    let { head } = format;
    for (const scan of scans) {
      for await (const page of eventsInOrder(read, scan)) {
        if (stream.destroyed) return;
        if (page.length === 0) continue;
        const events = await read((reader) => exported(reader, audience, page));
        yield head + events.map((event) => format.lines(event)).join('');
        head = '';
      }
    }
    if (head) yield head;
  }
  const stream = Readable.from(parts(), { objectMode: false });
  return stream;
}

/**
 * Streams every event that meets the filter as a file, oldest first.
 *
 * ```ts
 * await pipeline(exportEvents(dataSource, { entity: Customer, since: '2026-01-01' }), createWriteStream('customers.csv'));
 * // time,actor,actor_label,entity,key,label,event,property,from,to,context,transaction,id
 * ```
 *
 * It hides what the viewer hides. Destroy the stream to stop it.
 */
export function exportEvents(
  source: DataSource | EntityManager,
  filter: Omit<EventFilter, 'take' | 'cursor'> = {},
  options: ExportOptions = {},
): Readable {
  checkOptions(
    filter,
    'exportEvents',
    FILTER_OPTIONS.filter((name) => !PAGE_OPTIONS.includes(name)),
  );
  checkOptions(options, 'exportEvents', ['format', 'delimiter']);
  const session = readingSession(source, filter);
  const audience = new Audience(session.schema);
  return exportScans(
    session,
    audience,
    scansFor(session.schema, withoutHiddenTests(audience, filter), audience),
    options,
  );
}
