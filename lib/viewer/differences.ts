import type { RowDifference } from '../history/search/changes';
import { keyText } from '../history/search/describe';
import { hasSecretKey, isHidden } from '../history/search/hidden';
import type { Mention } from '../history/search/labels';
import { trackersOf, type Tracker } from '../history/tracking/tracker';
import type { Table } from '../schema/table';
import { isNil } from '../support/collections';
import { shortened } from '../support/text';
import { html, type Content, type Html } from './html';
import type { Scope } from './scope';
import { diffHtml, HIDDEN, valueHtml } from './values';
import { inheritedName, nameOf } from '../history/search/guesses';

/** A row by its name. One that has none goes by its parent's, and unless that is hidden by its key. */
export function titleOf(scope: Scope, row: Mention, key: unknown = row.rowId): string {
  const own =
    hasSecretKey(scope.schema, row.table) || key === undefined ? '(no name)' : `#${shortened(keyText(key), 60)}`;
  const inherited = inheritedName(row);
  return nameOf(row) ?? (inherited === undefined ? own : `${own} of ${inherited}`);
}

export function rowLink(scope: Scope, row: Mention, key?: unknown): Html {
  const address = scope.addressOf(row);
  const title = html`<bdi>${titleOf(scope, row, row.rowId ?? key)}</bdi>`;
  return address ? html`<a href="${scope.href(address)}">${title}</a>` : title;
}

/** The differences that the viewer may show. A link to an entity that it does not show is left out whole. */
export function shownOnly(scope: Scope, tracker: Tracker, differences: readonly RowDifference[]): RowDifference[] {
  return differences.filter(
    ({ columns, relation, path }) =>
      columns.length > 0 || !relation || (scope.showsTable(relation.table) && scope.showsRelation(tracker, path)),
  );
}

export function isMasked(scope: Scope, table: Table, { columns, relation }: RowDifference): boolean {
  if (!relation) return columns.length === 0 || !columns.every((column) => scope.showsColumn(table, column));
  return columns.some(
    (column) =>
      isHidden(scope.schema, table, column) ||
      !trackersOf(table).some(({ visibleColumns }) => visibleColumns.includes(column)),
  );
}

/** One side of a difference. */
export function sideHtml(scope: Scope, table: Table, difference: RowDifference, side: 'from' | 'to'): Html {
  if (isMasked(scope, table, difference)) return HIDDEN;
  const row = difference.relation?.[side];
  const isKeyShown = difference.columns.every((column) => scope.showsColumn(table, column));
  if (!row) return isNil(difference[side]) || isKeyShown ? valueHtml(difference[side]) : HIDDEN;
  if (scope.showsRow(row)) return rowLink(scope, row, isKeyShown ? difference[side] : undefined);
  return isKeyShown && difference.columns.length > 0 ? valueHtml(difference[side]) : HIDDEN;
}

/** A path into hidden JSON would give away its members' names, and which of them changed. */
export function withoutHiddenPaths(scope: Scope, table: Table, differences: readonly RowDifference[]): RowDifference[] {
  const named = differences.map((each) =>
    !each.relation && isMasked(scope, table, each) ? { ...each, path: each.columns[0]?.property ?? each.path } : each,
  );
  return [...new Map(named.map((each) => [each.path, each])).values()];
}

function changeHtml(scope: Scope, table: Table, difference: RowDifference): Content {
  const side = (name: 'from' | 'to'): Html => sideHtml(scope, table, difference, name);
  if (isMasked(scope, table, difference)) return html`<span class="mark">changed, value hidden</span>`;
  if (difference.from === undefined) return html`<div class="new"><span class="sr">added </span>${side('to')}</div>`;
  if (difference.to === undefined) return html`<div class="old"><span class="sr">removed </span>${side('from')}</div>`;
  const diff = difference.relation ? undefined : diffHtml(difference.from, difference.to);
  return (
    diff ??
    html`<div class="old">${side('from')}</div>
      <span class="arrow" aria-hidden="true">→</span><span class="sr"> became </span>
      <div class="new">${side('to')}</div>`
  );
}

/** Differences as a list of old and new values, or with `side` as the values of one side. */
export function differencesHtml(
  scope: Scope,
  table: Table,
  differences: readonly RowDifference[],
  side?: 'from' | 'to',
): Html {
  const items = withoutHiddenPaths(scope, table, differences).map(
    (each) =>
      html`<dt>${each.path}</dt>
        <dd>${side ? sideHtml(scope, table, each, side) : changeHtml(scope, table, each)}</dd>`,
  );
  return html`<dl class="fields">${items}</dl>`;
}

/** The changes of an update. Those of update dates and versions, which every update has, are folded away. */
export function updateHtml(scope: Scope, table: Table, differences: readonly RowDifference[]): Content {
  const routine = differences.filter(({ columns }) => columns.some(({ isAutomatic }) => isAutomatic));
  return [
    routine.length > 0 &&
      html`<details class="whole">
        <summary>${routine.map(({ path }) => path).join(', ')}</summary>
        ${differencesHtml(scope, table, routine)}
      </details>`,
    differencesHtml(
      scope,
      table,
      differences.filter((each) => !routine.includes(each)),
    ),
  ];
}
