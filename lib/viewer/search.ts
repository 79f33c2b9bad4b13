import type { Person } from '../history/search/actors';
import { lookUp, type FoundRow } from '../history/search/look-up';
import type { Mention } from '../history/search/labels';
import { foldCase } from '../history/search/text-pattern';
import type { Reader } from '../rows/reader';
import { shortened } from '../support/text';
import type { Address } from './address';
import { rowLink } from './differences';
import { html, type Content, type Html } from './html';
import { exportForm, notice, orProblem, pager, type View } from './page';
import type { Scope } from './scope';

/** How much of a value stands on each side of the text that was found. */
const AROUND = 40;

function excerpt(value: string, text: string): Html {
  const at = Math.max(0, foldCase(value).indexOf(foldCase(text)));
  const [start, end] = [Math.max(0, at - AROUND), at + text.length];
  const before = `${start > 0 ? '…' : ''}${value.slice(start, at).replace(/^\p{Surrogate}/u, '')}`;
  return html`<bdi>${before}<mark>${value.slice(at, end)}</mark>${shortened(value.slice(end), AROUND)}</bdi>`;
}

function lineage(scope: Scope, { parent }: Mention): Content {
  return (
    parent &&
    html` <span class="entity">of ${parent.tracker?.metadata.name ?? parent.table.name}</span>
      ${rowLink(scope, { ...parent, parent: undefined })}${lineage(scope, parent)}`
  );
}

function rowHtml(scope: Scope, { row, found }: FoundRow, text: string): Html {
  return html`<li class="event">
    <h3>
      <span class="entity">${row.tracker?.metadata.name}</span> ${rowLink(scope, { ...row, parent: undefined })}
      ${row.isGone && html`<span class="badge bad gone">deleted</span>`}${lineage(scope, row)}
    </h3>
    <p class="found">
      ${found ? html`<span class="quiet">${shortened(found.path, 60)}</span> ${excerpt(found.value, found.word ?? text)}` : html`<span class="quiet">by its key</span>`}
    </p>
  </li>`;
}

function personHtml(scope: Scope, { actor, label }: Person): Html {
  const on = (day: string): Html => html`<a href="${scope.href({ actor, since: day, until: day })}">${day}</a>`;
  return html`<li class="event">
    <h3>
      <a href="${scope.href({ actor })}"><bdi>${shortened(label, 80)}</bdi></a>
    </h3>
    <p class="found">
      <span class="quiet">Changes made</span> ${on('today')} <span class="quiet">or</span> ${on('yesterday')}
    </p>
  </li>`;
}

function section(title: string, items: readonly Html[]): Content {
  return (
    items.length > 0 &&
    html`<h2 class="section">${title}</h2>
      <article class="card">
        <ol class="events">
          ${items}
        </ol>
      </article>`
  );
}

/** What the search box finds. */
export async function searchView(scope: Scope, reader: Reader, address: Address): Promise<View> {
  const [q, cursor] = [address.get('q')?.trim() ?? '', address.get('cursor')];
  const { body, status } = await orProblem(async () => {
    const { people, transactions, rows, cursor: next } = await lookUp(reader, scope, q, cursor);
    if (people.length + transactions.length + rows.length === 0 && next === undefined)
      return notice(
        'History has no such key, text, person or transaction. Try a part of it, such as one word. Hidden values are not searched.',
      );
    const transactionHtml = (id: string): Html =>
      html`<li class="event">
        <h3><a class="code" href="${scope.href({ transaction: id })}">${id}</a></h3>
      </li>`;
    return [
      rows.some(({ found }) => found && !found.word) &&
        html`<div class="tools">
          <a href="${scope.href({ text: q })}">Every change with this text</a>${exportForm(scope, { text: q })}
        </div>`,
      section(
        'People',
        people.map((person) => personHtml(scope, person)),
      ),
      section('Transactions', transactions.map(transactionHtml)),
      section(
        'Rows',
        rows.map((row) => rowHtml(scope, row, q)),
      ),
      pager(scope, { q }, cursor, next),
    ];
  });
  return {
    title: 'Search',
    status,
    body: html`<p class="eyebrow">Search</p>
      <h1><bdi>${shortened(q, 200)}</bdi></h1>
      ${body}`,
  };
}
