import { DateTime } from 'luxon';
import type { Dialect } from '../dialects/dialect';
import type { Codec } from '../schema/codec';
import type { Comparison } from '../schema/converter';
import type { TimeStorage } from '../schema/time-codec';
import { isStorable, sqlTime } from '../support/time';

const TWO_DAYS = 2 * 86_400_000;

function dayOf(milliseconds: number): string {
  return isStorable(milliseconds) ? sqlTime(milliseconds).slice(0, 10) : milliseconds < 0 ? '0' : '9999-13';
}

/** Compares times that are kept as text by what they mean, since earlier programs may have spelt them otherwise. */
export function textTimeComparison(
  dialect: Dialect,
  { codec, dateOnly, wallZone }: TimeStorage & { codec: Codec },
): Comparison {
  return (column, operator, param, add) => {
    const shown = codec.encode(param);
    if (typeof shown !== 'string') return `${column} ${operator} ${add(param)}`;
    const instant = Date.parse(shown);
    // Every spelling starts with its day, so these let an index do most of the work.
    const bounds = [
      ...(operator.startsWith('<') ? [] : [`${column} >= ${add(dayOf(instant - TWO_DAYS))}`]),
      ...(operator.startsWith('>') ? [] : [`${column} < ${add(dayOf(instant + TWO_DAYS))}`]),
    ];
    if (dateOnly) return `(${bounds.join(' AND ')} AND SUBSTR(${column}, 1, 10) ${operator} ${add(shown)})`;
    const { normalized, hasOffset } = dialect.time.parseText(column);
    const wall = wallZone ? instant + DateTime.fromMillis(instant, { zone: wallZone }).offset * 60_000 : instant;
    const other =
      wall === instant
        ? add(sqlTime(instant))
        : `CASE WHEN ${hasOffset} THEN ${add(sqlTime(instant))} ELSE ${add(sqlTime(wall))} END`;
    return `(${bounds.join(' AND ')} AND ${normalized} ${operator} ${other})`;
  };
}
