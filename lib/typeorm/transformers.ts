import { InstanceChecker, type ValueTransformer } from 'typeorm';
import { copyOf, isNil, remember } from '../support/collections';
import { shared } from '../support/process-state';

const ownTransformers = shared('own-transformers', () => new WeakSet<object>());

const givenOperands = shared('given-operands', () => new WeakMap<object, unknown>());

interface Operator {
  _type: string;
  _value: unknown;
  _multipleParameters: boolean;
}

function convertOperands(operator: Operator, to: (value: unknown) => unknown): unknown {
  const operands = givenOperands.has(operator) ? givenOperands.get(operator) : operator._value;
  if (['like', 'ilike', 'raw'].includes(operator._type)) return operands;
  const many = Array.isArray(operands) && (operator._multipleParameters || operator._type === 'any');
  return many ? operands.map((operand) => to(operand)) : to(operands);
}

/** A transformer that lets null, `undefined` and SQL expressions by, and reaches into find operators. */
export function guardedTransformer(convert: {
  to(value: unknown): unknown;
  from(stored: unknown): unknown;
}): ValueTransformer {
  const to = (value: unknown): unknown => {
    if (isNil(value) || typeof value === 'function') return value;
    if (!InstanceChecker.isFindOperator(value)) return convert.to(value);
    return copyOf(value, { _value: convertOperands(value as unknown as Operator, to) });
  };
  const transformer = { to, from: (stored: unknown): unknown => (isNil(stored) ? stored : convert.from(stored)) };
  ownTransformers.add(transformer);
  return transformer;
}

/** Converts an operator's operands in place, starting from those that it was given. False, with nothing done, unless the transformer is ours. */
export function convertOperator(operator: Operator, transformer: ValueTransformer): boolean {
  if (!ownTransformers.has(transformer)) return false;
  remember(givenOperands, operator, () => operator._value);
  operator._value = convertOperands(operator, (value): unknown => transformer.to(value));
  return true;
}

/** A copy of a condition for one query, which converts its operators in place. */
export function freshCondition(condition: unknown): unknown {
  if (!InstanceChecker.isFindOperator(condition)) return condition;
  const operands = givenOperands.has(condition)
    ? givenOperands.get(condition)
    : (condition as unknown as Operator)._value;
  return copyOf(condition, {
    _value: Array.isArray(operands) ? operands.map(freshCondition) : freshCondition(operands),
  });
}
