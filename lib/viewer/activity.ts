import { RowkitError, show } from '../errors';
import { targetsOf } from '../history/search/change-filter';
import { scansFor, type EventFilter } from '../history/search/filter';
import { readPage, type EventPage } from '../history/search/pages';
import { readTransactions } from '../history/search/transactions';
import type { Reader } from '../rows/reader';
import { parseJson } from '../codecs/codec';
import { groupBy } from '../support/collections';
import { count } from '../support/text';
import { Mark } from '../values/encoded';
import { href, type Address } from './address';
import { EVENT_KINDS, eventCards, explainShown, kindName, transactionHtml } from './events';
import { html, type Html } from './html';
import { choice, entityNames, field, notice, orProblem, pager, type View } from './page';
import type { Scope } from './scope';

const TRANSACTIONS = 20;
/** How many events of each transaction the list shows. */
const PREVIEW = 8;
const FILTERS = ['actor', 'in', 'event', 'since', 'until', 'changed', 'from', 'to'];

/** What a typed value may mean for a column: `null`, JSON, or the text itself. */
function typedValue(text: string | undefined, isJson: boolean): unknown {
  if (text === undefined || text === 'null') return text && null;
  const parsed = isJson ? parseJson(text) : text;
  return parsed instanceof Mark ? text : parsed;
}

/** Only entities that show the property are searched for it, so that a search cannot test a hidden value. */
function filterOf(scope: Scope, address: Address): EventFilter {
  const { actor, event, since, until, changed, from, to, in: entity } = address.pick(...FILTERS);
  const named = entity === undefined ? scope.trackers : [scope.find(entity)];
  const filter = { actor, event, since, until };
  if (changed === undefined) return { ...filter, entity: named.map(({ metadata }) => metadata.target), from, to };
  const open = named.filter((tracker) => {
    const targets = targetsOf(tracker, changed);
    return targets.length > 0 && targets.every(({ column }) => scope.showsColumn(tracker.table, column));
  });
  if (open.length === 0)
    throw new RowkitError('UNKNOWN_PROPERTY', {}, `There is no property ${show(changed)} that can be searched.`);
  const isJson = open.some((tracker) =>
    targetsOf(tracker, changed).some(
      ({ column }) =>
        column.exact.type === 'json' ||
        column.isArray ||
        column.kind === 'boolean' ||
        ['simple-array', 'set', 'year'].includes(String(column.metadata.type)),
    ),
  );
  return {
    ...filter,
    entity: open.map(({ metadata }) => metadata.target),
    changed,
    from: typedValue(from, isJson),
    to: typedValue(to, isJson),
  };
}

function filterForm(scope: Scope, address: Address): Html {
  const { actor, event, since, until, changed, from, to, in: entity } = address.pick(...FILTERS);
  const kinds = [...new Set([...EVENT_KINDS, ...(event ? [event] : [])])].map(
    (kind) => [kind, kindName(kind)] as const,
  );
  return html`<form class="card filters" aria-label="Filters">
    <div class="row">
      ${field('Actor', 'actor', actor, 'Anyone')}
      ${choice('Entity', 'in', entity, [['', 'All'], ...entityNames(scope)])}
      ${choice('Event', 'event', event, [['', 'All'], ...kinds])} ${field('Since', 'since', since, '2d or 2026-05-29')}
      ${field('Until', 'until', until, 'Now')}
    </div>
    <div class="actions">
      <details ${(changed ?? from ?? to) !== undefined && html`open`}>
        <summary>By a changed property</summary>
        <div class="row">
          ${field('Property', 'changed', changed, 'status')} ${field('From', 'from', from, 'Any value')}
          ${field('To', 'to', to, 'Any value')}
        </div>
      </details>
      <div class="buttons">
        ${FILTERS.some((name) => address.get(name)) && html`<a href="?">Clear</a>`}<button class="primary">
          Filter
        </button>
      </div>
    </div>
  </form>`;
}

/** Recent transactions, each with the first few of its events that meet the filters. */
export async function activityView(scope: Scope, reader: Reader, address: Address): Promise<View> {
  const { body, status } = await orProblem(async () => {
    const [filter, cursor] = [filterOf(scope, address), address.get('cursor')];
    const page = await readTransactions(reader, scansFor(scope.schema, filter), { take: TRANSACTIONS, cursor });
    const previews: EventPage[] = [];
    for (const { id } of page.transactions)
      previews.push(
        await readPage(reader, scansFor(scope.schema, { ...filter, transactionId: id }), { take: PREVIEW }),
      );
    const explained = await explainShown(
      scope,
      reader,
      previews.flatMap(({ events }) => events.toReversed()),
    );
    const byTransaction = groupBy(explained, ({ event }) => event.transactionId);
    const cards = page.transactions.flatMap(({ id, counts, ...head }, index) => {
      const [events, listed = 0] = [byTransaction.get(id), previews[index]?.events.length];
      const shown = Object.entries(counts).filter(([name]) => scope.trackers.some((tracker) => tracker.name === name));
      const total = shown.flatMap(([, kinds]) => Object.values(kinds)).reduce((sum, each) => sum + each, 0);
      const more =
        total > listed &&
        html`<a href="${href({ transaction: id })}">The whole transaction: ${count(total, 'event')}</a>`;
      return events ? transactionHtml(scope, { ...head, transactionId: id }, events, more) : [];
    });
    return [
      cards.length > 0 ? cards : notice('Nothing has been recorded that meets these filters.'),
      pager(address.pick(...FILTERS), cursor, page.cursor),
    ];
  });
  return { title: 'Activity', status, body: [html`<h1>Activity</h1>`, filterForm(scope, address), body] };
}

export async function transactionView(scope: Scope, reader: Reader, address: Address): Promise<View> {
  const { transaction, cursor } = address.pick('transaction', 'cursor');
  const { body, status } = await orProblem(async () => {
    const scans = scansFor(scope.schema, {
      entity: scope.trackers.map(({ metadata }) => metadata.target),
      transactionId: transaction,
    });
    const page = await readPage(reader, scans, { take: 100, cursor });
    const events = await explainShown(scope, reader, page.events.toReversed());
    if (events.length === 0 && !page.cursor)
      throw new RowkitError('ROW_NOT_FOUND', {}, 'There is no such transaction.');
    return [eventCards(scope, events.reverse()), pager({ transaction }, cursor, page.cursor)];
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
