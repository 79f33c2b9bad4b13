import type { ObjectLiteral } from 'typeorm';
import { query, type ColumnMetadata } from '../../typeorm/internals';
import { InsertSql, type ConflictProbe, type ProbeTarget, type UnpackedRows } from '../inserts';
import { Params } from '../params';
import type { RowSql } from '../rows';
import { ExactSql } from '../exact';
import { InsertWithEventParts } from '../with-event';
import { insertWithEvents } from './with-event';

export class PostgresInsertSql extends InsertSql {
  override readonly probeMistakesLockedRows = true;

  constructor(
    private readonly rows: RowSql,
    private readonly exact: ExactSql,
  ) {
    super();
  }

  override readonly overridingIdentity = ' OVERRIDING SYSTEM VALUE';

  insertReturns(): 'row' {
    return 'row';
  }

  override withEvents(parts: InsertWithEventParts): string {
    return insertWithEvents(parts, this.exact);
  }

  override unpackRows(param: string, json: readonly ColumnMetadata[]): UnpackedRows | undefined {
    if (json.some(({ type }) => type !== 'jsonb')) return undefined;
    return {
      from: `jsonb_array_elements(${param}) item`,
      text: (index) => `item->>${index}`,
      json: (index) => `NULLIF(item->${index}, 'null')`,
    };
  }

  override probeConflicts({ runner, table, keys }: ProbeTarget): Promise<ConflictProbe> {
    return Promise.resolve({
      rewrite: (sql) => sql,
      // The row version that an upsert updated carries its lock in xmax; a fresh one has none. On PostgreSQL 15,
      // RETURNING cannot read xmax on a partitioned table, hence the separate read.
      hits: async (unexplained) => {
        if (unexplained.length === 0) return [];
        const params = new Params();
        const list = keys.map((key, index) => `CAST(${key.sql} AS text) AS key_${index}`).join(', ');
        const where = `${this.rows.matches(keys, unexplained, params)} AND CAST(xmax AS text) <> '0'`;
        const { records } = await query(runner, `SELECT ${list} FROM ${table} WHERE ${where}`, params.values);
        return records.map((row: ObjectLiteral) => Object.values<unknown>(row));
      },
    });
  }
}
