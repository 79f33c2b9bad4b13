import { remember } from '../support/collections';
import type { ColumnMetadata } from '../typeorm/internals';

/** The families of column types that are encoded alike. */
export type Kind =
  | 'bigint'
  | 'boolean'
  | 'bytes'
  | 'date'
  | 'decimal'
  | 'float'
  | 'instant'
  | 'integer'
  | 'json'
  | 'text'
  | 'uuid'
  | 'other';

const BY_CONSTRUCTOR = new Map<unknown, Kind>([
  [Boolean, 'boolean'],
  [Buffer, 'bytes'],
  [Uint8Array, 'bytes'],
  [Date, 'instant'],
  [Number, 'integer'],
  [String, 'text'],
]);

const BY_NAME: [Kind, RegExp][] = [
  ['boolean', /^bool(ean)?$/],
  ['bigint', /^(bigint|int8|unsigned big int)$/],
  ['integer', /^((tiny|small|medium)?int|integer|int[24])$/],
  ['decimal', /^(decimal|numeric|dec|fixed)$/],
  ['float', /^(float[48]?|real|double( precision)?)$/],
  ['date', /^date$/],
  ['instant', /^(datetime|timestamp.*)$/],
  ['json', /^(jsonb?|simple-json)$/],
  ['bytes', /^(bytea|(tiny|medium|long)?blob|(var)?binary)$/],
  ['uuid', /^uuid$/],
  ['text', /char|text$|clob/],
];

/** It is asked for each value that is read. */
const known = new Map<string, Kind>();

export function kindOf(column: Pick<ColumnMetadata, 'type'>): Kind {
  const { type } = column;
  if (typeof type !== 'string') return BY_CONSTRUCTOR.get(type) ?? 'other';
  return (
    known.get(type) ?? remember(known, type, () => BY_NAME.find(([, pattern]) => pattern.test(type))?.[0] ?? 'other')
  );
}
