import type { Driver, TableColumn } from 'typeorm';
import { wrap } from './wrap';

/**
 * Under `type: 'mysql'`, TypeORM (0.3.20 to 1.1) reads MariaDB's `DEFAULT NULL` as the text 'NULL', and so
 * takes every nullable column for changed.
 * It "changes" a JSON column by dropping it, which would empty the history at each `synchronize`.
 */
export function correctNullDefaults(driver: Driver): void {
  wrap(
    driver,
    'findChangedColumns',
    function (find: (this: Driver, found: TableColumn[], declared: unknown[]) => unknown[], found, declared) {
      for (const column of found) if (column.isNullable && column.default === "'NULL'") column.default = undefined;
      return find.call(this, found, declared);
    },
  );
}
