import { getMetadataArgsStorage } from 'typeorm';
import { otherTypeorm } from '../errors';
import { isDeclaredOn } from '../schema/declarations';
import { shared, symbolOf } from '../support/process-state';
import { wrap } from '../typeorm/wrap';

/** How many builds of metadata or subscribers are under way in a copy of TypeORM that has our wrappers. */
export const ownBuilds = shared('own-builds', () => ({ count: 0 }));

const SUBSCRIBER = symbolOf('RowkitSubscriber');

/** Fails if the caller is `builder` in a copy of TypeORM that lacks our wrappers. Other packages read the storage too. */
function refuseOtherCopy(builder: string): void {
  const frame = ownBuilds.count > 0 ? undefined : new Error().stack?.split('\n').find((line) => line.includes(builder));
  if (frame)
    throw otherTypeorm(/\((.*?[\\/]typeorm[^\\/]*)[\\/](?:src|metadata-builder|connection)\b/.exec(frame)?.[1]);
}

/** All copies of TypeORM share one storage of decorators, which is the only place where another can be seen to start. */
export function watchForOtherCopies(): void {
  const storage = getMetadataArgsStorage();
  type Filter = (this: unknown, targets: unknown) => { target: unknown }[];
  const watch = (method: string, builder: string, concernsUs: (target: { prototype: object }) => boolean): void =>
    wrap(storage, method, function (filter: Filter, targets) {
      const found = filter.call(this, targets);
      if (found.some(({ target }) => typeof target === 'function' && concernsUs(target))) refuseOtherCopy(builder);
      return found;
    });
  watch('filterSubscribers', 'ConnectionMetadataBuilder.buildSubscribers', ({ prototype }) => SUBSCRIBER in prototype);
  watch('filterTables', 'EntityMetadataBuilder.build', isDeclaredOn);
}
