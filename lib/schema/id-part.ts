import { parseSqlTime } from '../support/time';
import { Exact, type Encoded, type PortableValue } from '../values/encoded';
import type { Column } from './column';
import { isInstantText } from '../codecs/exact-codec';

/** The digits of a time's second that come after the milliseconds. */
function extraDigits(text: string): string {
  return /:\d\d[.,]\d{3}(\d*[1-9])/.exec(text)?.[1] ?? '';
}

/**
 * What stands for a key's value in its row id. That is its portable form, unless two keys could share that, or it depends
 * on the zone of the process.
 */
export function idPartOf(column: Column, value: Encoded): PortableValue {
  if (!(value instanceof Exact)) return value;
  const { portable, type, text } = value;
  if (text === undefined) return portable;
  if (type === 'number' || type === 'boolean')
    return typeof portable !== 'object' && String(portable) === text ? portable : text;
  if (!isInstantText(portable)) return portable;
  const time = column.codec.holdsTime ? undefined : parseSqlTime(text);
  return (time ? new Date(time.wall - (time.offset ?? 0)).toISOString() : portable).replace(
    'Z',
    `${extraDigits(text)}Z`,
  );
}
