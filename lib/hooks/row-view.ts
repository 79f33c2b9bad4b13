import { isDeepStrictEqual } from 'node:util';
import type { ObjectLiteral } from 'typeorm';
import { getPath, setPath } from '../collections';
import type { Column } from '../schema/column';
import { same, type Values } from '../schema/encoded';
import { valueOf } from '../schema/inflate';
import type { RowDraft } from '../writes/draft';

/** A row at one moment of its write, from which hooks get private copies of its values. */
export class RowView {
  /** Files are opened now, since what their key stands for changes with the write. */
  private readonly files = new Map<Column, unknown>();

  constructor(
    private readonly draft: RowDraft,
    readonly values: Values,
    /** Whether the draft's new files are part of this view. */
    private readonly written: boolean,
    /** An earlier view, whose files serve where the key is still the same. */
    earlier?: RowView,
  ) {
    for (const column of draft.table.converted.filter(({ converter }) => converter?.isStaged)) {
      const opened = earlier?.values[column.path] === values[column.path] ? earlier?.files.get(column) : undefined;
      const staged = written ? draft.assignments.get(column)?.value : opened;
      this.files.set(column, staged ?? valueOf(draft.table, column, values, draft.write.transaction));
    }
  }

  value(column: Column): unknown {
    return this.files.has(column) ? this.files.get(column) : valueOf(this.draft.table, column, this.values);
  }

  /** The value of a watched property: a column, a relation as its key (or null), or an embedded as an object. */
  property(path: string, columns: readonly Column[]): unknown {
    const holder: ObjectLiteral = {};
    const relation = this.draft.rowClass.metadata.findRelationWithPropertyPath(path);
    if (relation && columns.some((column) => this.values[column.path] === null)) return null;
    for (const [index, column] of columns.entries()) {
      const key = relation?.joinColumns[index]?.referencedColumn?.propertyPath;
      setPath(holder, key === undefined ? column.steps : `${path}.${key}`.split('.'), this.value(column));
    }
    return getPath(holder, path.split('.'));
  }

  /** Whether `column` holds something else here than in `earlier`. */
  differs(earlier: RowView, column: Column): boolean {
    if (this.written && this.draft.assignments.get(column)?.rewrites) return true;
    if (same(earlier.values[column.path], this.values[column.path])) return false;
    if (column.converter ?? !column.metadata.transformer) return true;
    // A transformer that encrypts stores the same value differently each time.
    const value = this.value(column);
    const stored = (): Values[string] => column.predict(column.deflate(value));
    return !isDeepStrictEqual(value, earlier.value(column)) || same(stored(), stored());
  }
}
