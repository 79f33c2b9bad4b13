import type { EntityMetadata } from 'typeorm';
import type { Column } from './column';
import type { Reference, Table } from './table';

/** Gives each table the foreign keys that point at it. */
export function linkTables(tables: ReadonlyMap<EntityMetadata, Table>): void {
  for (const child of new Set(tables.values())) {
    for (const key of new Set(child.classes.flatMap(({ metadata }) => metadata.foreignKeys))) {
      const parent = tables.get(key.referencedEntityMetadata);
      if (!parent) continue;
      const onDelete = key.onDelete?.toUpperCase() ?? '';
      parent.need(key.referencedColumns.map((column) => parent.column(column)));
      child.need(key.columns.map((column) => child.column(column)));
      parent.references.push({
        child,
        columns: key.columns.map((column) => child.column(column)),
        referenced: key.referencedColumns.map((column) => parent.column(column)),
        onDelete: onDelete === 'CASCADE' ? 'delete' : /NULL|DEFAULT/.test(onDelete) ? 'update' : undefined,
        nullsOnUpdate: /NULL|DEFAULT/i.test(key.onUpdate ?? ''),
        cascadesUpdate: /CASCADE|NULL|DEFAULT/i.test(key.onUpdate ?? ''),
      });
    }
  }
}

/** The references along which a change of `columns` reaches a table with observers. */
export function updateCascadesOf(table: Table, columns: readonly Column[]): Reference[] {
  return table.updateCascades.filter(({ referenced }) => referenced.some((column) => columns.includes(column)));
}

/** Finds, through any depth and cycles, which cascades end in a table with observers. */
export function markCascades(tables: readonly Table[]): void {
  const updateMatters = ({ child, columns }: Reference): boolean =>
    child.hasObservers || updateCascadesOf(child, columns).length > 0;
  const deleteMatters = (reference: Reference): boolean =>
    reference.onDelete === 'delete'
      ? reference.child.hasObservers || reference.child.deleteCascades.length > 0
      : reference.onDelete === 'update' && updateMatters(reference);

  for (let grew = true; grew;) {
    grew = false;
    for (const table of tables) {
      for (const reference of table.references) {
        const lists = [
          deleteMatters(reference) && table.deleteCascades,
          reference.cascadesUpdate && updateMatters(reference) && table.updateCascades,
        ];
        for (const list of lists) {
          if (!list || list.includes(reference)) continue;
          list.push(reference);
          grew = true;
        }
      }
    }
  }
}

/** Whether `sameTableEntity` declares every foreign key that `table` does, and so hears of their cascades by itself. */
export function followsSameCascades(sameTableEntity: Table, table: Table): boolean {
  const keysOf = ({ classes }: Table): string[] =>
    classes.flatMap(({ metadata }) => metadata.foreignKeys.map(({ columnNames }) => String(columnNames)));
  return keysOf(table).every((key) => keysOf(sameTableEntity).includes(key));
}

/** The tables that a delete or a changed key in `table` can reach on the way to one with observers. */
export function cascadeTargetsOf(table: Table): Table[] {
  const reached = new Set([...table.deleteCascades, ...table.updateCascades].map(({ child }) => child));
  for (const { deleteCascades, updateCascades } of reached)
    for (const { child } of [...deleteCascades, ...updateCascades]) reached.add(child);
  return [...reached];
}
