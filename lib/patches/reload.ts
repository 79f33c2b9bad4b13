import type { ObjectLiteral } from 'typeorm';
import { valueOf } from '../schema/inflate';
import type { StoredRow, Table } from '../schema/table';
import { isNil } from '../support/collections';
import type { Write } from '../writes/core/write';
import type { Subjects } from '../writes/statements/save-subject';
import { Hydrated } from './conversion';

interface Reloaded {
  maps: ObjectLiteral[];
  entities: ObjectLiteral[];
  returned: readonly StoredRow[];
  subjects?: Subjects;
}

/**
 * Inflates the rich values that TypeORM read back after a statement, exactly once. Left alone,
 * TypeORM (0.3.20 to 1.1) hydrates them never, once or twice, depending on the database and the call.
 */
export function inflateReloaded(write: Write, table: Table, { maps, entities, returned, subjects }: Reloaded): void {
  maps.forEach((map, index) => {
    const entity = entities[index] ?? {};
    for (const column of table.converted) {
      const raw: unknown = column.metadata.getEntityValue(map);
      if (isNil(raw) || column.metadata.isVirtual) continue;
      const storedRow = returned[index];
      const row = { ...column.holderIn(subjects?.get(entity)?.entity ?? {}), ...column.holderIn(entity) };
      const value = storedRow ? valueOf(table, column, storedRow.values) : column.load(raw, { row });
      column.metadata.setEntityValue(entity, value);
      column.metadata.setEntityValue(map, write.saving ? new Hydrated(value) : value);
    }
  });
}
