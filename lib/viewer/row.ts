import type { RowEvent } from '../history/events/row-event';
import { nameOf } from '../history/search/guesses';
import { readPage } from '../history/search/pages';
import type { Reader } from '../rows/reader';
import { shortened } from '../support/text';
import type { Address, Query } from './address';
import { rowLink, titleOf } from './differences';
import { eventCards, explainShown } from './events';
import { html, type Content, type Html } from './html';
import { exportForm, field, hiddenFields, orProblem, pager, type View } from './page';
import { comparisonHtml, stateHtml } from './past';
import type { Scope } from './scope';
import { subjectOf, subjectScans, type Subject } from './subject';

function relationsForm({ scope, relations, chosen, query }: Subject, own: Query): Content {
  const boxes = relations.map(
    (path) =>
      html`<label class="check"
        ><input type="checkbox" name="with" value="${path}" ${chosen.includes(path) && html`checked`} />${path}</label
      >`,
  );
  return (
    boxes.length > 0 &&
    html`<details class="choice">
      <summary>Related rows: ${chosen.length} of ${boxes.length} kinds</summary>
      <form class="relations">
        ${hiddenFields(scope, { ...query, ...own, with: '' })}
        <fieldset>
          <legend class="sr">Related rows</legend>
          ${boxes}
        </fieldset>
        <button>Apply</button>
      </form>
    </details>`
  );
}

async function timelineHtml(subject: Subject, address: Address): Promise<Content> {
  const { scope, reader, query } = subject;
  const cursor = address.get('cursor');
  const page = await readPage(reader, await subjectScans(subject), { cursor });
  const footer = ({ triggeredOn }: RowEvent): Html => {
    const at = triggeredOn.toISOString();
    return html`<a href="${scope.href({ ...query, view: 'state', at })}">As it was then</a
      ><a href="${scope.href({ ...query, view: 'compare', at })}">Compare with now</a>`;
  };
  return [
    eventCards(scope, await explainShown(scope, reader, page.events), footer),
    pager(scope, query, cursor, page.cursor),
  ];
}

const TABS = [
  [undefined, 'Timeline'],
  ['state', 'At a time'],
  ['compare', 'Compare'],
] as const;

export function headingHtml({ scope, row, rowId, query }: Subject): Html {
  const { parent } = row;
  return html`<p class="eyebrow">
      ${row.tracker?.metadata.name}
      ${nameOf(row) !== undefined && 'key' in query && html`<bdi>#${shortened(rowId, 60)}</bdi>`}
      ${parent && html`of ${parent.tracker?.metadata.name ?? parent.table.name} ${rowLink(scope, parent)}`}
      ${row.isGone && html`<span class="badge bad gone">deleted</span>`}
    </p>
    <h1><bdi>${titleOf(scope, row)}</bdi></h1>`;
}

/** One row: its timeline, its state at a time, or two times side by side. */
export async function rowView(scope: Scope, reader: Reader, address: Address): Promise<View> {
  let [title, own]: [string, number | undefined] = ['Row', undefined];
  const { body, status } = await orProblem(async () => {
    const subject = await subjectOf(scope, reader, address);
    const { row, query } = subject;
    const { view, at, vs } = address.pick('view', 'at', 'vs');
    const current = TABS.find(([name]) => name === view)?.[0];
    const result = await orProblem(() =>
      current === 'state'
        ? stateHtml(subject, at)
        : current
          ? comparisonHtml(subject, at, vs)
          : timelineHtml(subject, address),
    );
    [title, own] = [`${row.tracker?.metadata.name} ${titleOf(scope, row)}`, result.status];

    const tabs = TABS.map(
      ([name, text]) =>
        html`<a
          href="${scope.href({ ...query, view: name, at: name && at })}"
          ${name === current && html`aria-current="page"`}
          >${text}</a
        >`,
    );
    const times =
      current &&
      html`<form class="times">
        ${hiddenFields(scope, { ...query, view })}
        ${field(`${current === 'state' ? 'Time' : 'Earlier'} (${scope.zone})`, 'at', at, current === 'state' ? 'Now' : '1d')}
        ${current === 'compare' && field('Later', 'vs', vs, 'Now')}<button class="primary">Show</button>
      </form>`;
    return html`${headingHtml(subject)}
      <nav class="tabs" aria-label="Views of this row">${tabs}</nav>
      ${times}
      <div class="tools">${relationsForm(subject, { view, at, vs })}${!current && exportForm(scope, query)}</div>
      ${result.body}`;
  });
  return { title, status: status ?? own, body: status ? [html`<h1>No such row</h1>`, body] : body };
}
