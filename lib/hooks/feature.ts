// hooks/ runs the app's code around a column's change. Its rule: a hook sees the locked row's true old value, and the value that is written.
import type { EntityMetadata } from 'typeorm';
import { misconfigured, unknownProperty } from '../errors';
import type { Feature } from '../schema/schema';
import type { RowClass, Table } from '../schema/table';
import { dataSourceOf } from '../typeorm/internals';
import { setHookRunner, type HookRunner } from '../writes/core/draft';
import { hookDeclarations, type HookDeclaration } from './declare';
import { RowHooks, type Hook } from './row-hooks';

function declarationsOf(metadata: EntityMetadata): HookDeclaration[] {
  const all = hookDeclarations
    .of(metadata)
    .filter(({ dataSource }) => !dataSource || dataSource === dataSourceOf(metadata));
  // A subclass that overrides a hook method and repeats its decorator still has one hook.
  const repeats = (a: HookDeclaration, b: HookDeclaration): boolean =>
    a.method !== undefined && a.method === b.method && a.kind === b.kind && a.property === b.property;
  return all.filter((hook, index) => !all.slice(0, index).some((earlier) => repeats(earlier, hook)));
}

function embeddedHook(metadata: EntityMetadata): string | undefined {
  for (const { type, propertyPath } of metadata.allEmbeddeds) {
    const [hook] = typeof type === 'function' ? hookDeclarations.ofClass(type) : [];
    if (hook) return `${propertyPath}.${hook.property}`;
  }
  return undefined;
}

function hooksOf(table: Table, rowClass: RowClass): Hook[] {
  const { metadata } = rowClass;
  const misplaced = embeddedHook(metadata);
  if (misplaced)
    throw misconfigured(
      { entity: metadata.name, property: misplaced },
      `A hook is declared in an embedded class. Declare it on the entity, for '${misplaced}'.`,
    );
  return declarationsOf(metadata).map((declaration) => {
    const columns = table.resolve(rowClass, declaration.property);
    if (columns.length > 0) return { ...declaration, columns };
    const place = { entity: metadata.name, property: declaration.property };
    throw unknownProperty(
      place,
      'A column-change hook',
      rowClass.columns.map(({ property }) => property),
    );
  });
}

function interceptorOf(byClass: ReadonlyMap<RowClass, Hook[]>): HookRunner {
  const all = [...byClass.values()].flat();
  return {
    watches: (written, beforehand) =>
      all.some(({ kind, columns }) =>
        kind === 'after'
          ? !beforehand && columns.some((column) => column.isAutomatic || written.includes(column))
          : columns.some((column) => written.includes(column)),
      ),
    // eslint-disable-next-line @typescript-eslint/unbound-method -- compared, never called
    hooksOn: (name) => all.filter(({ columns }) => columns.some(({ sql }) => sql === name)).map(({ call }) => call),
    async run(draft, apply): Promise<void> {
      const hooks = byClass.get(draft.rowClass) ?? [];
      await (hooks.length > 0 ? new RowHooks(draft, hooks, apply).run() : apply());
    },
  };
}

export const hooksFeature: Feature = {
  uses: (metadata) => declarationsOf(metadata).length > 0 || embeddedHook(metadata) !== undefined,

  attach({ tables }) {
    for (const table of tables) {
      const byClass = new Map(table.classes.map((rowClass) => [rowClass, hooksOf(table, rowClass)]));
      if ([...byClass.values()].every((hooks) => hooks.length === 0)) continue;
      setHookRunner(table, interceptorOf(byClass));
      table.hasFeatures = true;
    }
  },
};
