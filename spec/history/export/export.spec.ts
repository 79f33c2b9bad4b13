import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { expect } from 'chai';
import { parse } from 'csv-parse/sync';
import { exportEvents, RowkitSubscriber, withEventContext } from 'typeorm-rowkit';
import { onEachDatabase, pause, refused, times } from '../../support/database';
import { visit } from '../../viewer/fixtures/requests';
import { Customer, Event, fillStore, Order, SECRET, STORE, Tag } from '../../viewer/fixtures/store';

onEachDatabase(
  'exportEvents',
  { entities: STORE, subscribers: [RowkitSubscriber.with({ actorEntity: Customer })] },
  (db) => {
    const rows = async (filter, delimiter?) =>
      parse<Record<string, string>>(await buffer(exportEvents(db.ds, filter, { delimiter })), {
        bom: true,
        columns: true,
        delimiter,
      });
    const ndjson = async (filter) =>
      (await text(exportEvents(db.ds, filter, { format: 'ndjson' })))
        .trimEnd()
        .split('\n')
        .map((line) => JSON.parse(line));
    beforeEach(() => fillStore(db.ds));

    it('gives a line of CSV for each changed property, and one of JSON for each event, oldest first', async () => {
      await withEventContext({ actor: 1 }, () =>
        db.manager.update(Order, 7, { status: 'lost', delivery: 'a "b",\nc' }),
      );
      const lines = await rows({ entity: Order, actor: ['warehouse', 1] }, ';');
      expect(lines.map(({ actor_label, label, property, to }) => [actor_label, label, property, to])).to.deep.equal([
        ['', 'A-1042', 'status', 'shipped'],
        ['Harbour Café', 'A-1042', 'delivery', 'a "b",\nc'],
        ['Harbour Café', 'A-1042', 'status', 'lost'],
      ]);
      expect(await rows({ event: 'delete' })).to.satisfy((all) =>
        all.some(({ label, from }) => label === 'Glass teapot' && from === label),
      );
      const events = await ndjson({});
      expect(events.map(({ id }) => id)).to.deep.equal(
        (await db.manager.find(Event, { order: { id: 'ASC' } })).map(({ id }) => id),
      );
      expect(events.at(-2)).to.deep.include({
        actor: 'warehouse',
        rowId: '7',
        details: { status: 'shipped' },
        previous: { status: 'placed' },
      });
      expect(await text(exportEvents(db.ds, { actor: 'nobody' }))).to.match(/^time,actor,.*\r\n$/);
    });

    it('lets no cell act as a formula, or lose digits', async () => {
      const names = ['=1+1', '+31611112222', '-2+3', '@SUM(A1)', '\t1', ' =1', '＝1', '007', '12345678901234567890'];
      await db.manager.insert(
        Tag,
        [...names, '-12.5', 'a;=1', 'list\n- item'].map((name, index) => ({ id: index + 10, name })),
      );
      const cells = (await rows({ entity: Tag, actor: null }))
        .filter(({ property }) => property === 'name')
        .map(({ to }) => to);
      expect(cells).to.deep.equal([...names.map((name) => `'${name}`), '-12.5', "a;'=1", 'list\n- item']);
    });

    it('hides what the viewer hides, and lets no filter test it', async () => {
      for (const format of ['csv', 'ndjson'] as const)
        expect(await text(exportEvents(db.ds, {}, { format })))
          .to.include('Tablet')
          .and.not.include(SECRET);
      await refused(() => exportEvents(db.ds, { changed: 'password', to: `${SECRET}2` }), 'UNKNOWN_PROPERTY');
      await refused(() => exportEvents(db.ds, { context: { password: SECRET } }), 'INVALID_ARGUMENT', 'hidden');
      await refused(() => exportEvents(db.ds, {}, { format: 'xlsx' as never }), 'INVALID_ARGUMENT', 'ndjson');
      await refused(() => exportEvents(db.ds, { take: 5 } as never), 'INVALID_ARGUMENT', 'take');
    });

    it("is the file that the viewer's lists give", async () => {
      const file = async (query: string, options?) =>
        (
          await visit(db.ds, options)
            .get(`/?export=csv&${query}`)
            .expect(200)
            .expect('content-disposition', /attachment/)
        ).text;
      const own = async (filter) => (await buffer(exportEvents(db.ds, filter))).toString();
      const { transactionId } = await db.manager.findOneBy(Event, { actor: 'billing' });
      expect(await file('in=order&actor=support')).to.equal(await own({ entity: Order, actor: 'support' }));
      expect(await file(`transaction=${transactionId}`)).to.equal(await own({ transactionId }));
      expect(await file('entity=Order&key=7'))
        .to.include('Glass teapot')
        .and.not.include('plan_review');
      expect(await file('', { entities: [Order] }))
        .to.include('A-1042')
        .and.not.match(/Harbour|teapot/);
      await visit(db.ds).get('/?export=csv&changed=password').expect(400);
    });

    it('goes past one page, and stops reading when its reader leaves', async () => {
      for (const start of [100, 1600, 3100])
        await db.manager.insert(
          Tag,
          times(1500, (index) => ({ id: start + index, name: 'many' })),
        );
      expect(await ndjson({ text: 'MANY' })).to.have.length(4500);
      const whole = await db.statements(() => buffer(exportEvents(db.ds)));
      const part = await db.statements(async () => {
        const stream = exportEvents(db.ds);
        await once(stream, 'readable');
        await once(stream.destroy(), 'close');
        await pause(200);
      });
      expect(part.length).to.be.below(whole.length * 0.6);
    });
  },
);
