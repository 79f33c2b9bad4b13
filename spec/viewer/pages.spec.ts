import { createServer } from 'node:http';
import { expect } from 'chai';
import request from 'supertest';
import { withEventContext } from 'typeorm-rowkit';
import { createViewer } from 'typeorm-rowkit/viewer';
import { onEachDatabase, times } from '../support/database';
import { Customer, Event, fillStore, Line, Order, SECRET, STORE, Tag } from './fixtures/store';

const decoded = (markup: string) => markup.replace(/&#(\d+);/g, (_all, code) => String.fromCharCode(code));
const words = (markup: string) => decoded(markup.replace(/^[^]*<main[^>]*>|<[^>]*>/g, ' ')).replace(/\s+/g, ' ');

onEachDatabase("the viewer's pages", STORE, (db) => {
  let placed: string;
  const get = (query: string, options = {}) =>
    request(createServer(createViewer(db.ds, { authorize: () => true, ...options }))).get(`/${query}`);
  const read = async (query: string) => words((await get(query).expect(200)).text);
  /** Every page that links lead to. */
  const crawl = async (options = {}) => {
    const pages = new Map([['?', '']]);
    for (const query of pages.keys()) {
      const { text } = await get(query, options).expect(200);
      pages.set(query, text);
      for (const [, link] of text.matchAll(/href="(\?[^"]*)"/g))
        if (!pages.has(decoded(link))) pages.set(decoded(link), '');
    }
    return [...pages.values()].join('');
  };
  beforeEach(async () => (placed = (await fillStore(db.ds)).toISOString()));

  it('shows recent activity by transaction, with filters', async () => {
    expect(await read('')).to.match(/warehouse .* support .* billing .* checkout .* import /);
    expect(await read('?actor=support&in=&since=1h'))
      .to.include('customer Harbour Café → became Harbour Café (Leith)')
      .and.not.include('warehouse');
    expect(await read('?changed=settings.seats&to=5'))
      .to.include('settings.seats 3 → became 5')
      .and.not.include('support');
    expect(await read('?in=Line&event=delete'))
      .to.include('deleted Line Glass teapot')
      .and.include('The whole transaction: 5 events');
    expect(await read('?actor=nobody')).to.include('Nothing has been recorded');
  });

  it("shows a row's timeline, its past, and two times side by side", async () => {
    expect(await read('?entity=order&key=7'))
      .to.include('A-1042')
      .and.include('Glass teapot');
    expect(await read('?entity=Order&key=7&with=')).not.to.include('Glass teapot');
    expect(await read(`?entity=Order&key=7&view=state&at=${placed}&with=lines&with=tags`)).to.match(
      /status placed .* lines 2 .* Glass teapot .* tags 1 Gift/,
    );
    expect(await read(`?entity=Order&key=7&view=compare&at=${placed}`))
      .to.include('status , changed placed shipped')
      .and.include('removed Glass teapot');
    expect(await read('?entity=Order&key=7&view=state&at=2001-01-01')).to.include('did not exist');
    expect((await get('?entity=Order&key=7')).text).to.include('<del>twice</del><ins>loudly</ins>');
  });

  it('pages', async () => {
    for (const id of times(20, (index) => index + 10)) await db.manager.insert(Tag, { id, name: `t${id}` });
    const [, older] = /rel="next" href="([^"]*)"/.exec((await get('')).text);
    expect(await read(decoded(older)))
      .to.include('warehouse')
      .and.not.include('t10');
  });

  it('never shows a redacted, unselected or excluded value, nor lets a search test one', async () => {
    await db.sql(
      `UPDATE "event" SET "details" = '{"pin":"${SECRET}","dropped":"${SECRET}"}' WHERE "entity" = 'customer' AND "rowId" = '2'`,
    );
    const before = await db.manager.count(Event);
    expect(await crawl())
      .to.include('Tablet')
      .and.include('approved')
      .and.not.include(SECRET);
    for (const changed of ['pin', 'password', 'rating', `rating.${SECRET}2`, 'login', 'login.code'])
      await get(`?changed=${changed}&to=x`).expect(400);
    for (const key of [`${SECRET}-code`, 'wrong']) await get(`?entity=Login&key=${key}`).expect(400);
    expect(await db.manager.count(Event)).to.equal(before);
  });

  it('shows only its entities, also through relations and labels', async () => {
    const entities = [Order];
    expect(await crawl({ entities }))
      .to.include('A-1042')
      .and.not.match(/Harbour|teapot|Gift|Express|Tablet|billing|Customer/);
    for (const query of ['?entity=Customer&key=1', '?in=Line']) await get(query, { entities }).expect(404);
    await get('?changed=quantity', { entities }).expect(400);
    const { text } = await get('?entity=Order&key=7&view=state&with=customer&with=lines&with=tags', { entities });
    expect(text).not.to.match(/Harbour|Assam|Gift/);
  });

  it('keeps stored and typed text text', async () => {
    const hostile = `"'><script>alert(1)</script>\u202e`;
    await withEventContext({ actor: hostile, context: { [hostile]: hostile } }, async () => {
      await db.manager.update(Customer, 1, { name: hostile, settings: { [hostile]: hostile.repeat(9) } });
      await db.history(Line).record(1, hostile, { details: { [hostile]: [hostile] } });
    });
    const names = [
      'actor',
      'in',
      'event',
      'since',
      'changed',
      'cursor',
      'transaction',
      'entity',
      'entity=Order&key',
      'entity=Order&key=7&view=state&at',
    ];
    const typed = await Promise.all(names.map((name) => get(`?${name}=${encodeURIComponent(hostile)}`)));
    expect(typed.map(({ status }) => status)).to.deep.equal([200, 404, 200, 400, 400, 400, 400, 404, 400, 400]);
    expect((await crawl()) + typed.map(({ text }) => text).join())
      .to.include('alert(1)')
      .and.not.match(/<script|\u202e/);
  });
});
