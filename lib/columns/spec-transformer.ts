import type { ValueTransformer } from 'typeorm';
import { RowkitError, show } from '../errors';
import { withSpec, type ColumnSpec } from '../schema/column-spec';
import type { ConversionContext, Converter } from '../schema/converter';
import { guardedTransformer } from '../typeorm/transformers';

/** The transformer of a rich column. By itself, as in a list of transformers, it converts without knowing its column. */
export function specTransformer(spec: ColumnSpec & { standalone: Converter }): ValueTransformer {
  const context = { place: {} };
  const to = (value: unknown): unknown => spec.standalone.deflate(value, context);
  return withSpec(guardedTransformer({ to, from: (stored) => spec.standalone.inflate(stored, context) }), spec);
}

export function corruptValue(
  { place, describeRow }: ConversionContext,
  stored: unknown,
  problem: string,
  options?: ErrorOptions,
): RowkitError {
  const row = describeRow ? `The row with ${describeRow()}` : 'A row';
  return new RowkitError('CORRUPT_VALUE', place, `${row} holds ${show(stored)}, ${problem}`, options);
}
