import { expect } from 'chai';
import express from 'express';
import request from 'supertest';
import { createViewer } from 'typeorm-rowkit/viewer';
import { onEachDatabase, refused } from '../support/database';
import { decoded, visit, words } from './fixtures/requests';
import { Customer, Event, fillStore, Line, Order, SECRET, STORE } from './fixtures/store';

onEachDatabase('undo in the viewer', STORE, (db) => {
  const undo = { authorize: ({ headers }) => headers['x-role'] !== 'reader', actor: () => 'ann' };
  const site = (options = {}) => visit(db.ds, { undo, ...options });
  const undoing = async (actor: string) => `/?undo=${(await db.manager.findOneBy(Event, { actor })).transactionId}`;
  const status = async () => (await db.manager.findOneBy(Order, { id: 7 })).status;
  const preview = async (path: string) => {
    const { text } = await site().get(path).expect(200);
    const fields = Array.from(
      text.matchAll(/type="hidden" name="(preview|partly)" value="([^"]*)"/g),
      ([, name, value]) => [name, value],
    );
    return { text, form: { ...Object.fromEntries(fields), reason: 'A slip' } };
  };
  const post = (path: string, form, headers = {}) => site().post(path).set(headers).type('form').send(form);
  let placed: string;
  beforeEach(async () => (placed = (await fillStore(db.ds)).toISOString()));

  it('shows a preview that changes nothing, and then acts in the name of the visitor, with the reason', async () => {
    const [path, events] = [await undoing('support'), await db.manager.count(Event)];
    const { text, form } = await preview(path);
    expect(words(text))
      .to.include('created Line Glass teapot')
      .and.include('quantity 3 → became 2')
      .and.include('unlinked');
    await post(path, { ...form, reason: '  ' }).expect(400);
    expect(await db.manager.count(Event)).to.equal(events);
    const { headers } = await post(path, form, { 'sec-fetch-site': 'same-origin' }).expect(303);
    expect(words((await site().get(`/${headers.location}`)).text)).to.match(/Done\. .* ann .* reason A slip/);
    expect((await db.history(Line).events(2)).at(-1)).to.deep.include({
      event: 'insert',
      actor: 'ann',
      context: { action: 'undo', reason: 'A slip' },
    });
    await post(path, form).expect(409);
  });

  it('restores a past state, alone or with related rows, but not over a change that the preview lacked', async () => {
    const { text: state } = await site().get(`/?entity=Order&key=7&view=state&at=${placed}`);
    const [alone, related] = Array.from(
      state.matchAll(/href="([^"]*view=restore[^"]*)"/g),
      ([, link]) => `/${decoded(link)}`,
    );
    const stale = await preview(alone);
    expect(words(stale.text)).to.include('shipped → became placed').and.not.include('teapot');
    await db.manager.update(Order, 7, { status: 'delivered' });
    expect(words((await post(alone, stale.form).expect(409)).text))
      .to.include('changed since the preview')
      .and.include('delivered → became placed');
    expect(await status()).to.equal('delivered');
    await post(related, (await preview(related)).form).expect(303);
    expect([await status(), await db.manager.count(Line)]).to.deep.equal(['placed', 2]);
  });

  it('links to the rows that are in the way, and offers the rest where history lacks a value', async () => {
    const { text } = await preview(await undoing('checkout'));
    expect(words(text)).to.match(/Order A-1042 has a later change of .*status/);
    expect(decoded(text)).to.include('href="?entity=Order&key=7"').and.not.include('method="post"');
    const path = await undoing('billing');
    const partial = await preview(path);
    expect(words(partial.text)).to.include('Customer.pin').and.include('settings.seats 5 → became 3');
    expect(partial.text + (await preview(await undoing('import'))).text).not.to.include(SECRET);
    await post(path, partial.form).expect(303);
    expect((await db.manager.findOneBy(Customer, { id: 1 })).settings).to.include({ seats: 3 });
  });

  it('changes nothing for another site, a reader, a viewer without the option, or rows that it does not show', async () => {
    const path = await undoing('warehouse');
    const { form } = await preview(path);
    const strangers = [
      { 'sec-fetch-site': 'cross-site' },
      { 'sec-fetch-site': 'same-site' },
      { origin: 'https://other.example' },
      { origin: 'null' },
      { 'x-role': 'reader' },
    ];
    for (const headers of strangers) {
      await post(path, form, headers).expect(403);
      await site().get(path).set(headers).expect(403);
    }
    await post(path, { reason: 'No preview' }).expect(409);
    await visit(db.ds).post(path).type('form').send(form).expect(405);
    await site({ entities: [Line] })
      .post(path)
      .type('form')
      .send(form)
      .expect(400);
    expect((await site().get('/').set('x-role', 'reader')).text + (await visit(db.ds).get('/')).text).not.to.include(
      'undo=',
    );
    expect(await status()).to.equal('shipped');
    await refused(() => visit(db.ds, { undo: { authorize: () => true } }), 'INVALID_CONFIGURATION', 'actor');
  });

  it('takes a form that the framework has read already', async () => {
    const path = await undoing('warehouse');
    const app = express()
      .use(express.urlencoded())
      .use(createViewer(db.ds, { authorize: () => true, undo }));
    await request(app)
      .post(path)
      .set({ host: 'intranet', origin: 'http://intranet' })
      .type('form')
      .send((await preview(path)).form)
      .expect(303);
    expect(await status()).to.equal('placed');
  });
});
