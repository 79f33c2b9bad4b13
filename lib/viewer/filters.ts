// The filters of the activity: their form, and what they mean.
import { parseJson } from '../codecs/codec';
import { AnyCase, targetsOf } from '../history/search/change-filter';
import type { EventFilter } from '../history/search/filter';
import { entitiesShowing } from '../history/search/shown-filter';
import { EVENT_NAMES, NothingToFind, typedEvent, typedFilter, typedProperty } from '../history/search/typed';
import type { Reader } from '../rows/reader';
import type { Column } from '../schema/column';
import { Mark } from '../values/encoded';
import type { Address } from './address';
import { html, type Html } from './html';
import { choice, field, hiddenFields } from './page';
import type { Scope } from './scope';
import { RowkitError } from '../errors';

export const FILTERS = ['actor', 'in', 'event', 'since', 'until', 'text', 'changed', 'from', 'to'];

/** Both kinds of deletion, which staff need not tell apart. */
const GONE = 'delete,soft_delete';
const UPDATES = ['update', 'soft_delete', 'restore'];

const takesJson = ({ exact, isArray, kind, metadata }: Column): boolean =>
  exact.type === 'json' ||
  isArray ||
  kind === 'boolean' ||
  ['simple-array', 'set', 'year'].includes(String(metadata.type));

/** What a typed value may mean for a column: `null`, JSON, or the text itself. A page prints a related row's key after a `#`. */
function typedValue(typed: string | undefined, columns: readonly Column[]): unknown {
  if (typed === undefined) return undefined;
  const isKey = columns.every(({ metadata }) => metadata.referencedColumn);
  const text = typed.trim().replace(/^(true|false|null)$/i, (word) => word.toLowerCase());
  if (text === 'null') return null;
  const parsed = columns.some(takesJson) ? parseJson(text) : isKey ? text.replace(/^#(?=.)/, '') : text;
  const value = parsed instanceof Mark ? text : parsed;
  return typeof value === 'string' ? new AnyCase(value) : value;
}

/** Only entities that show the property are searched for it, so that a search cannot test a hidden value. */
export async function filterOf(scope: Scope, reader: Reader, address: Address): Promise<EventFilter> {
  const { actor, event: kind, since, until, text, changed: property, from, to, in: entity } = address.pick(...FILTERS);
  const named = entity === undefined ? undefined : [scope.find(entity)];
  const event = kind === undefined ? undefined : kind === GONE ? GONE.split(',') : [typedEvent(kind)];
  const names = { since: 'Since', until: 'Until' };
  const filter = {
    ...(await typedFilter(reader, { actor, since, until }, scope.zone, (name) => names[name])),
    event,
    text,
  };
  if (property === undefined && (from ?? to) !== undefined)
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      'From and To need a changed Property. To find a value in any property, use Text.',
    );
  if (property === undefined)
    return { ...filter, entity: named?.map(({ metadata }) => metadata.target) ?? scope.entityFilter };

  const changed = typedProperty(named ?? scope.trackers, property);
  const open = entitiesShowing(scope, named ?? scope.trackers, changed);
  if (event && !event.some((each) => UPDATES.includes(each)))
    throw new NothingToFind(
      'Only a change has a changed property. Set Event to All, or search for the value.',
      'contradiction',
    );
  const columns = open.flatMap((tracker) => targetsOf(tracker, changed).map(({ column }) => column));
  return {
    ...filter,
    entity: open.map(({ metadata }) => metadata.target),
    changed,
    from: typedValue(from, columns),
    to: typedValue(to, columns),
  };
}

function shortcuts(scope: Scope): Html {
  const links = [
    ['Today', { since: 'today' }],
    ['Yesterday', { since: 'yesterday', until: 'yesterday' }],
    ['Deleted today', { event: GONE, since: 'today' }],
  ] as const;
  return html`<nav class="shortcuts" aria-label="Shortcuts">
    ${links.map(([text, query]) => html`<a href="${scope.href(query)}">${text}</a>`)}
  </nav>`;
}

export function filterForm(scope: Scope, address: Address): Html {
  const { actor, event: typed, since, until, text, changed, from, to, in: entity } = address.pick(...FILTERS);
  const event = typed && typedEvent(typed);
  const kinds = new Map([['', 'All'], ...EVENT_NAMES, [GONE, 'any deletion']]);
  if (event && !kinds.has(event)) kinds.set(event, event);
  const entities = scope.trackers.map(({ metadata }) => metadata.name).sort();
  const chosen = entities.find((name) => name.toLowerCase() === entity?.trim().toLowerCase());
  return html`${shortcuts(scope)}
    <form id="filters" class="card filters" aria-label="Filters">
      ${hiddenFields(scope, {})}
      <div class="row">
        ${field('Actor', 'actor', actor, 'Name or id')}
        ${choice('Entity', 'in', chosen, [['', 'All'], ...entities.map((name) => [name, name] as const)])}
        ${choice('Event', 'event', event, [...kinds])} ${field('Since', 'since', since, 'yesterday, 2d')}
        ${field('Until', 'until', until, '2026-05-29')}
      </div>
      <div class="actions">
        <details ${(text ?? changed ?? from ?? to) !== undefined && html`open`}>
          <summary>By text, or a changed property</summary>
          <div class="row">
            ${field('Text', 'text', text, 'In any value')} ${field('Property', 'changed', changed, 'status')}
            ${field('From', 'from', from, 'Any value')} ${field('To', 'to', to, 'Any value')}
          </div>
        </details>
        <div class="buttons">
          ${FILTERS.some((name) => address.get(name)) && html`<a href="${scope.href({})}">Clear</a>`}<button
            class="primary"
          >
            Filter
          </button>
        </div>
      </div>
    </form>`;
}
