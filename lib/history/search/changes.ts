import type { EntityMetadata } from 'typeorm';
import type { Column } from '../../schema/column';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { isNil, isPlainObject } from '../../support/collections';
import { looksSame } from '../../values/compare';
import { portableOf, type Json, type Values } from '../../values/encoded';
import type { RowEvent } from '../events/row-event';
import type { Moment } from '../reading/fold';
import { carryOver, tieOf } from '../relations/find-rows';
import { linkedKey } from '../relations/links';
import { linkEndOf } from '../tracking/junctions';
import { trackers, trackersOf, type Tracker } from '../tracking/tracker';
import type { Mention } from './labels';

/** One difference between two versions of a row, with what is needed to show it. */
export interface RowDifference {
  path: string;
  from: unknown;
  to: unknown;
  /** None if the entity no longer has the property. */
  columns: readonly Column[];
  /** For a relation, the rows at its other end. */
  relation?: { table: Table; from: Mention | undefined; to: Mention | undefined };
}

/** Below this, JSON is compared whole. */
const JSON_LEVELS = 12;

function jsonDifferences(
  path: string,
  from: unknown,
  to: unknown,
  depth = 0,
): Pick<RowDifference, 'path' | 'from' | 'to'>[] {
  if (!isPlainObject(from) || !isPlainObject(to) || depth >= JSON_LEVELS)
    return looksSame(from as Json, to as Json) ? [] : [{ path, from, to }];
  const own = (object: Record<string, unknown>, name: string): unknown =>
    Object.hasOwn(object, name) ? object[name] : undefined;
  const names = [...new Set([...Object.keys(from), ...Object.keys(to)])].sort();
  return names.flatMap((name) => jsonDifferences(`${path}.${name}`, own(from, name), own(to, name), depth + 1));
}

/** The row whose columns `to` have the values that another row has in `from`. */
export function mentionOf(
  schema: Schema,
  metadata: EntityMetadata,
  { from, to, values }: { from: readonly Column[]; to: readonly Column[]; values: Values },
  moment: Moment,
): Mention | undefined {
  const table = schema.table(metadata);
  const tracker = trackers.get(table.classFor(metadata)) ?? trackersOf(table)[0];
  const by = { columns: to, values: carryOver(values, from, to) };
  return tieOf(to, by.values) === undefined ? undefined : { table, tracker, by, moment: { time: moment.time } };
}

/** A key as people would write it: its one value, or an object of several. */
function keyValue(columns: readonly Column[], values: Values): unknown {
  const parts = columns.map((column) => [column.referenced.property, portableOf(values[column.path])] as const);
  return parts.length === 1 || parts.every(([, part]) => isNil(part)) ? parts[0]?.[1] : Object.fromEntries(parts);
}

/** One side of a comparison: values by property, as an event or a fold has them. */
export interface Version {
  values: Values | null | undefined;
  /** Further values, which only complete a composite key. */
  unchanged?: Values;
  moment: Moment;
}

/** What differs between two versions, in the order of the entity's columns. A missing side is `undefined` throughout. */
export function differencesOf(schema: Schema, table: Table, from: Version, to: Version): RowDifference[] {
  const left = new Set([...Object.keys(from.values ?? {}), ...Object.keys(to.values ?? {})]);
  const at = ({ values, unchanged }: Version, property: string): unknown =>
    portableOf([values, unchanged].find((each) => each && Object.hasOwn(each, property))?.[property]);
  const { columns: own } = table.classOf({ ...from.values, ...to.values });
  const differences: RowDifference[] = [];
  for (const column of [...own, ...table.columns]) {
    const { property, metadata } = column;
    if (!left.delete(property)) continue;
    const relation = metadata.relationMetadata;
    if (!relation?.isWithJoinColumn || !schema.find(relation.inverseEntityMetadata)) {
      const [old, now] = [at(from, property), at(to, property)];
      const inner = column.exact.type === 'json' ? jsonDifferences(property, old, now) : [];
      for (const each of inner.length > 0 ? inner : [{ path: property, from: old, to: now }])
        differences.push({ ...each, columns: [column] });
      continue;
    }
    const joins = relation.joinColumns.map((join) => table.column(join));
    for (const join of joins) if (join.metadata.isVirtual) left.delete(join.property);
    const other = schema.table(relation.inverseEntityMetadata);
    const referenced = relation.joinColumns.map((join) => other.column(join.referencedColumn ?? join));
    const [old, now] = [from, to].map((version) => {
      const values = Object.fromEntries(joins.map((join) => [join.path, at(version, join.property)])) as Values;
      return {
        key: keyValue(metadata.isVirtual ? joins : [column], values),
        row: mentionOf(schema, relation.inverseEntityMetadata, { from: joins, to: referenced, values }, version.moment),
      };
    });
    differences.push({
      path: metadata.isVirtual ? relation.propertyPath : property,
      from: old?.key,
      to: now?.key,
      columns: metadata.isVirtual ? joins : [column],
      relation: { table: other, from: old?.row, to: now?.row },
    });
  }
  return [...differences, ...[...left].map((path) => ({ path, from: at(from, path), to: at(to, path), columns: [] }))];
}

/** A link event as a change of its relation. */
export function linkDifference(
  schema: Schema,
  tracker: Tracker | undefined,
  event: RowEvent,
  moment: Moment,
): RowDifference {
  const path = String(event.details?.relation);
  const end = tracker && linkEndOf(schema, tracker.table, tracker.currentPath(path));
  const sides = <T>(value: T): { from: T | undefined; to: T | undefined } =>
    event.event === 'link' ? { from: undefined, to: value } : { from: value, to: undefined };
  if (!end) return { path, ...sides<unknown>(event.details?.key), columns: [] };
  const { table } = end.other;
  const key = linkedKey(end, event);
  const row = mentionOf(schema, table.metadata, { from: table.keys, to: table.keys, values: key }, moment);
  const parts = table.keys.length === 1 ? Object.values(key)[0] : key;
  return { path: end.side.relation, ...sides(parts), columns: [], relation: { table, ...sides(row) } };
}

export function mentionsIn(differences: readonly RowDifference[]): Mention[] {
  return differences.flatMap(({ relation }) => [relation?.from, relation?.to].flatMap((row) => row ?? []));
}
