import { Inject } from '@nestjs/common';
import type { Declarable } from '../schema/declarations';
import { remember } from '../support/collections';

const tokens = new WeakMap<object, Map<string, symbol>>();

/**
 * The injection token of an entity's history, for `overrideProvider` or a factory's `inject`.
 *
 * ```ts
 * const history = module.get<History<Artist>>(getHistoryToken(Artist));
 * ```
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
 * constructor(@InjectHistory(Artist) private readonly history: History<Artist>) {}
 * ```
 */
export function InjectHistory<T>(entity: Declarable<T>, dataSource?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getHistoryToken(entity, dataSource));
}
