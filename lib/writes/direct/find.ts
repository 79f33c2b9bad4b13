import type { FindManyOptions, ObjectLiteral, QueryRunner } from 'typeorm';
import { isPlainObject } from '../../support/collections';
import { dataSourceOf, withPositionalParams } from '../../typeorm/internals';
import { isSimple, type Forms } from './forms';
import { Select, type Selecting } from './select';

const OPTIONS = ['where', 'order', 'skip', 'take'];
const DIRECTIONS: unknown[] = ['ASC', 'DESC', 'asc', 'desc', 1, -1];

/** What a builder (0.3.20 to 1.1) keeps to itself. */
interface Internals {
  createLimitOffsetExpression(): string;
  obtainQueryRunner(): QueryRunner;
}

/** Names the options' statement, and adds their values to `params`. `undefined` unless all are simple. */
function shapeOf({ columns }: Forms, options: FindManyOptions, params: ObjectLiteral): string | undefined {
  for (const name in options) if (!OPTIONS.includes(name)) return undefined;
  const { where = {}, order = {} } = options;
  if (!isPlainObject(where) || !isPlainObject(order)) return undefined;
  let [shape, count] = [options.where ? 'where ' : 'all ', 0];
  for (const property in where) {
    const [column, value] = [columns.get(property), where[property]];
    if (!column || value === null || !isSimple(value)) return undefined;
    shape += column.sql;
    params[`orm_param_${count++}`] = value;
  }
  for (const property in order) {
    const [column, direction] = [columns.get(property), order[property] as unknown];
    if (!column || !DIRECTIONS.includes(direction)) return undefined;
    shape += ` ${column.sql} ${String(direction)}`;
  }
  return shape;
}

function builderFor({ metadata }: Forms, { where, order }: FindManyOptions): Selecting {
  // The builder is kept, so it is given none of the caller's values.
  const blank = where && Object.fromEntries(Object.keys(where).map((property) => [property, '0']));
  return dataSourceOf(metadata)
    .createQueryBuilder<ObjectLiteral>(metadata.target, metadata.name)
    .setFindOptions({ where: blank, order });
}

async function run(select: Select, { skip, take }: FindManyOptions, params: ObjectLiteral): Promise<ObjectLiteral[]> {
  const builder = select.builder.skip(skip).take(take) as unknown as Internals;
  const sql = select.sql + builder.createLimitOffsetExpression();
  const runner = builder.obtainQueryRunner();
  try {
    return await select.load(runner, ...withPositionalParams(runner, sql, params));
  } finally {
    await runner.release();
  }
}

/** Runs a `find()` that is given no runner. `undefined`, with nothing done, unless it is simple. */
export function findDirectly(forms: Forms, options: FindManyOptions): Promise<ObjectLiteral[]> | undefined {
  const params = {};
  const shape = forms.metadata.eagerRelations.length === 0 && shapeOf(forms, options, params);
  const select = shape && Select.of(forms, shape, () => builderFor(forms, options));
  return select ? run(select, options, params) : undefined;
}
