import { RowkitError } from '../errors';
import { shared } from '../shared';

const wrapped = shared('wrapped', () => new WeakMap<object, Set<string>>());
const missing = shared('missing-internals', (): string[] => []);

/** Notes internals that the library relies on, for `assertInternals`. */
export function expectMethods(holder: object | undefined, names: readonly string[]): void {
  for (const name of names) {
    if (typeof (holder as Record<string, unknown> | undefined)?.[name] !== 'function') {
      missing.push(`${holder?.constructor.name ?? 'an internal class'}.${name}`);
    }
  }
}

export function assertInternals(): void {
  if (missing.length === 0) return;
  throw new RowkitError(
    'UNSUPPORTED_TYPEORM',
    {},
    `This version of TypeORM lacks ${missing.join(', ')}, which typeorm-rowkit relies on. Use TypeORM 0.3.20 or later, or 1.x.`,
  );
}

/** Replaces a method, once, however many copies of the package ask. The replacement gets the original first. */
export function wrap<Self, Args extends unknown[], Result>(
  holder: object | undefined,
  name: string,
  replacement: (this: Self, original: (this: Self, ...args: Args) => Result, ...args: Args) => Result,
): void {
  expectMethods(holder, [name]);
  const methods = holder as Record<string, (this: Self, ...args: Args) => Result> | undefined;
  const original = methods?.[name];
  if (!methods || !original) return;
  const names = wrapped.get(methods) ?? new Set();
  if (names.has(name)) return;
  wrapped.set(methods, names.add(name));
  const value = function (this: Self, ...args: Args): Result {
    return replacement.call(this, original, ...args);
  };
  Object.defineProperty(methods, name, { value, writable: true, configurable: true });
}
