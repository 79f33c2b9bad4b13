import { setTimeout as sleep } from 'node:timers/promises';
import { RowkitError, show } from '../errors';
import { Feed, storeOf } from '../feed/feed';
import { sequenceAll } from '../feed/sequencer';
import { count } from '../support/text';
import { wordingFor } from './questions';
import { confirmable, NOTHING, type Confirmable, type Report } from './report';
import { safe, toJsonText, write } from './terminal';
import { timeline } from './timeline';
import type { Workspace } from './workspace';

const POLL_MILLISECONDS = 500;
const FAILING = 1;

export interface FeedFlags {
  eventEntity?: string;
}

export function feedIn({ dataSource }: Workspace, { eventEntity }: FeedFlags): Feed {
  return new Feed(() => storeOf(dataSource, eventEntity));
}

export function positionOf(text: string): number {
  if (/^\s*\d{1,15}\s*$/.test(text)) return Number(text);
  throw new RowkitError('INVALID_ARGUMENT', {}, `${show(text)} is not a position. Give a whole number of 0 or more.`);
}

/** Prints events as they commit, until Ctrl-C. It is no named consumer, so it holds nothing back. */
export async function tail(
  workspace: Workspace,
  flags: FeedFlags & { after?: number; entity?: string[] },
): Promise<Report> {
  const { signal, dataSource, flags: common } = workspace;
  const feed = feedIn(workspace, flags);
  let after = flags.after ?? (await sequenceAll(storeOf(dataSource, flags.eventEntity), signal));
  for (let isRead = true; isRead && !signal.aborted;) {
    const { events, position } = await feed.read({ after, entity: flags.entity, take: 500 });
    after = position;
    const wording = common.json || events.length === 0 ? undefined : await wordingFor(workspace, events);
    const lines = events.map((event) =>
      wording
        ? `${event.position}  ${timeline([event], wording, { namesRows: true }).join('\n')}\n`
        : toJsonText(event),
    );
    if (lines.length > 0) isRead = await write(Buffer.from(`${lines.join('\n')}\n`));
    else await sleep(POLL_MILLISECONDS, undefined, { signal }).catch(() => undefined);
  }
  return { lines: [], json: NOTHING };
}

export async function status(workspace: Workspace, flags: FeedFlags): Promise<Report> {
  const result = await feedIn(workspace, flags).status();
  const lines = result.consumers.flatMap(({ name, position, behind, running, error }) => [
    `  ${safe(name)}: at ${position}, ${count(behind, 'event')} behind, ${running ? 'running' : 'not running'}`,
    ...(error === null ? [] : [`    failing: ${safe(error)}`]),
  ]);
  return {
    json: result,
    lines: [`The feed is at position ${result.position}.`, ...(lines.length > 0 ? lines : ['It has no consumers.'])],
    exitCode: result.consumers.some(({ error }) => error !== null) ? FAILING : 0,
  };
}

async function consumerOf(feed: Feed, name: string): Promise<{ position: number; behind: number }> {
  const { consumers } = await feed.status();
  const own = consumers.find((consumer) => consumer.name === name);
  if (own) return own;
  throw new RowkitError('INVALID_ARGUMENT', {}, `The feed has no consumer ${show(name)}. \`rowkit feed\` lists them.`);
}

export async function rewind(
  workspace: Workspace,
  name: string,
  to: number,
  flags: FeedFlags & Confirmable,
): Promise<Report> {
  const feed = feedIn(workspace, flags);
  const { position: from } = await consumerOf(feed, name);
  if (flags.yes) await feed.rewind(name, to);
  return confirmable(
    flags.yes,
    [
      `${flags.yes ? 'Moved' : 'Would move'} ${safe(name)} from position ${from} to ${to}.`,
      ...(to < from
        ? ['It does not get events that have been pruned. If there are any, fill its copy from the rows.']
        : []),
    ],
    { from, to },
  );
}

export async function remove(workspace: Workspace, name: string, flags: FeedFlags & Confirmable): Promise<Report> {
  const feed = feedIn(workspace, flags);
  const { behind } = await consumerOf(feed, name);
  if (flags.yes) await feed.remove(name);
  return confirmable(
    flags.yes,
    [`${flags.yes ? 'Removed' : 'Would remove'} ${safe(name)}, which is ${count(behind, 'event')} behind.`],
    { behind },
  );
}
