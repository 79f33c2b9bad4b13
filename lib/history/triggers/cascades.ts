import { anyOf, type RowSource, type TriggerMoment } from '../../dialects/triggers/program';
import type { Column } from '../../schema/column';
import type { Schema } from '../../schema/schema';
import type { Reference, Table } from '../../schema/table';
import { groupBy, remember, sortedBy } from '../../support/collections';
import { isEventClass } from '../events/row-event';
import {
  joinOn,
  NEW_ROW,
  OLD_ROW,
  rowNamed,
  withSource,
  type Recording,
  type Recordings,
  type SqlChange,
  type SqlRow,
} from './recording';
import type { Emitter } from './row-emissions';

/** A column's value after a cascade, and the condition under which it is another than before. */
interface NewValue {
  sql: string;
  when: string;
}

/** One way in which a change to a parent's row reaches other rows. Tables go by their SQL names, since entities share them. */
interface Path {
  steps: Reference[];
  target: string;
  /** By escaped name. `undefined` if the rows are deleted. */
  changes: Map<string, NewValue> | undefined;
  /** What must hold of the parent's row. */
  guard: string;
}

/** Past these, the triggers would grow too large. */
const PATHS_FROM_ONE_TABLE = 300;
const PATHS_TO_ONE_TABLE = 12;

const ALWAYS = '1 = 1';

/** The foreign keys that point at a table under any of its entities, each once. */
function referencesTo(schema: Schema, sql: string): Reference[] {
  const all = schema.tables.filter((table) => table.sql === sql).flatMap(({ references }) => references);
  const nameOf = ({ child, columns }: Reference): string => [child.sql, ...columns.map((column) => column.sql)].join();
  return sortedBy([...new Map(all.map((reference) => [nameOf(reference), reference])).values()], nameOf);
}

/** The table, and all that a foreign key's action can reach from it. */
export function reachedFrom(schema: Schema, sql: string): Set<string> {
  const reached = new Set([sql]);
  for (const each of reached) {
    for (const { child, onDelete, cascadesUpdate } of referencesTo(schema, each))
      if (onDelete ?? cascadesUpdate) reached.add(child.sql);
  }
  return reached;
}

function extend({ steps, changes, guard }: Path, reference: Reference): Path | undefined {
  const { child, columns, referenced, onDelete, cascadesUpdate, nullsOnUpdate } = reference;
  const onward = { steps: [...steps, reference], target: child.sql };
  const nulls = (when: string): Map<string, NewValue> =>
    new Map(columns.map(({ sql }) => [sql, { sql: 'NULL', when }]));
  if (!changes) return onDelete && { ...onward, guard, changes: onDelete === 'update' ? nulls(guard) : undefined };
  const moved = referenced.flatMap(({ sql }, index) => {
    const value = changes.get(sql);
    return value ? [[(columns[index] as Column).sql, value] as const] : [];
  });
  if (!cascadesUpdate || moved.length === 0) return undefined;
  const when = anyOf(moved.map(([, value]) => value.when));
  return { ...onward, guard: when, changes: nullsOnUpdate ? nulls(when) : new Map(moved) };
}

/** Where a foreign key's action fires no trigger, the parent's trigger records what is about to happen to other rows. */
export class CascadePlanner {
  /** The tables whose cascades no trigger can follow. */
  readonly leftToLibrary = new Set<string>();
  private readonly paths = new Map<Table, Record<'beforeDelete' | 'beforeUpdate', Path[]>>();
  private readonly reached = new Map<string, string[]>();

  constructor(
    private readonly schema: Schema,
    private readonly emitter: Emitter,
    /** For each table that is recorded, its recordings for a change. */
    private readonly targets: ReadonlyMap<string, (change: SqlChange) => Recordings>,
  ) {
    for (const root of new Map(
      sortedBy(schema.tables, ({ sql, name }) => sql + name).map((table) => [table.sql, table]),
    ).values()) {
      const keys = referencesTo(schema, root.sql).flatMap(({ referenced }) => referenced);
      const changes = new Map(
        keys.map((key) => [key.sql, { sql: NEW_ROW(key), when: anyOf(emitter.differences([key], OLD_ROW, NEW_ROW)) }]),
      );
      const start = { steps: [], target: root.sql, guard: ALWAYS };
      const paths = {
        beforeDelete: this.walk({ ...start, changes: undefined }),
        beforeUpdate: this.walk({ ...start, changes }),
      };
      this.paths.set(root, paths);
      // A trigger may not write to its own table.
      if (isEventClass(root.metadata.target))
        for (const { target } of Object.values(paths).flat()) this.leftToLibrary.add(target);
    }
  }

