import type { ColumnType } from 'typeorm';

export interface ColumnShape {
  type: ColumnType;
  length?: string;
  precision?: number;
  charset?: string;
  collation?: string;
}

export interface ColumnTypes {
  eventId: ColumnShape;
  instant: ColumnShape;
  wallTime: ColumnShape;
  json: ColumnShape;
  uuid: ColumnShape;
  /** Text of any length, in any script. */
  anyText: ColumnShape;
  /** Text that compares byte for byte. */
  exactText: ColumnShape;
}
