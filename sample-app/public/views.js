import { clock, h, londonTime, money } from './dom.js';

const TITLES = { insert: 'Created', update: 'Changed', delete: 'Deleted', name_change: 'Renamed' };
const ACTIONS = { restore: 'Restored', undo: 'Undone' };
const BESIDE_THE_PHOTO = ['id', 'thumbnail', 'photoInfo', 'photoWidth', 'photoHeight'];

function cover(band, query = `version=${band.thumbnail}`) {
  if (!band.thumbnail) return h('span', { className: 'cover blank' }, [...band.name][0] ?? '');
  return h('img', { className: 'cover', src: `api/bands/${band.id}/thumbnail?${query}`, alt: '' });
}

export function bandLink(band, { selected, deleted }) {
  const link = h(
    'a',
    { href: `#${band.id}`, className: deleted ? 'deleted' : '' },
    cover(band),
    h('span', {}, h('strong', {}, band.name), h('small', {}, deleted ? 'deleted' : money(band.balance))),
  );
  if (selected) link.setAttribute('aria-current', 'page');
  return link;
}

export function facts(band, event) {
  const fact = (name, ...value) => h('div', {}, h('dt', {}, name), h('dd', {}, ...value));
  const links = Object.entries(band.links ?? {}).map(([label, href]) => h('a', { href, rel: 'noreferrer' }, label));
  const photo =
    band.photo &&
    h(
      'a',
      { href: `api/bands/${band.id}/photo?event=${event.id}` },
      `${band.photoWidth} × ${band.photoHeight} ${band.photoType?.slice(6).toUpperCase() ?? ''}`,
    );
  return [
    cover(band, `event=${event.id}`),
    h(
      'div',
      {},
      h('h1', {}, band.name),
      h(
        'dl',
        {},
        fact('Balance', money(band.balance)),
        fact('Formed, London time', band.formedAt ? londonTime(band.formedAt) : '—'),
        fact('Links', links.length > 0 ? links : '—'),
        fact('Photo', photo || '—'),
      ),
    ),
  ];
}

function value(property, stored, bandId, event) {
  if (stored === null) return 'none';
  if (property === 'balance') return money(stored);
  if (property === 'formedAt') return londonTime(stored);
  if (property === 'photo')
    return event ? h('img', { src: `api/bands/${bandId}/thumbnail?event=${event.id}`, alt: 'photo' }) : 'a photo';
  return typeof stored === 'string' ? stored : JSON.stringify(stored);
}

function changes(event, earlier) {
  const line = (name, old, now) =>
    h(
      'p',
      { className: 'change' },
      h('span', { className: 'property' }, name),
      h('span', { className: 'values' }, old !== undefined && [h('del', {}, old), ' → '], h('ins', {}, now)),
    );
  if (event.event === 'name_change') return [line('custom event', event.details.old, event.details.new)];
  if (event.event === 'delete') return [];
  return Object.entries(event.details ?? {})
    .filter(([name, stored]) => !BESIDE_THE_PHOTO.includes(name) && (event.previous || stored !== null))
    .map(([name, stored]) =>
      line(
        name,
        event.previous ? value(name, event.previous[name], event.rowId, earlier) : undefined,
        value(name, stored, event.rowId, event),
      ),
    );
}

function author({ actor, context }) {
  const inSql = context?.rowkit === 'sql' || context?.sql;
  return `by ${actor ?? context?.user ?? (inSql ? 'another client' : 'nobody')}${inSql ? ', in raw SQL' : ''}`;
}

/** Newest first. `act` has `show`, `restore` and `undo`, each of which takes the event. */
export function timeline(events, shown, act) {
  const button = (label, action, event) =>
    h('button', { type: 'button', className: 'quiet', onclick: () => action(event) }, label);
  const items = events.map((event, index) => {
    const canRestore = event.event !== 'delete' && index < events.length - 1;
    return h(
      'li',
      {
        className: `${event.event in TITLES ? event.event : ''} ${event === shown ? 'shown' : ''} ${event.id > shown.id ? 'later' : ''}`,
      },
      h(
        'header',
        {},
        h('strong', {}, ACTIONS[event.context?.action] ?? TITLES[event.event] ?? event.event),
        h('span', {}, author(event)),
        h('time', { dateTime: event.triggeredOn }, clock(event.triggeredOn)),
        h(
          'span',
          { className: 'actions' },
          button('View', act.show, event),
          canRestore && button('Restore', act.restore, event),
          button('Undo', act.undo, event),
        ),
      ),
      changes(event, events[index - 1]),
    );
  });
  return items.reverse();
}

export function ledgerRows(entries) {
  if (entries.length === 0) return [h('tr', {}, h('td', { colSpan: 3 }, 'No payments yet.'))];
  return entries
    .toReversed()
    .map(({ bookedAt, amount, balance }) =>
      h(
        'tr',
        {},
        h('td', {}, clock(bookedAt)),
        h('td', { className: amount > 0 ? 'in' : 'out' }, `${amount > 0 ? '+' : '−'}${money(Math.abs(amount))}`),
        h('td', {}, money(balance)),
      ),
    );
}
