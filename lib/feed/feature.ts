// feed/ publishes an event table's events in one order, to consumers and to archives. Its rule: a position is given only to
// a committed event, under one lock, so that no lower one can appear later. Writers take no part, and import nothing from here.
import { IS_OWN_TABLE, PUBLICATION } from '../history/events/publication';
import { eventTablesOf } from '../history/tracking/histories';
import type { Feature } from '../schema/schema';
import { dialectFor } from '../dialects/dialect-for';
import { dataSourceOf } from '../typeorm/internals';
import { feedOptionsOf, shapeFeed, sideTablesOf } from './declare';
import { FeedPublication } from './publication';

export const feedFeature: Feature = {
  uses: () => false,
  shape: shapeFeed,

  async addEntities(metadatas, build) {
    const schemas = metadatas
      .filter(feedOptionsOf)
      .flatMap((each) => sideTablesOf(each, dialectFor(dataSourceOf(each))));
    const added = schemas.length > 0 ? await build(schemas) : [];
    for (const metadata of added) IS_OWN_TABLE.set(metadata, true);
    return added;
  },

  attach(schema) {
    for (const events of eventTablesOf(schema)) {
      if (!feedOptionsOf(events.metadata) || !events.table.find('position')) continue;
      const publication = new FeedPublication(schema, events);
      PUBLICATION.set(events.table, publication);
      events.table.isGuarded = !!publication.seal;
    }
  },
};
