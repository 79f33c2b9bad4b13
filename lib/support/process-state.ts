/** Process-wide state, kept under a registered symbol so that two copies of the package work as one. */
export function shared<T>(name: string, create: () => T): T {
  const key = Symbol.for(`typeorm-rowkit.${name}`);
  const holder = globalThis as Record<symbol, unknown>;
  return (holder[key] ??= create()) as T;
}

/** Makes `instanceof` accept instances that another copy of the package made. */
export function brand(type: { prototype: object }, name: string): void {
  const mark = Symbol.for(`typeorm-rowkit.${name}`);
  Object.defineProperty(type.prototype, mark, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, candidate: unknown): boolean {
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, candidate);
      return typeof candidate === 'object' && candidate !== null && mark in candidate;
    },
  });
}
