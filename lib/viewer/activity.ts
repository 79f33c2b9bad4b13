import { RowkitError } from '../errors';
import { actorLabels } from '../history/search/actors';
import { scansFor } from '../history/search/filter';
import { readPage, type EventScan } from '../history/search/pages';
import { readTransactions } from '../history/search/transactions';
import { typedTransaction } from '../history/search/typed';
import type { Reader } from '../rows/reader';
import { groupBy } from '../support/collections';
import { count } from '../support/text';
import type { Address } from './address';
import { eventCards, explainShown, transactionHtml } from './events';
import { filterForm, filterOf, FILTERS } from './filters';
import { html } from './html';
import { exportButtons, exportForm, notice, NOTHING_FOUND, orProblem, pager, type View } from './page';
import type { Scope } from './scope';
import type { RowEvent } from '../history/events/row-event';

const TRANSACTIONS = 20;
/** How many events of each transaction the list shows. */
const PREVIEW = 8;
/** How many it chooses them from. */
const CANDIDATES = 64;

/** An event of each entity first, so that a deleted product is not lost among its prices. */
function previewOf(events: readonly RowEvent[]): RowEvent[] {
  const oldestFirst = events.toReversed();
  const firsts = [...groupBy(oldestFirst, ({ entity }) => entity).values()].map(([first]) => first);
  const chosen = new Set([...new Set([...firsts, ...events])].slice(0, PREVIEW));
  return oldestFirst.filter((event) => chosen.has(event));
}

/** Recent transactions, each with the first few of its events that meet the filters. */
export async function activityView(scope: Scope, reader: Reader, address: Address): Promise<View> {
  let title = 'Activity';
  const { body, status } = await orProblem(async () => {
    const [filter, cursor] = [await filterOf(scope, reader, address), address.get('cursor')];
    const page = await readTransactions(reader, scansFor(scope.schema, filter, scope), { take: TRANSACTIONS, cursor });
    const previews: RowEvent[][] = [];
    for (const { id } of page.transactions) {
      const scans = scansFor(scope.schema, { ...filter, transactionId: id }, scope);
      previews.push(previewOf((await readPage(reader, scans, { take: CANDIDATES })).events));
    }
    const explained = await explainShown(scope, reader, previews.flat());
    const actors = [filter.actor ?? []].flat().map((actor) => ({ actor: String(actor) }));
    const labels = await actorLabels(reader, [...actors, ...page.transactions]);
    if (actors.length > 0) title = `Activity of ${actors.map(({ actor }) => labels.get(actor) ?? actor).join(', ')}`;
    const byTransaction = groupBy(explained, ({ event }) => event.transactionId);
    const cards = page.transactions.flatMap(({ id, counts, ...head }, index) => {
      const [events, listed = 0] = [byTransaction.get(id), previews[index]?.length];
      const shown = Object.entries(counts).filter(([name]) => scope.trackers.some((tracker) => tracker.name === name));
      const total = shown.flatMap(([, kinds]) => Object.values(kinds)).reduce((sum, each) => sum + each, 0);
      const more =
        total > listed &&
        html`<a href="${scope.href({ transaction: id })}">The whole transaction: ${count(total, 'event')}</a>`;
      return events
        ? transactionHtml(scope, { ...head, transactionId: id, actorLabel: labels.get(head.actor) }, events, more)
        : [];
    });
    const query = address.pick(...FILTERS);
    return [
      cards.length > 0
        ? [html`<div class="tools"><div class="export">${exportButtons('filters')}</div></div>`, cards]
        : notice(NOTHING_FOUND),
      pager(scope, query, cursor, page.cursor),
    ];
  });
  return { title, status, body: [html`<h1><bdi>${title}</bdi></h1>`, filterForm(scope, address), body] };
}

export function transactionScans(scope: Scope, transactionId: string): EventScan[] {
  return scansFor(scope.schema, { entity: scope.entityFilter, transactionId });
}

export async function transactionView(scope: Scope, reader: Reader, address: Address): Promise<View> {
  const { cursor, done } = address.pick('cursor', 'done');
  let transaction = address.get('transaction') ?? '';
  const { body, status } = await orProblem(async () => {
    transaction = await typedTransaction(reader, transaction);
    const page = await readPage(reader, transactionScans(scope, transaction), { take: 100, cursor });
    const events = await explainShown(scope, reader, page.events.toReversed());
    if (events.length === 0 && !page.cursor)
      throw new RowkitError('ROW_NOT_FOUND', {}, 'There is no such transaction.');
    return [
      done &&
        html`<p class="notice success" role="status">Done. These are the changes, as history has recorded them.</p>`,
      html`<div class="tools">${exportForm(scope, { transaction })}</div>`,
      eventCards(scope, events.reverse()),
      pager(scope, { transaction }, cursor, page.cursor),
    ];
  });
  return {
    title: 'Transaction',
    status,
    body: [
      html`<p class="eyebrow">Transaction</p>
        <h1 class="code">${transaction}</h1>`,
      body,
    ],
  };
}
