import { HOOK_OPTIONS, type HookKind } from '../hooks/declare';
import type { AroundHook, BeforeOptions, ChangeHook, Watchable } from '../hooks/types';
import { Declarations, type Declarable, type EntityClass } from '../schema/declarations';
import { checkSettings } from '../support/options';

export interface ProviderHookOptions {
  /** Runs the hook only on the DataSource of this name. By default it runs on each that has the entity and a `RowkitModule`. */
  dataSource?: string;
}

export interface ProviderHook extends ProviderHookOptions, BeforeOptions {
  kind: HookKind;
  entity: Declarable;
  property: string;
  method: string | symbol;
}

export const providerHooks = new Declarations<ProviderHook>();

type Decorator<Hook> = <F extends Hook>(
  target: object,
  method: string | symbol,
  descriptor: TypedPropertyDescriptor<F>,
) => void;

function decorator<T>(
  kind: HookKind,
  entity: Declarable<T>,
  property: string,
  options?: ProviderHookOptions,
): Decorator<unknown> {
  checkSettings(options, `A ${kind} hook`, [...HOOK_OPTIONS[kind], 'dataSource']);
  return (target, method) => {
    providerHooks.add(target.constructor as EntityClass, {
      ...options,
      kind,
      entity: entity as Declarable,
      property,
      method,
    });
  };
}

/**
 * Runs a provider's method before an UPDATE changes an entity's `property`.
 *
 * ```ts
 * @BeforeColumnChange(Account, 'name')
 * tidy(old: string, name: string, { entity }: ChangeContext<Account>) {
 *   entity.name = name.trim(); // written in the same UPDATE
 * }
 * ```
 *
 * `this` is the provider, so assign to `context.entity`.
 */
export function BeforeColumnChange<T extends object, Path extends string>(
  entity: Declarable<T>,
  property: Path & Watchable<T, Path>,
  options?: ProviderHookOptions & BeforeOptions,
): Decorator<ChangeHook<T, Path, never>> {
  return decorator('before', entity, property, options);
}

/**
 * Runs a provider's method around the UPDATE that changes an entity's `property`.
 *
 * ```ts
 * @AroundColumnChange(Account, 'amount')
 * async measure(next: Next) {
 *   await this.metrics.time('payment', next); // times the UPDATE
 * }
 * ```
 *
 * If the method returns without calling `next()`, the write throws `NEXT_NOT_CALLED`.
 */
export function AroundColumnChange<T extends object, Path extends string>(
  entity: Declarable<T>,
  property: Path & Watchable<T, Path>,
  options?: ProviderHookOptions,
): Decorator<AroundHook<T, Path, never>> {
  return decorator('around', entity, property, options);
}

/**
 * Runs a provider's method after an UPDATE has changed an entity's `property`, in the same transaction.
 *
 * ```ts
 * @AfterColumnChange(Account, 'amount')
 * async book(old: number, amount: number, { manager, entity }: ChangeContext<Account>) {
 *   await manager.insert(Entry, { accountId: entity.id, delta: amount - old }); // commits with the update
 * }
 * ```
 *
 * `this` is the provider, which must be a singleton. The row is `context.entity`.
 */
export function AfterColumnChange<T extends object, Path extends string>(
  entity: Declarable<T>,
  property: Path & Watchable<T, Path>,
  options?: ProviderHookOptions,
): Decorator<ChangeHook<T, Path, never>> {
  return decorator('after', entity, property, options);
}
