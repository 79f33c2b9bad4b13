import { FindOperator, InstanceChecker, QueryBuilder, ValueTransformer, type EntityMetadata } from 'typeorm';
import type { Comparison, Operator } from '../schema/converter';
import { isObject } from '../support/collections';
import { replace, wrap } from '../typeorm/wrap';
import { richColumnsOf } from './conversion';
import { convertOperator } from '../typeorm/transformers';

interface Conditioning {
  expressionMap: { aliasNamePrefixingEnabled: boolean; mainAlias?: Alias; aliases: Alias[] };
  createParameter(value: unknown): string;
}

interface Alias {
  name: string;
  hasMetadata: boolean;
  metadata: EntityMetadata;
}

const OPERATORS: Record<string, Operator> = {
  equal: '=',
  lessThan: '<',
  lessThanOrEqual: '<=',
  moreThan: '>',
  moreThanOrEqual: '>=',
};

function comparisonAt({ expressionMap: map }: Conditioning, path: string): Comparison | undefined {
  const alias = map.aliasNamePrefixingEnabled
    ? map.aliases.find(({ name }) => path.startsWith(name) && path[name.length] === '.')
    : map.mainAlias;
  if (!alias?.hasMetadata) return undefined;
  const property = map.aliasNamePrefixingEnabled ? path.slice(alias.name.length + 1) : path;
  const column = richColumnsOf(alias.metadata).find((each) => each.property === property);
  // TypeORM finds rows by their keys as they are stored.
  return column?.metadata.isPrimary ? undefined : column?.converter?.compare;
}

/** `undefined` for what is no comparison with values. TypeORM takes `And`, `Or` and `Not` apart, and comes back. */
function conditionFor(
  given: unknown,
  comparison: Comparison,
  column: string,
  add: (param: unknown) => string,
): string | undefined {
  const compare = (operator: Operator, param: unknown): string => comparison.with(column, operator, param, add);
  if (typeof given === 'string') return compare('=', given);
  if (!InstanceChecker.isFindOperator(given) || given.child) return undefined;
  const { type } = given;
  const operands = [given.value as unknown].flat();
  if (operands.length === 0 || !operands.every((operand) => typeof operand === 'string')) return undefined;
  if (type === 'in' || type === 'any') return comparison.among(column, operands, add);
  if (type === 'between') return `(${compare('>=', operands[0])} AND ${compare('<=', operands[1])})`;
  if (type === 'not') return `NOT ${compare('=', operands[0])}`;
  return OPERATORS[type] && compare(OPERATORS[type], operands[0]);
}

/** Lets a rich column say how it is compared in a `where`. */
export function wrapConditions(): void {
  type Condition = (this: Conditioning, path: string, value: unknown) => unknown;
  replace<Condition>(
    QueryBuilder.prototype,
    'getWherePredicateCondition',
    (condition) =>
      function (path, value) {
        const compare = typeof value === 'string' || isObject(value) ? comparisonAt(this, path) : undefined;
        const add = (param: unknown): string => this.createParameter(param);
        return (compare && conditionFor(value, compare, path, add)) ?? condition.call(this, path, value);
      },
  );

  // TypeORM (0.3.20 to 1.1) converts an operator in place, so that a second query would convert it again.
  type Transform = (this: Parameters<typeof convertOperator>[0], transformer: ValueTransformer) => void;
  wrap(FindOperator.prototype, 'transformValue', function (transform: Transform, transformer) {
    if (!convertOperator(this, transformer)) transform.call(this, transformer);
  });
}
