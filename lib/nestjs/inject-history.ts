import { Inject } from '@nestjs/common';
import type { Declarable } from '../schema/declarations';
import { remember } from '../support/collections';

const tokens = new WeakMap<object, Map<string, symbol>>();

/**
 * Gives the injection token of an entity's history, for `overrideProvider` or a factory's `inject`.
 *
 * ```ts
 * module.get(getHistoryToken(Product)); // the History<Product> that @InjectHistory injects
 * ```
 *
 * The entity must be listed in `RowkitModule.forFeature`.
 */
export function getHistoryToken<T>(entity: Declarable<T>, dataSource = 'default'): symbol {
  const name = typeof entity === 'function' ? entity.name : entity.options.name;
  return remember(
    remember(tokens, entity, () => new Map()),
    dataSource,
    () => Symbol(`History of ${name} on ${dataSource}`),
  );
}

/**
 * Injects the `History` of an entity that `RowkitModule.forFeature` lists.
 *
 * ```ts
 * constructor(@InjectHistory(Product) private readonly history: History<Product>) {} // this.history.events(1) works
 * ```
 *
 * That history works outside your transaction. Inside one, use `historyOf(manager, Product)`.
 */
export function InjectHistory<T>(entity: Declarable<T>, dataSource?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getHistoryToken(entity, dataSource));
}
