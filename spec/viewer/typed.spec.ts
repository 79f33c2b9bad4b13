import { expect } from 'chai';
import { RowkitSubscriber, withEventContext } from 'typeorm-rowkit';
import { onEachDatabase } from '../support/database';
import { decoded, visit, words } from './fixtures/requests';
import { Customer, Event, fillStore, Line, Order, SECRET, STORE } from './fixtures/store';

onEachDatabase(
  'what people type into the viewer',
  { entities: STORE, subscribers: [RowkitSubscriber.with({ actorEntity: Customer })] },
  (db) => {
    const get = (query, options?) => visit(db.ds, options).get(`/?${new URLSearchParams(query)}`);
    const read = async (query, options?, status = 200) => words((await get(query, options).expect(status)).text);
    const redate = async (actor: string, time: string) =>
      db.manager.update(Event, { actor }, { triggeredOn: new Date(time) });
    beforeEach(() => fillStore(db.ds));

    it('finds rows by text, by key and after their deletion, and a transaction by the start of its id', async () => {
      expect(await read({ q: ' GLASS tea' })).to.match(
        /Line Glass teapot deleted of Order A-1042 .* title Glass teapot/,
      );
      for (const q of ['7', '#7', 'order #7']) expect(await read({ q })).to.match(/Order A-1042 .*by its key/);
      expect(await read({ q: '5821' })).to.include('context 5821');
      const { transactionId } = await db.manager.findOneBy(Event, { actor: 'billing' });
      expect(await read({ q: transactionId.slice(0, 8).toUpperCase() })).to.include(`Transactions ${transactionId}`);
      const [, short] = /Transaction <\/span>([^<]+)/.exec((await get({ actor: 'billing' })).text);
      expect(await read({ transaction: ` ${short} ` })).to.include('plan_review');
      expect(await read({ transaction: '000000' }, {}, 404)).to.include("No transaction's id starts with");
    });

    it('gives the same answer for a hidden value as for a wrong guess', async () => {
      for (const name of ['q', 'text']) {
        const [right, wrong] = [await read({ [name]: SECRET }), await read({ [name]: 'NOTHING' })];
        expect(right.replace(SECRET, 'NOTHING')).to.equal(wrong);
      }
      expect(await read({ q: 'harbour' }, { entities: [Order] })).to.include('History has no such');
      expect(await read({ q: 'teapot' }, { entities: [Line] }))
        .to.include('Glass teapot')
        .and.not.include('A-1042');
    });

    it('names actors, and finds them by name, by id and in any letter case', async () => {
      await withEventContext({ actor: 2 }, () => db.manager.update(Order, 7, { status: 'returned' }));
      await db.manager.update(Order, 7, { customer: null });
      await db.manager.delete(Customer, 2);
      for (const actor of ['2', ' #2', 'leith)', 'HARBOUR café (leith) '])
        expect(await read({ actor })).to.match(/Activity of Harbour Café \(Leith\) .* returned/);
      expect(await read({ actor: ' WareHouse' })).to.include('shipped');
      expect(await read({ actor: 'Zed' })).to.include("No actor is called 'Zed'");
    });

    it('reads times in its zone, and takes back those that it prints', async () => {
      await redate('import', '2025-10-25T10:00:00Z');
      await redate('checkout', '2025-10-25T22:30:00Z');
      await redate('billing', '2025-10-26T00:30:00.400Z');
      await redate('support', '2025-10-26T01:30:00.400Z');
      const paris = { timeZone: 'Europe/Paris' };
      expect(await read({ since: '2025-10-26', until: '2025-10-26' }, paris))
        .to.match(/support .* billing .* checkout /)
        .and.not.include('import');
      expect(await read({ since: '2025-10-26', until: '2025-10-26' })).not.to.include('checkout');
      const { text } = await get({ until: '2025-12-31', tz: 'paris' });
      const printed = Array.from(text.matchAll(/<time[^>]*>([^]*?)<\/time/g), ([, time]) => words(time).trim());
      expect(printed.slice(0, 3)).to.deep.equal([
        '2025-10-26 02:30:00+01:00 Europe/Paris',
        '2025-10-26 02:30:00+02:00 Europe/Paris',
        '2025-10-26 00:30:00 Europe/Paris',
      ]);
      expect(
        Array.from(text.matchAll(/href="(\?[^"]*)"/g), ([, link]) => decoded(link)).filter(
          (link) => !link.includes('tz=Europe%2FParis'),
        ),
      ).to.deep.equal([]);
      for (const [index, actor] of ['support', 'billing', 'checkout'].entries())
        expect(
          (await read({ since: printed[index], until: printed[index] })).match(/support|billing|checkout/g),
        ).to.deep.equal([actor]);
      expect(await read({ entity: 'Order', key: '#7 ', view: 'state', at: printed[0] })).to.include('36.25');
      expect(await read({ entity: 'Order', key: '7', view: 'state', at: ' NOW' })).to.include('shipped');
      expect(await read({ since: 'Today', until: 'now' }, paris))
        .to.include('warehouse')
        .and.not.include('billing');
      expect(await read({ since: 'yesterday', until: 'yesterday' }, paris)).to.include('Nothing has been recorded');
    });

    it('minds neither spaces nor letter case in a filter, and says why one can match nothing', async () => {
      expect(await read({ in: ' order', event: 'Changed', changed: ' STATUS', to: ' Shipped ' })).to.include(
        'warehouse',
      );
      expect(await read({ changed: 'customer', to: '#2' })).to.include('support');
      for (const [query, cause] of [
        [{ since: 'today', until: 'yesterday' }, 'Since is later than Until'],
        [{ since: '2999-01-01' }, 'still to come'],
        [{ since: '05/06/2026' }, 'not a clear point in time'],
        [{ event: 'insert', changed: 'status' }, 'Only a change'],
        [{ changed: 'staus' }, "Did you mean 'status'"],
        [{ tz: 'Mars/Olympus' }, 'no time zone'],
      ] as const)
        expect(await read(query, {}, 400)).to.include(cause);
    });
  },
);
