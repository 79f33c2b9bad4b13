import { RowkitError } from '../errors';
import type { Moment } from '../history/reading/fold';
import { valuesAt } from '../history/reading/replay';
import { GroupMoment } from '../history/relations/group-moment';
import { loadRelated, type GroupRow } from '../history/relations/past-relations';
import { relationTree, type Related } from '../history/relations/relation-tree';
import { differencesOf, mentionsIn, type RowDifference, type Version } from '../history/search/changes';
import { byProperty, NOW, readLabels, type Mention } from '../history/search/labels';
import { count } from '../support/text';
import { isNow, typedTime } from '../support/typed-time';
import { looksSame } from '../values/compare';
import type { Json } from '../values/encoded';
import { differencesHtml, isMasked, rowLink, sideHtml, withoutHiddenPaths } from './differences';
import { html, type Content, type Html } from './html';
import { notice } from './page';
import type { Scope } from './scope';
import type { Subject } from './subject';
import { diffHtml, timeHtml, valueHtml } from './values';
import { guessNames } from '../history/search/guesses';

/** A row at one time, with its related rows by the path of their relation. */
interface Snapshot {
  moment: Moment;
  root: GroupRow | undefined;
  parts: Map<string, Map<string, GroupRow> | undefined>;
}

/** How many rows of one relation a page shows. */
const SHOWN_ROWS = 100;

function momentOf({ zone }: Scope, text: string | undefined): Moment {
  return text === undefined || isNow(text) ? NOW : { time: +typedTime('The time', text, zone, 'end of second') };
}

function collect(parts: Snapshot['parts'], row: GroupRow, prefix: string): void {
  for (const [{ relation }, rows] of row.related) {
    const path = prefix + relation.propertyPath;
    const own = parts.get(path) ?? new Map<string, GroupRow>();
    parts.set(path, own);
    for (const each of rows) {
      own.set(each.rowId, each);
      collect(parts, each, `${path}.`);
    }
  }
}

/** A relation that history cannot tell for that time is in `parts` without rows. */
async function snapshotAt({ reader, tracked, rowId, chosen }: Subject, moment: Moment): Promise<Snapshot> {
  const values = tracked.visible(await valuesAt(reader, tracked.tracker, rowId, moment));
  const root = values && { tracked, rowId, values, related: new Map<Related, GroupRow[]>() };
  const parts: Snapshot['parts'] = new Map();
  for (const related of root ? relationTree(tracked, chosen) : []) {
    try {
      await loadRelated(
        reader,
        root ? [root] : [],
        [related],
        await GroupMoment.of(reader, tracked, [], new Date(moment.time)),
      );
    } catch (error) {
      if (!(error instanceof RowkitError) || error.code !== 'VALUE_NOT_RECORDED') throw error;
      root?.related.delete(related);
      parts.set(related.relation.propertyPath, undefined);
    }
  }
  if (root) collect(parts, root, '');
  return { moment, root, parts };
}

/** One row of a group, at one time or two. */
interface Entry {
  row: Mention;
  sides: [GroupRow | undefined, GroupRow | undefined];
  differences: RowDifference[];
}

function entryOf(scope: Scope, sides: Entry['sides'], moments: readonly [Moment, Moment]): Entry {
  const { tracked, rowId } = (sides[1] ?? sides[0]) as GroupRow;
  const [from, to] = sides.map((row, index): Version => ({
    values: row && byProperty(tracked.table, row),
    moment: moments[index] as Moment,
  })) as [Version, Version];
  const row = { table: tracked.table, tracker: tracked.tracker, rowId, moment: moments[sides[1] ? 1 : 0] };
  return { row, sides, differences: differencesOf(scope.schema, tracked.table, from, to) };
}

/** The entries of the row and of each relation, labelled. `entries` is `undefined` for a relation that history cannot tell. */
async function sectionsOf(
  { scope, reader }: Subject,
  earlier: Snapshot | undefined,
  later: Snapshot,
): Promise<{ path: string; entries: Entry[] | undefined; more: number }[]> {
  const moments = [earlier?.moment ?? later.moment, later.moment] as const;
  const sections = [...new Set([...(earlier?.parts.keys() ?? []), ...later.parts.keys()])].map((path) => {
    const [old, now] = [earlier, later].map((side) =>
      side?.parts.has(path) ? side.parts.get(path) : new Map<string, GroupRow>(),
    );
    const rowIds = [...new Set([...(old?.keys() ?? []), ...(now?.keys() ?? [])])];
    const entries =
      old &&
      now &&
      rowIds.slice(0, SHOWN_ROWS).map((rowId) => entryOf(scope, [old.get(rowId), now.get(rowId)], moments));
    return { path, entries, more: Math.max(0, rowIds.length - SHOWN_ROWS) };
  });
  const all = [{ path: '', entries: [entryOf(scope, [earlier?.root, later.root], moments)], more: 0 }, ...sections];
  const mentions = all.flatMap(({ entries = [] }) =>
    entries.flatMap(({ row, differences }) => [row, ...mentionsIn(differences)]),
  );
  await readLabels(reader, mentions);
  await guessNames(reader, scope, mentions);
  return all.map((section) => ({ ...section, entries: section.entries?.filter(({ row }) => scope.showsRow(row)) }));
}

