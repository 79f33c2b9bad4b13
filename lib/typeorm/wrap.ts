import { RowkitError } from '../errors';
import { shared } from '../support/process-state';

const wrapped = shared('wrapped', () => new WeakMap<object, Set<string>>());
/** The method that each of our replacements took the place of. */
const originals = shared('replaced-methods', () => new WeakMap<object, unknown>());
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

/** Replaces a method, once, however many copies of the package ask. Use it directly for what runs for each row or value. */
export function replace<Method>(holder: object | undefined, name: string, make: (original: Method) => Method): void {
  expectMethods(holder, [name]);
  const original = (holder as Record<string, Method> | undefined)?.[name];
  if (!holder || !original) return;
  const names = wrapped.get(holder) ?? new Set();
  if (names.has(name)) return;
  wrapped.set(holder, names.add(name));
  const value = make(original);
  originals.set(value as object, original);
  Object.defineProperty(holder, name, { value, writable: true, configurable: true });
}

/** Like `replace`, for a replacement that gets the original as its first argument. */
export function wrap<Self, Args extends unknown[], Result>(
  holder: object | undefined,
  name: string,
  replacement: (this: Self, original: (this: Self, ...args: Args) => Result, ...args: Args) => Result,
): void {
  replace<(this: Self, ...args: Args) => Result>(
    holder,
    name,
    (original) =>
      function (...args) {
        return replacement.call(this, original, ...args);
      },
  );
}

/** The method itself, or what it has taken the place of if it is one of our replacements. */
export function originalOf(method: object): unknown {
  return originals.get(method) ?? method;
}
