import { isDeepStrictEqual } from 'node:util';
import type { ObjectLiteral } from 'typeorm';
import type { Column } from '../schema/column';
import { valueOf } from '../schema/inflate';
import { getPath, setPath } from '../support/collections';
import { looksSame, same } from '../values/compare';
import type { Values } from '../values/encoded';
import type { RowDraft } from '../writes/core/draft';

/** A row at one moment of its write, from which hooks get private copies of its values. */
export class RowView {
  /** Values that the stored ones do not give: files, whose keys change their meaning, and what a transformer is yet to get. */
  private readonly held = new Map<Column, unknown>();

  constructor(
    private readonly draft: RowDraft,
    readonly values: Values,
    private readonly stage: 'old' | 'proposed' | 'stored',
    /** An earlier view, whose files serve where the key is still the same. */
    earlier?: RowView,
  ) {
    for (const column of draft.table.converted.filter(({ isExternal }) => isExternal)) {
      const opened = earlier?.values[column.path] === values[column.path] ? earlier?.held.get(column) : undefined;
      const staged = stage !== 'old' ? draft.assignments.get(column)?.value : opened;
      this.held.set(column, staged ?? valueOf(draft.table, column, values, draft.write.transaction));
    }
    for (const [column, { isTransformed, value }] of stage === 'proposed' ? draft.assignments : []) {
      if (isTransformed) this.held.set(column, value);
    }
  }

  value(column: Column): unknown {
    return this.held.has(column) ? this.held.get(column) : valueOf(this.draft.table, column, this.values);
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
    if (this.stage !== 'old' && this.draft.assignments.get(column)?.inPlace) return true;
    // A proposed value is not exact yet, and a time that is kept as text may only have been spelt anew.
    const equal = this.stage === 'stored' && column.exact.type !== 'text' ? same : looksSame;
    if (equal(earlier.values[column.path], this.values[column.path])) return false;
    if (column.converter ?? !column.metadata.transformer) return true;
    // A transformer that encrypts stores the same value differently each time.
    const value = this.value(column);
    const stored = (): Values[string] => column.predict(column.deflate(value));
    return !isDeepStrictEqual(value, earlier.value(column)) || same(stored(), stored());
  }
}
