import type { DataSource } from 'typeorm';
import { intercept, type Floor, type Subject } from './floor';
import { mariadb } from './mariadb';
import { postgres } from './postgres';
import { sqlite } from './sqlite';

const FLOORS: Record<string, Floor> = { postgres, mariadb, 'better-sqlite3': sqlite };

/** Makes the table `history`, and records the entity's inserts and its updates by key there. */
export async function installFloor(
  capture: 'orm' | 'triggers',
  dataSource: DataSource,
  entity: new () => object,
  history: string,
): Promise<void> {
  const floor = FLOORS[dataSource.options.type] as Floor;
  const { tableName, columns } = dataSource.getMetadata(entity);
  const subject: Subject = {
    dataSource,
    table: tableName,
    history,
    columns: columns
      .filter(({ isPrimary }) => !isPrimary)
      .map((column) => [column.databaseName, /char|text/.test(dataSource.driver.normalizeType(column))]),
  };
  for (const sql of floor.eventTable(history)) await dataSource.query(sql);
  intercept(subject, await floor[capture](subject));
}
