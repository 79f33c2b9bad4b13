import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { Params } from '../../dialects/params';
import type { RowkitError } from '../../errors';
import { filterBy, readRows } from '../../rows/read';
import { assertSeesAll, SEE_ALL } from '../../rows/visibility';
import type { Column } from '../../schema/column';
import type { StoredRow, Selection, Table } from '../../schema/table';
import { groupBy } from '../../support/collections';
import { looksSame, same } from '../../values/compare';
import { isKnown, portableOf, type Encoded, type Values } from '../../values/encoded';
import { Assignment, setClause } from '../../writes/core/assignment';
import type { Write } from '../../writes/core/write';
import { carryOver, readWith, tieOf } from '../relations/find-rows';
import { undoConflict } from './conflicts';

// TypeORM keeps a tree's closure table, paths or nested-set numbers up to date only in `save()`. They all follow from the
// parent relation, so they are worked out from that once every row is back in its place.

/** A row of a tree, with the rows above it from its root down. */
type Lineage = StoredRow[];

class Tree {
  private readonly joins: Column[];
  private readonly referenced: Column[];
  private readonly selection: Selection;

  constructor(
    private readonly write: Write,
    private readonly table: Table,
  ) {
    const joins = table.metadata.treeParentRelation?.joinColumns ?? [];
    this.joins = joins.map((join) => table.column(join));
    this.referenced = joins.map((join) => table.column(join.referencedColumn ?? join));
    const kept = table.columns.filter(
      ({ metadata }) => metadata.isMaterializedPath || metadata.isNestedSetLeft || metadata.isNestedSetRight,
    );
    this.selection = table.select([...new Set([...table.keys, ...this.joins, ...this.referenced, ...kept])]);
  }

  async mend(keys: readonly StoredRow[]): Promise<void> {
    if (this.table.metadata.treeType === 'nested-set') return this.renumber();
    const done = new Set<string>();
    for (const row of await this.read(
      this.table.keys,
      keys.map(({ values }) => values),
    )) {
      if (done.has(row.rowId)) continue;
      for (let level = [await this.lineageOf(row)]; level.length > 0; level = await this.below(level)) {
        await (this.table.metadata.treeType === 'closure-table' ? this.writeClosure(level) : this.writePaths(level));
        for (const lineage of level) done.add(last(lineage).rowId);
      }
    }
  }

  private read(columns: readonly Column[], wanted: readonly Values[]): Promise<StoredRow[]> {
    return readWith(this.write, this.table, columns, wanted, 'change', this.selection);
  }

  private cycle(row: StoredRow): RowkitError {
    return undoConflict([{ table: this.table, row, problem: 'would be its own ancestor' }]);
  }

  private async lineageOf(row: StoredRow): Promise<Lineage> {
    const lineage = [row];
    for (let top = row; ; lineage.unshift(top)) {
      const [parent] = await this.read(this.referenced, [carryOver(top.values, this.joins, this.referenced)]);
      if (!parent) return lineage;
      if (lineage.some(({ rowId }) => rowId === parent.rowId)) throw this.cycle(parent);
      top = parent;
    }
  }

  private async below(level: readonly Lineage[]): Promise<Lineage[]> {
    const parents = new Map(level.map((lineage) => [tieOf(this.referenced, last(lineage).values), lineage]));
    const children = await this.read(
      this.joins,
      level.map((lineage) => carryOver(last(lineage).values, this.referenced, this.joins)),
    );
    return children.map((child) => [...(parents.get(tieOf(this.joins, child.values)) ?? []), child]);
  }

  private async set(row: StoredRow, values: [ColumnMetadata | undefined, Encoded][]): Promise<void> {
    const { table, write } = this;
    const assignments = values.flatMap(([metadata, value]) => {
      const column = metadata && table.column(metadata);
      return column && !looksSame(row.values[column.path], value) ? Assignment.exact(column, value) : [];
    });
    if (assignments.length === 0) return;
    const params = new Params();
    await write.query(
      `UPDATE ${table.sql} SET ${setClause(assignments, params)} WHERE ${write.dialect.rows.matches(table.keys, [table.tuple(row)], params)}`,
      params,
    );
  }

