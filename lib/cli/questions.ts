import { RowkitError, show } from '../errors';
import type { RowEvent } from '../history/events/row-event';
import type { EventFilter } from '../history/search/filter';
import type { EventPage, PageOptions } from '../history/search/pages';
import { searchEvents, searchTransactions } from '../history/search/search';
import { typedValue } from './arguments';
import type { WithRelations } from './changes';
import type { Report } from './report';
import { safe } from './terminal';
import { stateLines, timeline, transactionLines, type Wording } from './timeline';
import type { Workspace } from './workspace';
import { actorLabels } from '../history/search/actors';
import { NothingToFind, typedEvent, typedFilter, typedProperty } from '../history/search/typed';
import { isNow } from '../support/typed-time';

export interface SearchFlags {
  entity?: string[];
  text?: string;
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

export async function filterOf(workspace: Workspace, flags: SearchFlags): Promise<EventFilter> {
  const { entity, event, transaction, since, until, text, context, changed, from, to, limit, cursor } = flags;
  const typed = { actor: workspace.flags.actor, transaction, since, until };
  return {
    ...(await workspace.read((reader) => typedFilter(reader, typed, workspace.zone, (name) => `--${name}`))),
    archive: workspace.archive,
    entity,
    event: event?.map(typedEvent),
    text,
    context,
    changed:
      changed &&
      typedProperty(
        workspace.targets(entity ?? []).map(({ tracked }) => tracked.tracker),
        changed,
      ),
    from: from === undefined ? undefined : typedValue(from),
    to: to === undefined ? undefined : typedValue(to),
    take: limit,
    cursor,
  };
}

export async function wordingFor(workspace: Workspace, events: readonly Pick<RowEvent, 'actor'>[]): Promise<Wording> {
  return { zone: workspace.zone, actors: await workspace.read((reader) => actorLabels(reader, events)) };
}

/** A filter that can match nothing is no error, but the report says why. */
async function orReason(list: 'events' | 'transactions', work: () => Promise<Report>): Promise<Report> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof NothingToFind)) throw error;
    const { message: reason } = error;
    return { json: { [list]: [], reason }, lines: [`No ${list.slice(0, -1)} meets these filters. ${safe(reason)}`] };
  }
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
  const target = workspace.target(entity);
  const { name, history } = target;
  const { limit, with: relations } = options;
  const row = await workspace.key(target, key);
  const events = relations
    ? await latestEvents((page) => history.timeline(row, { ...page, relations }), limit)
    : (await history.events(row, { order: { id: 'DESC' }, take: limit })).reverse();
  return {
    json: events,
    lines:
      events.length > 0
        ? timeline(events, await wordingFor(workspace, events), { namesRows: !!relations })
        : [`${name} ${safe(key)} has no events.`],
  };
}

export async function state(
  workspace: Workspace,
  entity: string,
  key: string,
  options: WithRelations & { at?: string },
): Promise<Report> {
  const target = workspace.target(entity);
  const { name, history } = target;
  const { at, with: relations } = options;
  const found = await history.stateAt(
    await workspace.key(target, key),
    workspace.time('--at', at === undefined || isNow(at) ? '9999-12-30' : at),
    { relations },
  );
  const absent = at === undefined ? 'does not exist now' : `did not exist at ${safe(at)}`;
  return {
    json: found,
    lines: found ? stateLines(found) : [`${name} ${safe(key)} ${absent}, as far as its history says.`],
  };
}

export function search(workspace: Workspace, flags: SearchFlags): Promise<Report> {
  return orReason('events', async () => {
    const page = await searchEvents(workspace.dataSource, await filterOf(workspace, flags));
    const lines = timeline(page.events, await wordingFor(workspace, page.events), { namesRows: true });
    return {
      json: page,
      lines: [...(lines.length > 0 ? lines : ['No event meets these filters.']), ...moreLines(page.cursor)],
    };
  });
}

export function transactions(workspace: Workspace, flags: SearchFlags): Promise<Report> {
  return orReason('transactions', async () => {
    const page = await searchTransactions(workspace.dataSource, await filterOf(workspace, flags));
    const wording = await wordingFor(workspace, page.transactions);
    const lines = page.transactions.flatMap((each) => transactionLines(each, wording));
    return {
      json: page,
      lines: [...(lines.length > 0 ? lines : ['No transaction meets these filters.']), ...moreLines(page.cursor)],
    };
  });
}

export async function showTransaction(workspace: Workspace, typed: string): Promise<Report> {
  const transactionId = await workspace.transaction(typed);
  const events = await latestEvents((page) =>
    searchEvents(workspace.dataSource, { ...page, transactionId, archive: workspace.archive }),
  );
  if (events.length > 0)
    return { json: events, lines: timeline(events, await wordingFor(workspace, events), { namesRows: true }) };
  throw new RowkitError(
    'TRANSACTION_NOT_FOUND',
    {},
    `No event belongs to the transaction ${show(transactionId)}. Check the id.`,
  );
}
