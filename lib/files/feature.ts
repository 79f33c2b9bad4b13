// files/ keeps file columns in step with their rows. Its rule: a file is stored before its row commits, and deleted only after no row refers to it.
import { misconfigured, show, type RowkitError } from '../errors';
import { withDescriptions, type Column } from '../schema/column';
import { specOf } from '../schema/column-spec';
import type { Feature } from '../schema/schema';
import type { Table } from '../schema/table';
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
        linkInfo(table, column, converter.options.info);
        table.need(withDescriptions([column]));
        setExternalStore(column, keeper);
        table.hasFeatures = true;
      }
    }
  },
};

function linkInfo(table: Table, column: Column, name: string | undefined): void {
  if (name === undefined) return;
  const property = [...column.steps.slice(0, -1), name].join('.');
  const info = table.columns.find((each) => each.property === property);
  const refuse = (remedy: string): RowkitError =>
    misconfigured(column.place, `Its info option is ${show(name)}. ${remedy}`);
  if (!info || info.exact.type !== 'json' || !info.converter)
    throw refuse('Name a @JsonColumn beside the file column.');
  if (info.describes) throw refuse(`${info.describes.property} has that column already. Give each file its own.`);
  if (column.metadata.isNullable && !info.metadata.isNullable)
    throw refuse('Make that column nullable, as the file column is.');
  column.describedBy = info;
  info.describes = column;
}

function isFileTransformer(transformer: unknown): boolean {
  const spec = specOf(transformer);
  return !!spec && !spec.standalone;
}
