import type { EntityManager, ObjectLiteral } from 'typeorm';

/** What a hook is told beside the old and the new value. */
export interface ChangeContext<T = ObjectLiteral> {
  /** The row, as an instance of its real class. */
  readonly entity: T;
  /** The write's own transaction. Whatever a hook writes must go through this. */
  readonly manager: EntityManager;
  /** The property that the hook watches. */
  readonly property: string;
  /** All changed properties of the row, by property path. */
  readonly changes: Record<string, { from: unknown; to: unknown }>;
  /** Runs `callback` once after the outermost commit, and never after a rollback. */
  afterCommit(callback: () => unknown): void;
}

export interface BeforeOptions {
  /** `false` lets the values given to `update()` win over what this hook assigns to the same properties. */
  overrideArgs?: boolean;
}

/** Runs the rest of the hooks and the UPDATE. */
export type Next = () => Promise<void>;

/** The type at a dotted path, with the null that a step on the way may be. `never` if there is no such property. */
export type ValueAt<T, Path extends string> = string extends Path
  ? // eslint-disable-next-line @typescript-eslint/no-explicit-any -- an unchecked path must fit any parameter type
    any
  : Path extends keyof T
    ? T[Path] extends (...args: never[]) => unknown
      ? 0 extends 1 & T[Path]
        ? T[Path]
        : never
      : Exclude<Awaited<T[Path]>, undefined>
    : Path extends `${infer Head extends keyof T & string}.${infer Rest}`
      ? OrNull<ValueAt<NonNullable<Awaited<T[Head]>>, Rest>, Awaited<T[Head]>>
      : never;

type OrNull<Value, Holder> = [Value] extends [never] ? never : Value | Extract<Holder, null>;

/** `unknown`, which adds nothing to an intersection, unless `T` has no such property. */
export type Watchable<T, Path extends string> = [ValueAt<T, Path>] extends [never]
  ? { 'no such property': Path }
  : unknown;

export type ChangeHook<T, Path extends string, This = T> = (
  this: This,
  oldValue: ValueAt<T, Path>,
  newValue: ValueAt<T, Path>,
  context: ChangeContext<T>,
) => unknown;

export type AroundHook<T, Path extends string, This = T> = (
  this: This,
  next: Next,
  oldValue: ValueAt<T, Path>,
  newValue: ValueAt<T, Path>,
  context: ChangeContext<T>,
) => unknown;
