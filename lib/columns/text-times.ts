import { DateTime } from 'luxon';
import type { Dialect } from '../dialects/dialect';
import type { Codec } from '../codecs/codec';
import type { Comparison, Operator } from '../schema/converter';
import type { TimeStorage } from '../codecs/time-codec';
import { isStorable, sqlTime } from '../support/time';

const TWO_DAYS = 2 * 86_400_000;
const FEW_TIMES = 4;

function dayOf(milliseconds: number): string {
  return isStorable(milliseconds) ? sqlTime(milliseconds).slice(0, 10) : milliseconds < 0 ? '0' : '9999-13';
}

/** Compares times that are kept as text by what they mean, since earlier programs may have spelt them otherwise. */
export function textTimeComparison(
  dialect: Dialect,
  { codec, dateOnly, wallZone }: TimeStorage & { codec: Codec },
): Comparison {
  const wallOf = (instant: number): number =>
    wallZone ? instant + DateTime.fromMillis(instant, { zone: wallZone }).offset * 60_000 : instant;

  /** `test` is the rest of the condition, for the placeholders of these times. */
  const condition = (
    column: string,
    operator: Operator,
    portable: readonly string[],
    add: (value: unknown) => string,
    test: (placeholders: string[]) => string,
  ): string => {
    const instants = portable.map((text) => Date.parse(text)).sort((a, b) => a - b);
    // Every spelling starts with its day, so these let an index do most of the work.
    const bounds = [
      ...(operator.startsWith('<') ? [] : [`${column} >= ${add(dayOf((instants[0] ?? 0) - TWO_DAYS))}`]),
      ...(operator.startsWith('>') ? [] : [`${column} < ${add(dayOf((instants.at(-1) ?? 0) + TWO_DAYS))}`]),
    ].join(' AND ');
    if (dateOnly) return `(${bounds} AND SUBSTR(${column}, 1, 10) ${test(portable.map(add))})`;
    const { normalized, hasOffset } = dialect.time.parseText(column);
    const meets = (times: readonly number[]): string =>
      `${normalized} ${test(times.map((time) => add(sqlTime(time))))}`;
    if (instants.every((instant) => wallOf(instant) === instant)) return `(${bounds} AND ${meets(instants)})`;
    return `(${bounds} AND CASE WHEN ${hasOffset} THEN ${meets(instants)} ELSE ${meets(instants.map(wallOf))} END)`;
  };

  const compare: Comparison['with'] = (column, operator, param, add) => {
    const portable = codec.encode(param);
    if (typeof portable !== 'string') return `${column} ${operator} ${add(param)}`;
    return condition(column, operator, [portable], add, ([placeholder]) => `${operator} ${placeholder}`);
  };

  return {
    with: compare,
    among(column, params, add) {
      const portable = params.map((param) => codec.encode(param));
      const times = portable.filter((each) => typeof each === 'string');
      // A few are each looked up through the index. For many, the column is parsed only once.
      if (params.length <= FEW_TIMES)
        return `(${params.map((param) => compare(column, '=', param, add)).join(' OR ')})`;
      const others = params.filter((_param, index) => typeof portable[index] !== 'string');
      const list = (placeholders: string[]): string => `IN (${placeholders.join(', ')})`;
      return `(${[
        ...(times.length > 0 ? [condition(column, '=', times, add, list)] : []),
        ...(others.length > 0 ? [`${column} ${list(others.map(add))}`] : []),
      ].join(' OR ')})`;
    },
  };
}
