import type { DataSource, ObjectLiteral } from 'typeorm';
import { misconfigured } from '../errors';
import { Declarations, type Declarable, type EntityClass } from '../schema/declarations';
import { checkSettings } from '../support/options';
import { shared } from '../support/process-state';
import type { AroundHook, BeforeOptions, ChangeHook, Watchable } from './types';

export type HookKind = 'before' | 'around' | 'after';

export interface HookDeclaration extends BeforeOptions {
  kind: HookKind;
  property: string;
  /** Set for a decorated method, which a subclass may override. */
  method?: string | symbol;
  /** Set where the hook belongs to one DataSource. */
  dataSource?: DataSource;
  call(entity: ObjectLiteral, args: unknown[]): unknown;
}

export const hookDeclarations = shared('hooks', () => new Declarations<HookDeclaration>());

export const HOOK_OPTIONS: Record<HookKind, string[]> = { before: ['overrideArgs'], around: [], after: [] };

type Method = (this: unknown, ...args: unknown[]) => unknown;

function decorator(
  kind: HookKind,
  property: string,
  options?: BeforeOptions,
): (target: object, method: string | symbol) => void {
  checkSettings(options, `A ${kind} hook`, HOOK_OPTIONS[kind]);
  return (target, method) => {
    if (typeof target === 'function') {
      throw misconfigured(
        { entity: target.name, property },
        `The hook ${String(method)} is static. Make it an instance method.`,
      );
    }
    const call = (entity: ObjectLiteral, args: unknown[]): unknown =>
      (Reflect.get(entity, method) as Method).apply(entity, args);
    hookDeclarations.add(target.constructor as EntityClass, { ...options, kind, property, method, call });
  };
}

type ChangeDecorator<Path extends string> = <T extends object, F extends ChangeHook<T, Path>>(
  target: T,
  method: string | symbol,
  descriptor: TypedPropertyDescriptor<F> & Watchable<T, Path>,
) => void;

type AroundDecorator<Path extends string> = <T extends object, F extends AroundHook<T, Path>>(
  target: T,
  method: string | symbol,
  descriptor: TypedPropertyDescriptor<F> & Watchable<T, Path>,
) => void;

/**
 * Runs a method before an UPDATE changes `property`. What it assigns to `this` is written in the same UPDATE.
 *
 * ```ts
 * @BeforeColumnChange('name')
 * tidyName(_old: string, name: string) {
 *   this.name = name.trim(); // update(1, { name: ' Ann ' }) stores 'Ann'
 * }
 * ```
 *
 * No hook runs for an insert, or for raw SQL.
 */
export function BeforeColumnChange<Path extends string>(
  property: Path,
  options?: BeforeOptions,
): ChangeDecorator<Path> {
  return decorator('before', property, options);
}

/**
 * Runs a method around the UPDATE that changes `property`.
 *
 * ```ts
 * @AroundColumnChange('amount')
 * async check(next: Next, old: number, amount: number) {
 *   if (amount < 0) throw new Error('Overdrawn'); // the caller gets this, and the row stays as it was
 *   await next();
 * }
 * ```
 *
 * If the method returns without calling `next()`, the write throws `NEXT_NOT_CALLED`.
 */
export function AroundColumnChange<Path extends string>(property: Path, options?: never): AroundDecorator<Path> {
  return decorator('around', property, options);
}

/**
 * Runs a method after an UPDATE has changed `property`, in the same transaction.
 *
 * ```ts
 * @AfterColumnChange('amount')
 * async book(old: number, amount: number, { manager }: ChangeContext) {
 *   await manager.insert(Entry, { delta: amount - old }); // commits or rolls back with the update
 * }
 * ```
 *
 * A throw undoes the write. The transaction can still fail, so send mail from `afterCommit`.
 */
export function AfterColumnChange<Path extends string>(property: Path, options?: never): ChangeDecorator<Path> {
  return decorator('after', property, options);
}

export interface HookRegistrar<T> {
  before<Path extends string>(
    property: Path & Watchable<T, Path>,
    hook: ChangeHook<T, Path>,
    options?: BeforeOptions,
  ): this;
  around<Path extends string>(property: Path & Watchable<T, Path>, hook: AroundHook<T, Path>): this;
  after<Path extends string>(property: Path & Watchable<T, Path>, hook: ChangeHook<T, Path>): this;
}

/**
 * The function form of the hook decorators, for a class or an `EntitySchema`.
 *
 * ```ts
 * onColumnChange(Account).after('amount', function (old, amount) {
 *   console.log(this.id, old, amount); // 1 10 15
 * });
 * ```
 *
 * `this` is the row only in a `function`. An arrow function finds it in `context.entity`.
 */
export function onColumnChange<T extends object>(target: Declarable<T>): HookRegistrar<T> {
  const add =
    (kind: HookKind) =>
    (property: string, hook: unknown, options?: BeforeOptions): HookRegistrar<T> => {
      checkSettings(options, `A ${kind} hook`, HOOK_OPTIONS[kind]);
      if (typeof hook !== 'function') {
        const entity = typeof target === 'function' ? target.name : target.options.name;
        throw misconfigured(
          { entity, property },
          `The ${kind} hook is not a function. Give one as the second argument.`,
        );
      }
      hookDeclarations.add(target, {
        ...options,
        kind,
        property,
        call: (entity, args) => (hook as Method).apply(entity, args),
      });
      return registrar;
    };
  const registrar: HookRegistrar<T> = { before: add('before'), around: add('around'), after: add('after') };
  return registrar;
}