  /** For each parent, what its triggers record. Rows come before those that they refer to. */
  *recordings(): Generator<[Table, TriggerMoment, Recording[]]> {
    for (const [root, byMoment] of this.paths) {
      for (const moment of ['beforeDelete', 'beforeUpdate'] as const) {
        const followed = byMoment[moment].filter(({ target }) => !this.leftToLibrary.has(target));
        const recordings = followed
          .toSorted((a, b) => b.steps.length - a.steps.length)
          .flatMap((path) =>
            this.recordingsFor(
              root,
              path,
              followed.filter(({ target }) => target === path.target),
            ),
          );
        if (recordings.length > 0) yield [root, moment, recordings];
      }
    }
  }

  /** The recorded tables that a cascade can reach from this one, itself included. */
  private targetsFrom(sql: string): string[] {
    return remember(this.reached, sql, () =>
      [...reachedFrom(this.schema, sql)].filter((each) => this.targets.has(each)),
    );
  }

  private walk(start: Path): Path[] {
    const giveUp = (from: string): void => this.targetsFrom(from).forEach((target) => this.leftToLibrary.add(target));
    const all = [start];
    for (const path of all) {
      for (const reference of referencesTo(this.schema, path.target)) {
        const next = this.targetsFrom(reference.child.sql).length > 0 ? extend(path, reference) : undefined;
        if (next && (path.steps.includes(reference) || all.length > PATHS_FROM_ONE_TABLE)) giveUp(next.target);
        else if (next) all.push(next);
      }
    }
    const paths = all.slice(1).filter(({ target }) => this.targets.has(target));
    for (const [target, own] of groupBy(paths, (path) => path.target))
      if (own.length > PATHS_TO_ONE_TABLE) this.leftToLibrary.add(target);
    return paths;
  }

  /** The condition that `steps` lead from the trigger's row to `row`. */
  private leadsTo(steps: readonly Reference[], row: SqlRow): string {
    const [last, before] = [steps.at(-1) as Reference, steps.at(-2)];
    if (!before) return joinOn(last, row, OLD_ROW);
    const alias = `rowkit_via_${steps.length}`;
    const parent = rowNamed(alias);
    return `EXISTS (SELECT 1 FROM ${before.child.sql} AS ${alias} WHERE ${joinOn(last, row, parent)} AND ${this.leadsTo(steps.slice(0, -1), parent)}${before.child.dialect.rows.lock('share')})`;
  }

  /** A row that several of `siblings` reach is recorded once: by the first that deletes it, or else by the first. */
  private recordingsFor(root: Table, path: Path, siblings: readonly Path[]): Recording[] {
    const { steps, target, changes } = path;
    const rowAt = (index: number): SqlRow => (index < 0 ? OLD_ROW : rowNamed(`rk${index}`));
    const before = rowAt(steps.length - 1);
    const reaches = (other: Path): string => `(${other.guard} AND ${this.leadsTo(other.steps, before)})`;
    const ranked = [...siblings.filter((other) => !other.changes), ...siblings.filter((other) => other.changes)];
    const place = ranked.indexOf(path);
    const taken = ranked.slice(0, place).map(reaches);
    if (target === root.sql) taken.push(joinOn({ columns: root.keys, referenced: root.keys }, before, OLD_ROW));

    const after: SqlRow = (column) => {
      const own = changes?.get(column.sql)?.sql;
      const others = ranked.slice(place + 1).filter((other) => other.changes?.has(column.sql));
      return (
        own ??
        others.reduce(
          (rest, other) => `IF(${reaches(other)}, ${other.changes?.get(column.sql)?.sql}, ${rest})`,
          before(column),
        )
      );
    };
    const source: RowSource = {
      tables: steps.map(({ child }, index) => `${child.sql} AS rk${index}`),
      where: [
        ...steps.map((step, index) => joinOn(step, rowAt(index), rowAt(index - 1))),
        ...taken.map((condition) => `${condition} IS NOT TRUE`),
      ],
      guard: path.guard === ALWAYS ? undefined : path.guard,
    };
    const { own, moved } = (this.targets.get(target) as (change: SqlChange) => Recordings)({
      before,
      after: changes && after,
    });
    return [...moved, ...own].map((recording) => withSource(recording, source));
  }
}