  private async writePaths(level: readonly Lineage[]): Promise<void> {
    const step = ({ values }: StoredRow): string =>
      `${this.referenced.map((column) => String(column.inflate(values[column.path] ?? null))).join('_')}.`;
    for (const lineage of level)
      await this.set(last(lineage), [[this.table.metadata.materializedPathColumn, lineage.map(step).join('')]]);
  }

  private async writeClosure(level: readonly Lineage[]): Promise<void> {
    const { write, table } = this;
    const { ancestorColumns, descendantColumns } = table.metadata.closureJunctionTable;
    const closure = write.schema.table(table.metadata.closureJunctionTable);
    const ends = (columns: readonly ColumnMetadata[], { values }: StoredRow): Assignment[] =>
      columns.map((each) =>
        Assignment.exact(closure.column(each), values[table.column(each.referencedColumn ?? each).path] ?? null),
      );
    for (const lineage of level) {
      const own = ends(descendantColumns, last(lineage));
      const old = filterBy(
        closure,
        own.map(({ column }) => column),
        [own.map(({ param }) => param)],
      );
      await write.query(`DELETE FROM ${closure.sql}${old.where}`, { values: old.params });
      const rows = lineage.map((ancestor) => [...ends(ancestorColumns, ancestor), ...own]);
      const params = new Params();
      const tuples = rows.map((row) => `(${row.map((each) => each.render(params)).join(', ')})`);
      await write.query(
        `INSERT INTO ${closure.sql} (${rows[0]?.map(({ column }) => column.sql).join(', ')}) VALUES ${tuples.join(', ')}`,
        params,
      );
    }
  }

  /** Any change of a nested set may move all of its numbers. Siblings keep their order. */
  private async renumber(): Promise<void> {
    const { write, table } = this;
    const { nestedSetLeftColumn: left, nestedSetRightColumn: right } = table.metadata;
    await assertSeesAll(
      write,
      table,
      `so the numbers of its tree cannot be put right, and nothing was changed. ${SEE_ALL}`,
    );
    // A row that has just come back has the column's default of 1, and goes last, as a new one does.
    const place = ({ values }: StoredRow): number =>
      ((number) => (number > 1 ? number : Number.MAX_SAFE_INTEGER))(
        Number(portableOf(values[left?.propertyPath ?? ''])),
      );
    const rows = (await readRows(write, table, { where: '', params: {} }, 'change', this.selection)).sort(
      (a, b) => place(b) - place(a),
    );
    const present = new Set(rows.map(({ values }) => tieOf(this.referenced, values)));
    const children = groupBy(rows, ({ values }) =>
      present.has(tieOf(this.joins, values)) ? tieOf(this.joins, values) : undefined,
    );
    const unreached = new Set(rows);
    const stack: { row: StoredRow; opened?: number }[] = (children.get(undefined) ?? []).map((row) => ({ row }));
    for (let number = 1, top = stack.pop(); top; top = stack.pop(), number++) {
      if (top.opened === undefined) {
        stack.push({ ...top, opened: number });
        for (const row of children.get(tieOf(this.referenced, top.row.values)) ?? []) stack.push({ row });
      } else {
        unreached.delete(top.row);
        await this.set(top.row, [
          [left, top.opened],
          [right, number],
        ]);
      }
    }
    for (const row of unreached) throw this.cycle(row);
  }
}

function last(lineage: Lineage): StoredRow {
  return lineage.at(-1) as StoredRow;
}

/** Whether writing these values to a row may change its place in a tree. */
export function movesInTree({ metadata, columns }: Table, values: Values, live?: StoredRow): boolean {
  if (!metadata.treeType || metadata.treeType === 'adjacency-list') return false;
  const isPlace = ({ metadata: own }: Column): boolean => !!own.relationMetadata?.isTreeParent;
  return (
    !live || columns.filter(isPlace).some(({ path }) => isKnown(values[path]) && !same(values[path], live.values[path]))
  );
}

/** Puts right the bookkeeping of the trees in which these rows have come, gone or moved. */
export async function mendTrees(write: Write, moved: readonly { table: Table; key: StoredRow }[]): Promise<void> {
  for (const [table, own] of groupBy(moved, (each) => each.table))
    await new Tree(write, table).mend(own.map(({ key }) => key));
}
