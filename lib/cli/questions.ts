import { RowkitError, show } from '../errors';
import type { RowEvent } from '../history/events/row-event';
import type { EventFilter } from '../history/search/filter';
import type { EventPage, PageOptions } from '../history/search/pages';
import { searchEvents, searchTransactions } from '../history/search/search';
import { parseKey } from '../history/tracking/row-key';
import { jsonOrText, timeOf } from './arguments';
import type { WithRelations } from './changes';
import type { Report } from './report';
import { safe } from './terminal';
import { stateLines, timeline, transactionLines } from './timeline';
import type { Workspace } from './workspace';

export interface SearchFlags {
  entity?: string[];

  event?: string[];
  transaction?: string;
  since?: string;
  until?: string;
  context?: Record<string, unknown>;
  changed?: string;
  from?: string;
  to?: string;
  limit?: number;
  cursor?: string;
}

const PAGE = 1000;

function filterOf({ flags: { actor } }: Workspace, flags: SearchFlags): EventFilter {
  const { entity, event, transaction, since, until, context, changed, from, to, limit, cursor } = flags;
  return {
    entity,
    actor,
    event,
    transactionId: transaction,
    since: since === undefined ? undefined : timeOf('--since', since),
    until: until === undefined ? undefined : timeOf('--until', until),
    context,
    changed,
    from: from === undefined ? undefined : jsonOrText(from),
    to: to === undefined ? undefined : jsonOrText(to),
    take: limit,
    cursor,
  };
}

/** Up to `limit` of the latest events that `read` pages through, oldest first. */
async function latestEvents(read: (page: PageOptions) => Promise<EventPage>, limit = Infinity): Promise<RowEvent[]> {
  const events: RowEvent[] = [];
  let cursor: string | undefined;
  do {
    const page = await read({ take: Math.min(PAGE, limit - events.length), cursor });
    events.push(...page.events);
    ({ cursor } = page);
  } while (cursor !== undefined && events.length < limit);
  return events.reverse();
}

function moreLines(cursor: string | undefined): string[] {
  return cursor === undefined ? [] : ['', `For older ones, add --cursor ${cursor}`];
}

export async function log(
  workspace: Workspace,
  entity: string,
  key: string,
  options: WithRelations & { limit?: number },
): Promise<Report> {
  const { name, table, history } = workspace.target(entity);
  const { limit, with: relations } = options;
  const row = parseKey(table, key);
  const events = relations
    ? await latestEvents((page) => history.timeline(row, { ...page, relations }), limit)
    : (await history.events(row, { order: { id: 'DESC' }, take: limit })).reverse();
  return {
    json: events,
    lines: events.length > 0 ? timeline(events, { namesRows: !!relations }) : [`${name} ${safe(key)} has no events.`],
  };
}

export async function state(
  workspace: Workspace,
  entity: string,
  key: string,
  options: WithRelations & { at?: string },
): Promise<Report> {
  const { name, table, history } = workspace.target(entity);
  const { at, with: relations } = options;
  const found = await history.stateAt(parseKey(table, key), timeOf('--at', at ?? '9999-12-31'), { relations });
  const absent = at === undefined ? 'does not exist now' : `did not exist at ${safe(at)}`;
  return {
    json: found,
    lines: found ? stateLines(found) : [`${name} ${safe(key)} ${absent}, as far as its history says.`],
  };
}

export async function search(workspace: Workspace, flags: SearchFlags): Promise<Report> {
  const page = await searchEvents(workspace.dataSource, filterOf(workspace, flags));
  const lines = page.events.length > 0 ? timeline(page.events, { namesRows: true }) : ['No event meets these filters.'];
  return { json: page, lines: [...lines, ...moreLines(page.cursor)] };
}

export async function transactions(workspace: Workspace, flags: SearchFlags): Promise<Report> {
  const page = await searchTransactions(workspace.dataSource, filterOf(workspace, flags));
  const lines =
    page.transactions.length > 0
      ? page.transactions.flatMap(transactionLines)
      : ['No transaction meets these filters.'];
  return { json: page, lines: [...lines, ...moreLines(page.cursor)] };
}

export async function showTransaction({ dataSource }: Workspace, transactionId: string): Promise<Report> {
  const events = await latestEvents((page) => searchEvents(dataSource, { ...page, transactionId }));
  if (events.length > 0) return { json: events, lines: timeline(events, { namesRows: true }) };
  throw new RowkitError(
    'TRANSACTION_NOT_FOUND',
    {},
    `No event belongs to the transaction ${show(transactionId)}. Check the id.`,
  );
}
