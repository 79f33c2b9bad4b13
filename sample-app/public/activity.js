import { byId, h } from './dom.js';

const SHOWN = 5;
const VERBS = { insert: 'added', delete: 'deleted' };

/** Lists the latest changes as the server's feed tells of them. */
export function followActivity() {
  const list = byId('activity');
  const source = new EventSource('api/activity');
  // Each connection begins with the latest changes.
  source.addEventListener('open', () => list.replaceChildren());
  source.addEventListener('message', ({ data }) => {
    const { kind, label, by } = JSON.parse(data);
    list.prepend(h('li', {}, `${by ?? 'Someone'} ${VERBS[kind] ?? 'changed'} `, h('b', {}, label)));
    list.children[SHOWN]?.remove();
  });
}
