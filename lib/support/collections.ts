interface Keyed<K, V> {
  get(key: K): V | undefined;
  set(key: K, value: V): unknown;
}

/** The value under `key`, made on first use. */
export function remember<K, V>(map: Keyed<K, V>, key: K, create: () => NoInfer<V>): V {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = create()));
  return value;
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) remember(groups, keyOf(item), () => []).push(item);
  return groups;
}

/** Splits where neighbours differ in `keyOf`, keeping the order. */
export function runsOf<T>(items: readonly T[], keyOf: (item: T) => unknown): T[][] {
  const runs: T[][] = [];
  let last: unknown;
  for (const item of items) {
    const key = keyOf(item);
    const run = runs.at(-1);
    if (run && key === last) run.push(item);
    else runs.push([item]);
    last = key;
  }
  return runs;
}

/** Splits into pieces of at most `count` items and, unless one item is heavier by itself, at most `weight.limit`. */
export function chunks<T>(items: readonly T[], count: number, weight?: { of(item: T): number; limit: number }): T[][] {
  const pieces: T[][] = [];
  let total = 0;
  for (const item of items) {
    const own = weight?.of(item) ?? 0;
    const piece = pieces.at(-1);
    if (piece && piece.length < count && total + own <= (weight?.limit ?? Infinity)) {
      piece.push(item);
      total += own;
    } else {
      pieces.push([item]);
      total = own;
    }
  }
  return pieces;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isObject(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function isNil(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}

/** A shallow copy of the same class. Inheriting from the original instead would make V8 slow down every use of it. */
export function copyOf<T extends object>(object: T, changes?: object): T {
  return Object.assign(Object.create(Object.getPrototypeOf(object) as object) as T, object, changes);
}

/** Reads a dotted property path; `undefined` where a step is missing. */
export function getPath(object: unknown, path: readonly string[]): unknown {
  return path.reduce((value, step) => (isObject(value) ? value[step] : undefined), object);
}

/** Writes a dotted property path, making plain objects on the way. */
export function setPath(object: object, path: readonly string[], value: unknown): void {
  let holder = object as Record<string, unknown>;
  path.forEach((step, index) => {
    if (index === path.length - 1) holder[step] = value;
    else holder = (holder[step] ??= {}) as Record<string, unknown>;
  });
}

/** A view of `object` in which the properties that it lacks are read from `fallback`. */
export function withFallback<T extends object>(object: T, fallback: T | undefined): T {
  if (!fallback) return object;
  return new Proxy(object, {
    get: (target, key): unknown => {
      const own: unknown = Reflect.get(target, key);
      return own === undefined ? Reflect.get(fallback, key) : own;
    },
  });
}

/** A copy in the order of the keys' code units, which is the same in every locale. */
export function sortedBy<T>(items: readonly T[], keyOf: (item: T) => string): T[] {
  return items.toSorted((a, b) => Number(keyOf(a) > keyOf(b)) - Number(keyOf(a) < keyOf(b)));
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof value.then === 'function';
}
