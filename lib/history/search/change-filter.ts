import { isDeepStrictEqual } from 'node:util';
import type { Params } from '../../dialects/params';
import { isPlainName } from '../../dialects/search';
import { RowkitError, show } from '../../errors';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import { fitToColumn, holdsSame } from '../../schema/retyping';
import { getPath, isObject, isPlainObject } from '../../support/collections';
import { isFindOperator } from '../../typeorm/internals';
import { looksSame } from '../../values/compare';
import { Exact, isKnown, portableOf, type PortableValue, type Values } from '../../values/encoded';
import { toJson } from '../../values/json';
import { UNSTORABLE_TEXT } from '../../values/packing';
import type { RowEvent } from '../events/row-event';
import { rowsAfter } from '../reading/row-classes';
import { isValueFor } from '../tracking/row-key';
import { hasPlainText, INDEXED_LENGTH } from '../tracking/search-indexes';
import type { Tracker } from '../tracking/tracker';
import { foldCase, TextPattern } from './text-pattern';

/** One of `changed`'s columns, and the path into its JSON. */
interface Target {
  column: Column;
  member: string[];
}

type Side = 'from' | 'to';

/** Text for `from` or `to` that a person has typed, in which letter case and spaces around it do not count. */
export class AnyCase {
  constructor(readonly text: string) {}
}

/** The columns that a path means: a property's, or the JSON column that it reaches into. */
export function targetsOf(tracker: Tracker, path: string): Target[] {
  const steps = path.split('.');
  for (let length = steps.length; length > 0; length--) {
    const member = steps.slice(length);
    const head = steps.slice(0, length).join('.');
    const columns = tracker
      .resolve(head)
      .filter((column) => member.length === 0 || (column.exact.type === 'json' && column.property === head));
    if (columns.length > 0) return columns.map((column) => ({ column, member }));
  }
  return [];
}

function memberOf(value: unknown, member: readonly string[]): PortableValue | undefined {
  return member.reduce(
    (held, step) => (isObject(held) && Object.hasOwn(held, step) ? held[step] : undefined),
    value,
  ) as PortableValue | undefined;
}

/** Finds the updates of one history that changed a property, perhaps from or to a value. */
export class ChangeFilter {
  private readonly wanted: { side: Side; target: Target; given: unknown; stored: PortableValue; folded?: string }[];

  constructor(
    private readonly tracker: Tracker,
    private readonly targets: readonly Target[],
    values: { changed?: string; from?: unknown; to?: unknown },
  ) {
    const sides = (['from', 'to'] as const).filter((side) => values[side] !== undefined);
    this.wanted = sides.flatMap((side) => {
      const value = values[side];
      const folded = value instanceof AnyCase ? foldCase(value.text.trim()) : undefined;
      const parts = targets.map((target) => ({
        target,
        given: this.partFor(target.column, value instanceof AnyCase ? value.text : value, values.changed ?? ''),
      }));
      const listed = parts.filter(({ given }) => given !== undefined);
      return (listed.length > 0 ? listed : parts).map(({ target, given }) => ({
        side,
        target,
        given,
        stored: this.encode(side, target, given),
        folded,
      }));
    });
  }

  /** True for every such event, and perhaps for some more. */
  sql(params: Params): string {
    const { events, table } = this.tracker;
    const { search } = table.dialect;
    const namesOf = ({ column }: Target): string[] => this.tracker.namesOf(column);
    const names = this.targets.flatMap(namesOf);
    if (!names.every(isPlainName)) return `${events.sql.previous} IS NOT NULL`;
    const conditions = [names.map((name) => search.hasMember(events.sql.previous, name))];
    for (const { side, target, stored, folded } of this.wanted) {
      const { metadata } = target.column;
      const isPlain = hasPlainText(metadata, table.dialect) && !metadata.transformer && isSearchableText(stored);
      const json = side === 'from' ? events.sql.previous : events.sql.details;
      if (isPlain && folded && typeof stored === 'string')
        conditions.push([new TextPattern(stored).sql(search, [json], params)]);
      else if (isPlain && this.targets.length === 1)
        conditions.push(
          namesOf(target).map((name) => `${search.memberText(json, name)} = ${params.add(String(stored))}`),
        );
    }
    return conditions.map((any) => `(${any.join(' OR ')})`).join(' AND ');
  }

  /** Those of the history's events that it wants. An update holds only the changed columns of a composite key or an embedded. */
  async pick(reader: Reader, events: readonly RowEvent[]): Promise<RowEvent[]> {
    const rows = this.targets.length > 1 && this.wanted.length > 0 ? await rowsAfter(reader, this.tracker, events) : [];
    return events.filter((event, index) => this.matches(event, rows[index] ?? {}));
  }

  private matches(event: RowEvent, row: Values): boolean {
    if (!isPlainObject(event.previous) || !isPlainObject(event.details)) return false;
    const values = {
      from: this.tracker.current(event.previous as Values),
      to: this.tracker.current(event.details as Values),
    };
    const at = (side: Side, { column, member }: Target): PortableValue | undefined =>
      memberOf(values[side], [column.property, ...member]);
    const isChanged = (target: Target): boolean =>
      target.member.length === 0 ? at('from', target) !== undefined : !looksSame(at('from', target), at('to', target));
    return (
      this.targets.some(isChanged) &&
      this.wanted.every(({ side, target, given, stored, folded }) => {
        const { column, member } = target;
        const recorded =
          at(side, target) === undefined && member.length === 0 ? portableOf(row[column.property]) : at(side, target);
        if (typeof recorded === 'string' && foldCase(recorded.trim()) === folded) return true;
        if (member.length > 0) return looksSame(recorded ?? null, stored);

        if (!isKnown(recorded)) return false;
        if (holdsSame(column, portableOf(fitToColumn(column, new Exact(recorded))), stored)) return true;
        // A transformer that encrypts never gives the same text twice.
        return !!column.metadata.transformer && !column.converter && isDeepStrictEqual(column.inflate(recorded), given);
      })
    );
  }

  /** What `given` has for one column of a relation or an embedded. */
  private partFor(column: Column, given: unknown, path: string): unknown {
    if (!isObject(given) || column.property === path || path.startsWith(`${column.property}.`)) return given;
    const steps = column.metadata.referencedColumn?.propertyPath ?? column.property.slice(path.length + 1);
    const isHolder = steps.split('.', 1).every((step) => step in given);
    return isHolder || isPlainObject(given) ? getPath(given, steps.split('.')) : given;
  }

  private encode(side: Side, { column, member }: Target, given: unknown): PortableValue {
    const refuse = (problem: string): never => {
      throw new RowkitError('INVALID_ARGUMENT', column.place, `${side} is ${show(given)}. ${problem}`);
    };
    if (this.tracker.redacts(column))
      refuse('The property is redacted, so only its changes can be found, and not its values.');
    if (isFindOperator(given) || typeof given === 'function') refuse('Give the value itself.');
    if (given === null) return null;
    if (member.length > 0) return toJson(given, column.place);
    const stored = given === undefined ? undefined : column.referenced.deflate(given);
    if (stored === undefined || (stored !== null && !isValueFor(column, stored)))
      refuse('The property cannot have that value.');
    return column.predict(stored);
  }
}

/** Whether every database gives this text for the value in JSON. */
export function isSearchableText(value: unknown): value is string | number {
  if (typeof value !== 'string') return Number.isSafeInteger(value);
  return (
    value.length <= INDEXED_LENGTH &&
    !UNSTORABLE_TEXT.test(value) &&
    value === value.trim() &&
    !['', 'null'].includes(value)
  );
}
