import { RowkitError } from '../errors';
import type { RowEvent } from '../history/events/row-event';
import { TrackedEntity } from '../history/reading/tracked-entity';
import { relationTree, type Related } from '../history/relations/relation-tree';
import { hasSecretKey } from '../history/search/hidden';
import { readLabels, type Mention } from '../history/search/labels';
import { readPage } from '../history/search/pages';
import { timelineScans } from '../history/search/timeline';
import { covers } from '../history/tracking/histories';
import { locateKey, mayHaveOtherId } from '../history/tracking/row-ids';
import { keyOf, parseKey } from '../history/tracking/row-key';
import type { Tracker } from '../history/tracking/tracker';
import type { Reader } from '../rows/reader';
import { shortened } from '../support/text';
import { UNSTORABLE_TEXT } from '../values/packing';
import { href, type Address, type Query } from './address';
import { titleOf } from './differences';
import { eventCards, explainShown } from './events';
import { html, type Content, type Html } from './html';
import { field, hiddenFields, orProblem, pager, type View } from './page';
import { comparisonHtml, stateHtml } from './past';
import type { Scope } from './scope';
import type { Subject } from './subject';

const NOW = { time: Date.parse('9999-12-31T00:00:00Z') };

function noSuchRow({ metadata }: Tracker): RowkitError {
  return new RowkitError('ROW_NOT_FOUND', {}, `History has no such ${metadata.name}.`);
}

async function rowIdIn(scope: Scope, reader: Reader, tracker: Tracker, address: Address): Promise<string> {
  const { key, via = '' } = address.pick('key', 'via');
  const { table, events } = tracker;
  if (key !== undefined && hasSecretKey(scope.schema, table))
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `The key of ${tracker.metadata.name} is hidden. Open the row from the activity.`,
    );
  if (key !== undefined) {
    // A link holds the row id itself, and a person types a key.
    const [known] = UNSTORABLE_TEXT.test(key)
      ? []
      : await events.list(reader, { where: tracker.ofRow(key), by: 'row' });
    if (known) return known.rowId;
    const typed = keyOf(table, parseKey(table, key));
    return (mayHaveOtherId(table, typed) ? await locateKey(reader, tracker, typed) : typed).rowId;
  }
  const event = /^\d{1,15}$/.test(via) ? await events.first(reader, { where: events.withId(Number(via)) }) : undefined;
  if (event?.entity !== tracker.name) throw noSuchRow(tracker);
  return event.rowId;
}

/** The relations as paths, each with whether it leads to children. */
function pathsOf(relations: readonly Related[], prefix = ''): [string, boolean][] {
  return relations.flatMap(({ relation, isChild, nested }): [string, boolean][] => [
    [prefix + relation.propertyPath, isChild],
    ...pathsOf(nested, `${prefix}${relation.propertyPath}.`),
  ]);
}

function relationsForm({ relations, chosen, query }: Subject, own: Query): Content {
  const boxes = pathsOf(relations).map(
    ([path]) =>
      html`<label class="check"
        ><input type="checkbox" name="with" value="${path}" ${chosen.includes(path) && html`checked`} />${path}</label
      >`,
  );
  return (
    boxes.length > 0 &&
    html`<form class="relations">
      ${hiddenFields({ ...query, ...own, with: '' })}
      <fieldset>
        <legend>Related rows</legend>
        ${boxes}
      </fieldset>
      <button>Apply</button>
    </form>`
  );
}

async function timelineHtml(subject: Subject, address: Address): Promise<Content> {
  const { scope, reader, tracked, rowId, chosen, query } = subject;
  const cursor = address.get('cursor');
  const page = await readPage(reader, await timelineScans(reader, tracked, rowId, relationTree(tracked, chosen)), {
    cursor,
  });
  const footer = ({ triggeredOn }: RowEvent): Html => {
    const at = triggeredOn.toISOString();
    return html`<a href="${href({ ...query, view: 'state', at })}">As it was then</a
      ><a href="${href({ ...query, view: 'compare', at })}">Compare with now</a>`;
  };
  return [eventCards(scope, await explainShown(scope, reader, page.events), footer), pager(query, cursor, page.cursor)];
}

const TABS = [
  [undefined, 'Timeline'],
  ['state', 'At a time'],
  ['compare', 'Compare'],
] as const;

/** One row: its timeline, its state at a time, or two times side by side. */
export async function rowView(scope: Scope, reader: Reader, address: Address): Promise<View> {
  let [title, own]: [string, number | undefined] = ['Row', undefined];
  const { body, status } = await orProblem(async () => {
    const named = scope.find(address.get('entity') ?? '');
    const rowId = await rowIdIn(scope, reader, named, address);
    const row: Mention = { table: named.table, tracker: named, rowId, moment: NOW };
    await readLabels(reader, [row]);
    const shared = scope.addressOf(row);
    if (!row.tracker || !shared || row.eventId === undefined || !covers(named, row.tracker)) throw noSuchRow(named);

    const tracked = new TrackedEntity(scope.session.manager, row.tracker.metadata.target);
    const relations = scope.relationsOf(tracked);
    const listed = address.list('with');
    const chosen = pathsOf(relations).flatMap(([path, isChild]) =>
      (listed?.includes(path) ?? (isChild && !path.includes('.'))) ? path : [],
    );
    const subject = {
      scope,
      reader,
      tracked,
      rowId,
      relations,
      chosen,
      query: { ...shared, with: listed && ['', ...chosen] },
    };
    const { view, at, vs } = address.pick('view', 'at', 'vs');
    const current = TABS.find(([name]) => name === view)?.[0];
    const result = await orProblem(() =>
      current === 'state'
        ? stateHtml(subject, at)
        : current
          ? comparisonHtml(subject, at, vs)
          : timelineHtml(subject, address),
    );
    [title, own] = [`${row.tracker.metadata.name} ${titleOf(scope, row)}`, result.status];

    const tabs = TABS.map(
      ([name, text]) =>
        html`<a
          href="${href({ ...subject.query, view: name, at: name && at })}"
          ${name === current && html`aria-current="page"`}
          >${text}</a
        >`,
    );
    const times =
      current &&
      html`<form class="times">
        ${hiddenFields({ ...subject.query, view })}
        ${field(current === 'state' ? 'Time' : 'Earlier', 'at', at, current === 'state' ? 'Now' : '1d')}
        ${current === 'compare' && field('Later', 'vs', vs, 'Now')}<button class="primary">Show</button>
      </form>`;
    return html`<p class="eyebrow">
        ${row.tracker.metadata.name}
        ${row.label !== undefined && 'key' in shared && html`<bdi>#${shortened(rowId, 60)}</bdi>`}
      </p>
      <h1><bdi>${titleOf(scope, row)}</bdi></h1>
      <nav class="tabs" aria-label="Views of this row">${tabs}</nav>
      ${times}${relationsForm(subject, { view, at, vs })}${result.body}`;
  });
  return { title, status: status ?? own, body: status ? [html`<h1>No such row</h1>`, body] : body };
}
