import { misconfigured } from '../errors';
import { specOf } from '../schema/column-spec';
import type { Feature } from '../schema/schema';
import { setExternalStore } from '../writes/core/draft';
import { observe } from '../writes/core/observer';
import { FileKeeper } from './file-keeper';
import { fileColumnsOf } from './references';

export const filesFeature: Feature = {
  uses: ({ columns }) =>
    columns.some(({ transformer }) => Array.isArray(transformer) && transformer.some(isFileTransformer)),

  attach({ tables }) {
    for (const table of tables) {
      const chained = table.columns.find(
        ({ metadata: { transformer } }) => Array.isArray(transformer) && transformer.some(isFileTransformer),
      );
      if (chained)
        throw misconfigured(chained.place, "A file transformer must be its column's only one. Remove the others.");
      for (const [column, converter] of fileColumnsOf(table)) {
        const keeper = new FileKeeper(column, converter);
        observe(table, keeper);
        table.need([column]);
        setExternalStore(column, keeper);
        table.hasFeatures = true;
      }
    }
  },
};

function isFileTransformer(transformer: unknown): boolean {
  const spec = specOf(transformer);
  return !!spec && !spec.standalone;
}
