import { Slot } from '../../support/process-state';
import type { Builder, ExpressionMap } from '../../typeorm/write-builder';
import type { Assignments } from '../core/assignment';

/** Stored values that a builder's one row must get exactly, in place of what its values would deflate to. */
export const STORED_VALUES = new Slot<ExpressionMap, Assignments>('stored-values');

/** Makes `builder` write `assignments`. Its own values are then only what TypeORM's listeners see. */
export function withStoredValues<B extends object>(builder: B, assignments: Assignments): B {
  STORED_VALUES.set((builder as unknown as Builder).expressionMap, assignments);
  return builder;
}
