// A direct statement passes TypeORM's query builders by. Another package may have changed those, to trace statements or to add to them.
import {
  DataSource,
  EntityManager,
  InsertQueryBuilder,
  QueryBuilder,
  Repository,
  SelectQueryBuilder,
  UpdateQueryBuilder,
} from 'typeorm';
import { SubjectDatabaseEntityLoader } from 'typeorm/persistence/SubjectDatabaseEntityLoader.js';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor.js';
import { remember } from '../support/collections';
import { dataSourceOf } from './internals';
import { originalOf } from './wrap';

const declared = new WeakMap<object, boolean>();

interface Class {
  prototype: object;
}

/** Whether the class or one of its parents has this very text in its source. A package may copy methods over from a subclass. */
function declares(type: Class | null, source: string): boolean {
  return (
    typeof type === 'function' &&
    (String(type).includes(source) || declares(Object.getPrototypeOf(type) as Class, source))
  );
}

/** Whether it is TypeORM's own, under no replacement but ours. Only a method of a class has its name at the start of its source. */
function isOwn(type: Class, method: object, name: string): boolean {
  const source = String(originalOf(method));
  if (/^(?:async |\*)?([\w$]+)\(/.exec(source)?.[1] !== name) return false;
  return remember(declared, method, () => declares(type, source));
}

/** A method that a package adds is enumerable, and changes nothing of TypeORM's unless it hides one of the parent's. */
function hasOwnMethods(type: Class): boolean {
  const parent = Object.getPrototypeOf(type.prototype) as object;
  return Object.entries(Object.getOwnPropertyDescriptors(type.prototype)).every(
    ([name, { value, enumerable }]) =>
      (enumerable && !(name in parent)) ||
      typeof value !== 'function' ||
      name === 'constructor' ||
      isOwn(type, value as object, name),
  );
}

/** Whether a builder is TypeORM's in every method. It is too slow to ask for each statement. */
export function isUnpatched(builder: object): boolean {
  const type = [SelectQueryBuilder, InsertQueryBuilder, UpdateQueryBuilder].find(
    (each) => each === builder.constructor,
  );
  return !!type && hasOwnMethods(type) && hasOwnMethods(QueryBuilder);
}

interface Watched {
  type: Class;
  methods: Record<string, object>;
  name: string;
  seen: object | undefined;
  isOwn: boolean;
}

/** Gives the test that is asked for each statement: of the ways to a builder, and the methods that are likely to be replaced later. */
function watch(list: [type: Class, names: string[]][]): (manager: EntityManager) => boolean {
  const watched = list.flatMap(([type, names]) =>
    names.map((name): Watched => ({
      type,
      methods: type.prototype as Watched['methods'],
      name,
      seen: undefined,
      isOwn: false,
    })),
  );
  return (manager) => {
    for (const each of watched) {
      const method = each.methods[each.name] as object;
      if (method !== each.seen) [each.seen, each.isOwn] = [method, isOwn(each.type, method, each.name)];
      if (!each.isOwn) return false;
    }
    return (
      manager.createQueryBuilder === EntityManager.prototype.createQueryBuilder &&
      dataSourceOf(manager).createQueryBuilder === DataSource.prototype.createQueryBuilder
    );
  };
}

export const mayWriteDirectly = watch([
  [DataSource, ['createQueryBuilder']],
  [EntityManager, ['createQueryBuilder', 'update']],
  [SubjectExecutor, ['executeInsertOperations', 'executeUpdateOperations']],
  [InsertQueryBuilder, ['execute', 'getQuery']],
  [UpdateQueryBuilder, ['execute', 'getQuery']],
]);

/** Where a package would narrow a SELECT, as to a tenant's rows, or trace it. */
const SELECTING = [
  'setFindOptions',
  'applyFindOptions',
  'buildWhere',
  'getMany',
  'getOne',
  'getRawAndEntities',
  'executeEntitiesAndRawResults',
  'loadRawResults',
  'getQueryAndParameters',
  'getQuery',
  'createSelectExpression',
  'createWhereExpression',
  'getTableName',
];

export const mayLoadDirectly = watch([
  [DataSource, ['createQueryBuilder']],
  [EntityManager, ['createQueryBuilder', 'getRepository']],
  [Repository, ['createQueryBuilder']],
  [SubjectDatabaseEntityLoader, ['load']],
  [SelectQueryBuilder, SELECTING],
]);

export const mayFindDirectly = watch([
  [DataSource, ['createQueryBuilder']],
  [EntityManager, ['createQueryBuilder', 'find', 'findBy', 'findOne', 'findOneBy']],
  [SelectQueryBuilder, SELECTING],
]);
