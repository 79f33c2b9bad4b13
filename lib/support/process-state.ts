// support/ has the basics that know nothing of TypeORM. State that is global goes through this file, so that two copies of the package share it.
/** A symbol that is the same in every copy of the package. An instance has that of the name that `brand` was given. */
export function symbolOf(name: string): symbol {
  return Symbol.for(`typeorm-rowkit.${name}`);
}

/** Process-wide state, kept under a registered symbol so that two copies of the package work as one. */
export function shared<T>(name: string, create: () => T): T {
  const key = symbolOf(name);
  const holder = globalThis as Record<symbol, unknown>;
  return (holder[key] ??= create()) as T;
}

/** Makes `instanceof` accept instances that another copy of the package made. */
export function brand(type: { prototype: object }, name: string): void {
  const mark = symbolOf(name);
  Object.defineProperty(type.prototype, mark, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, candidate: unknown): boolean {
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, candidate);
      return typeof candidate === 'object' && candidate !== null && mark in candidate;
    },
  });
}

/** A typed place on an object of a lower layer, where a higher layer keeps what belongs to that object. */
export class Slot<Holder extends object, Value> {
  private readonly key: symbol;

  constructor(name: string) {
    this.key = symbolOf(name);
  }

  get(holder: Holder): Value | undefined {
    return (holder as Record<symbol, Value | undefined>)[this.key];
  }

  set(holder: Holder, value: Value | undefined): void {
    (holder as Record<symbol, Value | undefined>)[this.key] = value;
  }
}