async function sectionsHtml(
  subject: Subject,
  earlier: Snapshot | undefined,
  later: Snapshot,
  entryHtml: (entry: Entry) => Html,
): Promise<Content> {
  const headingOf = (entry: Entry): Html =>
    html`<h3>${badgeOf(entry, !!earlier)} ${rowLink(subject.scope, entry.row)}</h3>`;
  return (await sectionsOf(subject, earlier, later)).map(({ path, entries, more }) => [
    path !== '' &&
      html`<h2 class="section">${path} <span class="quiet">${entries && entries.length + more}</span></h2>`,
    entries?.map(
      (entry) => html`<section class="card state">${path !== '' && headingOf(entry)}${entryHtml(entry)}</section>`,
    ) ?? notice('History does not reach back to that time for these rows.'),
    more > 0 && notice(`And ${count(more, 'more row')}.`),
  ]);
}

function badgeOf({ sides: [old, now] }: Entry, compares: boolean): Content {
  return (
    compares && !(old && now) && html`<span class="badge ${now ? 'good' : 'bad'}">${now ? 'added' : 'removed'}</span>`
  );
}

function whenHtml(scope: Scope, moment: Moment): Content {
  return moment === NOW ? 'Now' : timeHtml(scope, moment.time);
}

function restoreLinks({ scope, query, chosen }: Subject, { time }: Moment): Html {
  const link = (text: string, relations?: string[]): Html =>
    html`<a
      class="button"
      rel="nofollow"
      href="${scope.href({ ...query, view: 'restore', at: new Date(time).toISOString(), with: relations })}"
      >${text}</a
    >`;
  return html`${link('Restore this row…')}${chosen.length > 0 && link('Restore with its related rows…', chosen)}`;
}

export async function stateHtml(subject: Subject, at: string | undefined): Promise<Content> {
  const { scope } = subject;
  const moment = momentOf(scope, at);
  const snapshot = await snapshotAt(subject, moment);
  if (!snapshot.root)
    return notice(
      html`As far as its history says, the row
      ${moment === NOW ? 'does not exist now' : ['did not exist at ', whenHtml(scope, moment)]}.`,
    );
  return [
    moment !== NOW &&
      html`<div class="tools">
        <p class="quiet">As it was at ${whenHtml(scope, moment)}</p>
        ${scope.mayUndo && restoreLinks(subject, moment)}
      </div>`,
    await sectionsHtml(subject, undefined, snapshot, ({ row, differences }) =>
      differencesHtml(scope, row.table, differences, 'to'),
    ),
  ];
}

export async function comparisonHtml(subject: Subject, at = '1d', vs?: string): Promise<Content> {
  const { scope } = subject;
  const [earlier, later] = [
    await snapshotAt(subject, momentOf(scope, at)),
    await snapshotAt(subject, momentOf(scope, vs)),
  ];
  if (!earlier.root && !later.root) return notice('As far as its history says, the row existed at neither time.');
  return sectionsHtml(subject, earlier, later, ({ row: { table }, sides, differences }) => {
    const lines = withoutHiddenPaths(scope, table, differences).map((each) => {
      // Whether a hidden value differs would say something about it.
      const differs = !isMasked(scope, table, each) && !looksSame(each.from as Json, each.to as Json);
      const diff = differs && !each.relation ? diffHtml(each.from, each.to) : undefined;
      const cell = (side: 'from' | 'to', row: GroupRow | undefined): Html =>
        html`<td class="${differs && row && (side === 'from' ? 'was' : 'is')}">
          ${row ? sideHtml(scope, table, each, side) : valueHtml(undefined)}
        </td>`;
      return html`<tr class="${differs ? 'differs' : 'same'}">
        <th scope="row">${each.path}${differs && html`<span class="sr">, changed</span>`}</th>
        ${diff ? html`<td colspan="2">${diff}</td>` : [cell('from', sides[0]), cell('to', sides[1])]}
      </tr>`;
    });
    return html`<table>
      <thead>
        <tr>
          <th scope="col">Property</th>
          <th scope="col">${whenHtml(scope, earlier.moment)}</th>
          <th scope="col">${whenHtml(scope, later.moment)}</th>
        </tr>
      </thead>
      <tbody>
        ${lines}
      </tbody>
    </table>`;
  });
}
