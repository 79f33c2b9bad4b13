import { EntityManager, type EntityTarget, type FindManyOptions, type ObjectLiteral } from 'typeorm';
import { schemaOf } from '../schema/schema';
import { isPlainObject } from '../support/collections';
import { dataSourceOf } from '../typeorm/internals';
import { mayFindDirectly } from '../typeorm/unpatched';
import { replace } from '../typeorm/wrap';
import { findDirectly } from '../writes/direct/find';
import { Forms } from '../writes/direct/forms';

type Find = (this: EntityManager, target: EntityTarget<ObjectLiteral>, given?: unknown) => Promise<unknown>;

/** The options that each method makes of its argument. TypeORM refuses a `findOne` that has no `where`. */
const OPTIONS_OF: Record<string, (given: ObjectLiteral) => FindManyOptions | undefined> = {
  find: (options) => options,
  findBy: (where) => ({ where }),
  findOne: (options) => (options.where ? { ...options, take: 1 } : undefined),
  findOneBy: (where) => ({ where, take: 1 }),
};

function formsFor(manager: EntityManager, target: EntityTarget<ObjectLiteral>): Forms | null | undefined {
  const dataSource = dataSourceOf(manager);
  const table = schemaOf(dataSource)?.find(dataSource.getMetadata(target));
  // An object that stands in for the DataSource may send its queries elsewhere.
  return table && dataSourceOf(table.metadata) === dataSource && mayFindDirectly(manager) ? Forms.of(table) : undefined;
}

export function wrapFinds(): void {
  for (const [name, optionsOf] of Object.entries(OPTIONS_OF)) {
    const findsOne = name.startsWith('findOne');
    replace<Find>(
      EntityManager.prototype,
      name,
      (find) =>
        async function (target, given) {
          const argument = name === 'find' ? (given ?? {}) : given;
          const options = !this.queryRunner && isPlainObject(argument) && optionsOf(argument);
          const forms = options && formsFor(this, target);
          const found = forms && findDirectly(forms, options);
          if (!found) return await find.call(this, target, given);
          return findsOne ? ((await found)[0] ?? null) : await found;
        },
    );
  }
}
