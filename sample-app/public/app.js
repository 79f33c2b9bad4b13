import { followActivity } from './activity.js';
import { byId, clock } from './dom.js';
import { bandLink, facts, ledgerRows, timeline } from './views.js';

/** The band on the page, its events, and the one after which it is shown. */
const page = { id: undefined, events: [], shown: undefined, loads: 0, isChanging: false };

const actor = () => encodeURIComponent(byId('actor').value.trim() || 'anonymous');

/** The viewer is opened by a link, which can carry a cookie but no header. */
function signIn() {
  document.cookie = `actor=${actor()}; SameSite=Strict`;
}

async function api(method, path, body) {
  const headers = { 'X-Actor': actor() };
  const isJson = body !== undefined && !(body instanceof FormData);
  if (isJson) headers['Content-Type'] = 'application/json';
  const response = await fetch(`api/${path}`, { method, headers, body: isJson ? JSON.stringify(body) : body });
  const answer = response.status === 204 ? undefined : await response.json();
  if (!response.ok) throw new Error(answer.message);
  return answer;
}

/** Runs an action, and shows its error if it has one. */
async function attempt(action) {
  byId('notice').hidden = true;
  try {
    await action();
  } catch (error) {
    Object.assign(byId('notice'), { textContent: error.message, hidden: false });
  }
}

/** Runs one change at a time. A click that comes while one is under way is dropped. */
async function change(action) {
  if (page.isChanging) return;
  page.isChanging = true;
  await attempt(() => action().then(load));
  page.isChanging = false;
}

const act = {
  show: (event) => attempt(() => show(event)),
  restore: (event) => change(() => api('POST', `bands/${page.id}/restore`, { event: event.id })),
  undo: (event) => change(() => api('POST', `transactions/${event.transactionId}/undo`)),
};

async function show(event) {
  const { events } = page;
  const index = events.indexOf(event);
  page.shown = event;
  // A deleted band is shown as it was when it went.
  const isDeleted = event.event === 'delete';
  const source = isDeleted ? events[index - 1] : event;
  const band = await api('GET', `bands/${page.id}/state?event=${source.id}`);
  if (page.shown !== event) return;

  const isLatest = index === events.length - 1;
  byId('facts').replaceChildren(...facts(band, source));
  byId('timeline').replaceChildren(...timeline(events, event, act));
  byId('band').className = `card ${isLatest ? '' : 'past'} ${isDeleted ? 'gone' : ''}`;
  Object.assign(byId('slider'), { max: events.length - 1, value: index });
  byId('moment').textContent = isDeleted
    ? `Deleted ${clock(event.triggeredOn)}`
    : isLatest
      ? 'Now'
      : `As it was after event ${index + 1} of ${events.length}`;
  byId('restore').hidden = isLatest && !isDeleted;
  byId('restore').onclick = () => act.restore(source);
  for (const fieldset of document.querySelectorAll('fieldset')) fieldset.disabled = !isLatest || isDeleted;
  byId('name').value = band.name;
  byId('formedAt').value = band.formedAt?.replace('.000', '') ?? '';
  byId('links').value = band.links ? JSON.stringify(band.links) : '';
}

async function load() {
  const turn = ++page.loads;
  const [living, deleted] = await Promise.all([api('GET', 'bands'), api('GET', 'deleted-bands')]);
  const all = [...living, ...deleted];
  const band = all.find(({ id }) => `#${id}` === location.hash) ?? all[0];
  const [events, entries] = band
    ? await Promise.all([api('GET', `bands/${band.id}/events`), api('GET', `bands/${band.id}/ledger`)])
    : [];
  if (turn !== page.loads) return;

  byId('bands').replaceChildren(
    ...all.map((each) => bandLink(each, { selected: each === band, deleted: deleted.includes(each) })),
  );
  byId('empty').hidden = !!band;
  if (band) {
    history.replaceState(null, '', `#${band.id}`);
    Object.assign(page, { id: band.id, events });
    byId('ledger').replaceChildren(...ledgerRows(entries));
    await show(events.at(-1));
  }
  byId('view').hidden = !band;
}

function onSubmit(id, action) {
  byId(id).addEventListener('submit', (event) => {
    event.preventDefault();
    change(async () => {
      await action(Object.fromEntries(new FormData(event.target)), event.submitter);
      if (id === 'create' || id === 'pay') event.target.reset();
    });
  });
}

function parseLinks(text) {
  try {
    return text.trim() === '' ? null : JSON.parse(text);
  } catch {
    throw new Error('The links are not JSON. Write them like {"site": "https://example.com"}.');
  }
}

onSubmit('create', async ({ name }) => history.pushState(null, '', `#${(await api('POST', 'bands', { name })).id}`));
onSubmit('rename', ({ name }) => api('POST', `bands/${page.id}/rename`, { name }));
onSubmit('details', ({ formedAt, links }) =>
  api('PATCH', `bands/${page.id}`, { formedAt: formedAt.trim() || null, links: parseLinks(links) }),
);
onSubmit('pay', ({ amount }, button) =>
  api('POST', `bands/${page.id}/payments`, { amount: Math.round(amount * 100) * button.value }),
);

byId('photo').addEventListener('change', ({ target }) => {
  const form = new FormData();
  form.append('photo', target.files[0]);
  target.value = '';
  change(() => api('PUT', `bands/${page.id}/photo`, form));
});
byId('delete').addEventListener('click', () => change(() => api('DELETE', `bands/${page.id}`)));
byId('slider').addEventListener('input', ({ target }) => act.show(page.events[target.value]));
byId('notice').addEventListener('click', ({ target }) => (target.hidden = true));
addEventListener('hashchange', () => attempt(load));
byId('actor').addEventListener('input', signIn);
signIn();
followActivity();
attempt(load);
