// A direct write passes TypeORM's query builders by. Another package may have changed those, to trace statements or to add to them.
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
import { dataSourceOf } from './internals';
import { originalOf } from './wrap';

/** Whether it is TypeORM's own, under no replacement but ours. Only a method of a class has its name at the start of its source. */
function isOwn(method: object, name: string): boolean {
  return /^(?:async |\*)?([\w$]+)\(/.exec(String(originalOf(method)))?.[1] === name;
}

/** The methods that a class has declared. Those that a package adds are enumerable, and change nothing of TypeORM's. */
function hasOwnMethods({ prototype }: { prototype: object }): boolean {
  return Object.entries(Object.getOwnPropertyDescriptors(prototype)).every(
    ([name, { value, enumerable }]) => enumerable || !value || name === 'constructor' || isOwn(value as object, name),
  );
}

/** Whether a builder is TypeORM's in every method. It is too slow to ask for each write. */
export function isUnpatched(builder: object): boolean {
  const type = [SelectQueryBuilder, InsertQueryBuilder, UpdateQueryBuilder].find(
    (each) => each === builder.constructor,
  );
  return !!type && hasOwnMethods(type) && hasOwnMethods(QueryBuilder);
}

interface Watched {
  holder: object;
  name: string;
  seen?: object;
  isOwn?: boolean;
}

/** Gives the test that is asked for each write: of the ways to a builder, and the methods that are likely to be replaced later. */
function watch(list: [type: { prototype: object }, names: string[]][]): (manager: EntityManager) => boolean {
  const watched = list.flatMap(([{ prototype }, names]) => names.map((name): Watched => ({ holder: prototype, name })));
  return (manager) => {
    for (const each of watched) {
      const method = Reflect.get(each.holder, each.name) as object;
      if (method !== each.seen) [each.seen, each.isOwn] = [method, isOwn(method, each.name)];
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

export const mayLoadDirectly = watch([
  [DataSource, ['createQueryBuilder']],
  [EntityManager, ['createQueryBuilder', 'getRepository']],
  [Repository, ['createQueryBuilder']],
  [SubjectDatabaseEntityLoader, ['load']],
  [SelectQueryBuilder, ['getMany', 'getQuery']],
]);
