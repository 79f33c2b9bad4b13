import { AUTOMATIC_EVENTS, LINK_EVENTS, type RowEvent } from '../history/events/row-event';
import { explainEvents, type Explained } from '../history/search/describe';
import type { Mention } from '../history/search/labels';
import type { Reader } from '../rows/reader';
import { isNil, isPlainObject, runsOf } from '../support/collections';
import { count, shortened } from '../support/text';
import { differencesHtml, rowLink, shownOnly, updateHtml } from './differences';
import { html, type Content, type Html } from './html';
import type { Scope } from './scope';
import { timeHtml, valueHtml } from './values';
import { EVENT_NAMES, shortTransactionId } from '../history/search/typed';

const TONES = new Map(
  Object.entries({
    good: ['insert', 'restore', 'link'],
    bad: ['delete', 'soft_delete', 'unlink', 'erase'],
    info: ['update'],
    plain: ['snapshot'],
  }).flatMap(([tone, events]) => events.map((event) => [event, tone])),
);

/** Whether the values of a whole row are `open` at first. */
type Folding = 'open' | 'folded';

/** Those of the events that the viewer may show, explained. The two sides of a link are shown once. */
export async function explainShown(scope: Scope, reader: Reader, events: readonly RowEvent[]): Promise<Explained[]> {
  const links = new Set<string>();
  return (await explainEvents(reader, events, scope)).filter(({ event, row, differences }) => {
    if (!row?.tracker || !scope.showsRow(row)) return false;
    if (!LINK_EVENTS.includes(event.event)) return true;
    const [link] = shownOnly(scope, row.tracker, differences);
    const other = link?.relation?.from ?? link?.relation?.to;
    const [own, theirs] = [row, other].map((each) => `${each?.table.name} ${each?.rowId}`);
    const name = (first?: string, second?: string): string =>
      JSON.stringify([event.transactionId, event.event, first, second]);
    if (!link || links.delete(name(theirs, own))) return false;
    return links.add(name(own, theirs));
  });
}

function bodyHtml(scope: Scope, { event, differences }: Explained, { table }: Mention, folding: Folding): Content {
  if (!AUTOMATIC_EVENTS.includes(event.event)) {
    const details = event.event === 'erase' ? event.details : scope.mask(event.details);
    const entries: [string, unknown][] = isPlainObject(details) ? Object.entries(details) : [['details', details]];
    return (
      details !== null &&
      html`<dl class="fields">
        ${entries.map(
          ([name, value]) =>
            html`<dt>${name}</dt>
              <dd>${valueHtml(value)}</dd>`,
        )}
      </dl>`
    );
  }
  if (!['insert', 'delete', 'snapshot'].includes(event.event)) return updateHtml(scope, table, differences);
  const values = differencesHtml(scope, table, differences, event.event === 'delete' ? 'from' : 'to');
  return (
    differences.length > 0 &&
    html`<details class="whole" ${folding === 'open' && html`open`}>
      <summary>${count(differences.length, 'value')}</summary>
      ${values}
    </details>`
  );
}

function eventHtml(scope: Scope, explained: Explained, folding: Folding): Content {
  const { event, row } = explained;
  if (!row) return undefined;
  return html`<li class="event">
    <h3>
      <span class="badge ${TONES.get(event.event) ?? 'custom'}"
        >${shortened(EVENT_NAMES.get(event.event) ?? event.event, 40)}</span
      >
      <span class="entity">${row.tracker?.metadata.name}</span> ${rowLink(scope, row)}
    </h3>
    ${bodyHtml(scope, explained, row, folding)}
  </li>`;
}

export function eventListHtml(scope: Scope, events: readonly Explained[], folding: Folding = 'folded'): Html {
  return html`<ol class="events">
    ${events.map((each) => eventHtml(scope, each, folding))}
  </ol>`;
}

function contextHtml(scope: Scope, context: unknown): Content {
  const masked = scope.mask(context);
  const entries: [string, unknown][] = isPlainObject(masked) ? Object.entries(masked) : [['context', masked]];
  const chips = entries
    .slice(0, 12)
    .map(([name, value]) => html`<li><span class="quiet">${shortened(name, 40)}</span> ${valueHtml(value)}</li>`);
  return (
    !isNil(context) &&
    chips.length > 0 &&
    html`<ul class="context">
      ${chips}
    </ul>`
  );
}

type Head = Pick<RowEvent, 'actor' | 'context' | 'triggeredOn' | 'transactionId'> & Pick<Explained, 'actorLabel'>;

/** Some events of one transaction, oldest first, with who made it and when. */
export function transactionHtml(scope: Scope, head: Head, events: readonly Explained[], footer?: Content): Html {
  const { actor, actorLabel, context, triggeredOn, transactionId } = head;
  const isUndoable = events.some(({ event }) => AUTOMATIC_EVENTS.includes(event.event) && event.event !== 'snapshot');
  const who =
    actor === null
      ? html`<span class="quiet">No actor</span>`
      : html`<a href="${scope.href({ actor })}"><bdi>${shortened(actorLabel ?? actor, 80)}</bdi></a>`;
  const undo =
    scope.mayUndo &&
    isUndoable &&
    html`<a class="undo" rel="nofollow" href="${scope.href({ undo: transactionId })}">Undo…</a>`;
  return html`<article class="card">
    <header>
      <h2>${who}</h2>
      ${timeHtml(scope, triggeredOn)}
      <a class="id" href="${scope.href({ transaction: transactionId })}"
        ><span class="sr">Transaction </span>${shortTransactionId(transactionId)}</a
      >
      ${contextHtml(scope, context)}
    </header>
    ${eventListHtml(scope, events)} ${(footer || undo) && html`<footer>${footer}${undo}</footer>`}
  </article>`;
}

/** A page of events, newest first, in a card for each run of one transaction and actor. */
export function eventCards(scope: Scope, events: readonly Explained[], footer?: (latest: RowEvent) => Content): Html[] {
  return runsOf(events, ({ event }) => `${event.transactionId} ${event.actor}`).map((run) => {
    const { event, actorLabel } = run[0] as Explained;
    const { actor, context, triggeredOn, transactionId } = event;
    return transactionHtml(
      scope,
      { actor, actorLabel, context, triggeredOn, transactionId },
      run.toReversed(),
      footer?.(event),
    );
  });
}
