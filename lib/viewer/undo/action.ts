// viewer/undo/ is the only part of the viewer that writes. Its rule: it does what its preview showed, or nothing.
import { createHash } from 'node:crypto';
import type { EntityManager } from 'typeorm';
import type { Actor } from '../../connection/options';
import { RowkitError } from '../../errors';
import type { RowEvent } from '../../history/events/row-event';
import { historyOf } from '../../history/history';
import { scansFor } from '../../history/search/filter';
import { eventsInOrder } from '../../history/search/in-order';
import type { Explained } from '../../history/search/describe';
import { typedTransaction } from '../../history/search/typed';
import { withEventContext } from '../../history/tracking/context';
import { trackerOfEvent } from '../../history/tracking/histories';
import { findKey } from '../../history/tracking/row-ids';
import { eventsAbout } from '../../history/reading/row-classes';
import { withEventsOf } from '../../history/undo/preview';
import { undoTransaction } from '../../history/undo/undo';
import type { Reader } from '../../rows/reader';
import { isPlainObject } from '../../support/collections';
import { typedTime } from '../../support/typed-time';
import type { Address, Query } from '../address';
import { explainShown } from '../events';
import { html, type Content } from '../html';
import { headingHtml } from '../row';
import type { Scope } from '../scope';
import { subjectOf } from '../subject';
import { timeHtml } from '../values';

/** An undo or a restore that an address asks for. */
export interface Action {
  verb: 'Undo' | 'Restore';
  heading: Content;
  /** Where Cancel leads. */
  back: Query;
  /** With `partly`, it leaves what history cannot bring back. */
  run(manager: EntityManager, partly: boolean): Promise<unknown>;
}

/** What an action has changed, or would. */
export interface Outcome {
  transactionId: string;
  shown: Explained[];
  total: number;
  /** The same for two runs that overwrite the same values. */
  digest: string;
}

/** The rows have changed since the preview. */
export class PreviewOutdated extends Error {}

const SHOWN_EVENTS = 200;

async function undoOf(scope: Scope, reader: Reader, typed: string): Promise<Action> {
  const transactionId = await typedTransaction(reader, typed);
  for (const scan of scope.isLimited ? scansFor(scope.schema, { transactionId }) : []) {
    for await (const page of eventsInOrder((work) => work(reader), scan)) {
      if ((await eventsAbout(reader, scope.trackers, page)).size === page.length) continue;
      throw new RowkitError(
        'INVALID_ARGUMENT',
        {},
        'This transaction also changed rows that this viewer does not show, so it cannot be undone here.',
      );
    }
  }
  return {
    verb: 'Undo',
    heading: html`<p class="eyebrow">Undo the transaction</p>
      <h1 class="code">${transactionId}</h1>`,
    back: { transaction: transactionId },
    run: (manager, partly) =>
      undoTransaction(manager, transactionId, { skipUnrecorded: partly, files: partly ? 'leave' : 'refuse' }),
  };
}

async function restoreOf(scope: Scope, reader: Reader, address: Address): Promise<Action> {
  const subject = await subjectOf(scope, reader, address);
  const { tracked, rowId, chosen, query } = subject;
  const when = typedTime('The time', address.get('at') ?? '', scope.zone, 'end of second');
  const key = await findKey(reader, tracked.tracker, rowId);
  if (!key) throw new RowkitError('ROW_NOT_FOUND', {}, "History no longer has this row's key.");
  const relations = address.list('with') ? chosen : [];
  const { target } = tracked.tracker.metadata;
  const row = tracked.table.keys.map((column) => column.inflate(key.values[column.path] ?? null));
  return {
    verb: 'Restore',
    heading: html`${headingHtml(subject)}
      <p>
        Restore ${relations.length > 0 ? `this row and its ${relations.join(', ')}` : 'this row'} to
        ${timeHtml(scope, when)}.
      </p>`,
    back: { ...query, with: undefined, view: 'state', at: when.toISOString() },
    run: (manager, partly) =>
      historyOf(manager, target).revert(row, when, { relations, files: partly ? 'leave' : 'refuse' }),
  };
}

export function actionOf(scope: Scope, address: Address): Promise<Action> {
  const transaction = address.get('undo');
  return scope.session.read((reader) =>
    transaction ? undoOf(scope, reader, transaction) : restoreOf(scope, reader, address),
  );
}

/**
 * Stands for what the events overwrite. New values and new rows are left out, since a hook may make them from the clock or a
 * sequence. So are hidden values, which could be guessed from it.
 */
function digestOf(scope: Scope, events: readonly RowEvent[]): string {
  const overwritten = new Map<string, unknown>();
  const created = new Set<string>();
  for (const event of events) {
    const tracker = trackerOfEvent(scope.schema, event);
    const row = JSON.stringify([event.entity, event.rowId]);
    if (event.event === 'insert') created.add(row);
    const { details, previous } = scope.valuesOf(event, tracker);
    const old =
      event.event === 'delete'
        ? details
        : ['link', 'unlink'].includes(event.event)
          ? { [JSON.stringify(details)]: event.event }
          : previous;
    if (created.has(row) || !tracker || !scope.showsRow({ tracker }) || !isPlainObject(old)) continue;
    for (const [path, value] of Object.entries(old))
      if (!overwritten.has(row + path) && !tracker.table.find(path)?.isAutomatic) overwritten.set(row + path, value);
  }
  const entries = Array.from(overwritten, (entry) => JSON.stringify(entry)).sort();
  return createHash('sha256').update(`${created.size} ${entries.join()}`).digest('hex');
}

/** Runs the action. Without `expected`, the digest of its preview, that is a dry run. */
export function perform(
  scope: Scope,
  action: Action,
  { actor, reason, partly, expected }: { actor: Actor; reason?: string; partly: boolean; expected?: string },
): Promise<Outcome> {
  const context = { action: action.verb.toLowerCase(), reason };
  return withEventContext({ actor, context }, () =>
    scope.session.write(
      async (write) => {
        const [, events] = await withEventsOf(write, () => action.run(write.manager, partly));
        const digest = digestOf(scope, events);
        if (expected !== undefined && digest !== expected) throw new PreviewOutdated();
        const shown = expected === undefined ? await explainShown(scope, write, events.slice(0, SHOWN_EVENTS)) : [];
        return { transactionId: write.transaction.id, shown, total: events.length, digest };
      },
      { dryRun: expected === undefined },
    ),
  );
}

export const isCut = ({ total }: Outcome): boolean => total > SHOWN_EVENTS;
