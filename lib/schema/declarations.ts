import type { EntityMetadata, EntitySchema } from 'typeorm';
import { remember } from '../support/collections';
import { shared } from '../support/process-state';
import { listedSchema } from '../typeorm/internals';

export type EntityClass<T = object> = abstract new (...args: never[]) => T;

/** An entity class or an `EntitySchema`. */
export type Declarable<T = object> = EntityClass<T> | EntitySchema<T>;

const revision = shared('revision', () => ({ count: 0 }));

/** Rises with every declaration, so that a running DataSource notices late ones. */
export function declarationRevision(): number {
  return revision.count;
}

/** Each checks a new declaration against the DataSources that are running, and throws if one of them cannot take it. */
export const declarationChecks = shared(
  'declaration-checks',
  () => new Map<string, (concerns: (metadata: EntityMetadata) => boolean) => void>(),
);

/** A class and its ancestors, parents first. */
export function lineage(type: object): object[] {
  const parent = Object.getPrototypeOf(type) as object | null;
  return typeof parent === 'function' ? [...lineage(parent), type] : [type];
}

const declaredOn = shared('declared-on', () => new WeakSet<object>());

/** Whether any of the library's decorators is on a class or its ancestors. */
export function isDeclaredOn(type: object): boolean {
  return lineage(type).some((ancestor) => declaredOn.has(ancestor));
}

/** What decorators of one kind said about entities. Subclasses inherit; nothing flows to a parent or sibling. */
export class Declarations<T> {
  private readonly byTarget = new WeakMap<object, T[]>();
  private readonly schemasByName = new Map<string, object>();

  /** Returns the function that takes the declaration back. */
  add<E>(target: Declarable<E>, item: T): () => void {
    const key = typeof target === 'function' ? target : (target.options.target ?? target);
    if (typeof target !== 'function') this.schemasByName.set(target.options.name, key);
    remember(this.byTarget, key, () => []).push(item);
    declaredOn.add(key);
    revision.count++;
    const takeBack = (): void => {
      this.byTarget.set(key, this.byTarget.get(key)?.filter((each) => each !== item) ?? []);
      revision.count++;
    };
    const concerns = (metadata: EntityMetadata): boolean =>
      this.of(metadata).includes(item) ||
      metadata.allEmbeddeds.some(({ type }) => typeof type === 'function' && this.ofClass(type).includes(item));
    try {
      for (const check of declarationChecks.values()) check(concerns);
    } catch (error) {
      takeBack();
      throw error;
    }
    return takeBack;
  }

  /** Parents first, then in the order of declaration. */
  ofClass(type: object): T[] {
    return lineage(type).flatMap((ancestor) => this.byTarget.get(ancestor) ?? []);
  }

  of(metadata: EntityMetadata): T[] {
    if (typeof metadata.target === 'function') return this.ofClass(metadata.target);
    const schema = listedSchema(metadata) ?? this.schemasByName.get(metadata.target);
    return schema ? this.ofClass(schema) : [];
  }
}
