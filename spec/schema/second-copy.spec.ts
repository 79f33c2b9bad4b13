import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { historyOf, RowkitError } from 'typeorm-rowkit';
import { FUTURE } from '../support/database';
import { scratch } from '../support/servers';
import { Event, thing, withThings } from '../fixtures/things';

withThings('the library', (db) => {
  it('works as one with a second copy of the package', async () => {
    const [root, copy] = [join(__dirname, '..', '..'), scratch()];
    cpSync(join(root, 'dist'), join(copy, 'dist'), { recursive: true });
    symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
    const second = await import(join(copy, 'dist'));
    const type = thing(second.Tracked(() => Event));
    const ds = await db.fresh({ entities: [Event, type], subscribers: [second.RowkitSubscriber] });
    await second.withEventContext({ actor: 'two' }, () => ds.manager.insert(type, { id: 1 }));
    expect((await historyOf(ds, type).events(1)).map(({ actor }) => actor)).to.deep.equal(['two']);
    expect(await second.historyOf(ds, type).stateAt(1, FUTURE)).to.deep.equal({ id: 1, n: 0 });
    expect(
      await second
        .historyOf(ds, type)
        .stateAt(1, 'x')
        .catch((error) => error),
    ).to.be.instanceOf(RowkitError);
  });
});
