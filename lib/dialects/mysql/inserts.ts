import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { InsertSql, type ConflictProbe, type ProbeTarget } from '../inserts';
import type { Tuple } from '../rows';
import type { Header } from './results';

const ON_DUPLICATE = ' ON DUPLICATE KEY UPDATE ';

export class MysqlInsertSql extends InsertSql {
  insertReturns(returnsAlready: boolean): 'row' | 'nothing' {
    return returnsAlready ? 'row' : 'nothing';
  }

  override async generatedKeys(runner: QueryRunner, result: QueryResult, count: number): Promise<string[]> {
    // An INSERT with a VALUES list reserves its keys in one run, in every auto-increment lock mode.
    const first = BigInt((result.raw as Header).insertId);
    const [setting] =
      count > 1 ? ((await runner.query('SELECT @@auto_increment_increment AS step')) as ObjectLiteral[]) : [];
    const step = BigInt((setting?.step as string | undefined) ?? 1);
    return Array.from({ length: count }, (_key, index) => String(first + BigInt(index) * step));
  }

  override async probeConflicts({ runner, keys }: ProbeTarget): Promise<ConflictProbe> {
    // The count of affected rows cannot tell an insert from a duplicate that changed nothing, so the statement itself
    // notes the key of each row that it runs into.
    await runner.query(`SET @rowkit_hits = ''`);
    const parts = keys.map((key) => `HEX(${key.kind === 'bytes' ? key.sql : `CONVERT(${key.sql} USING utf8mb4)`})`);
    const first = keys[0]?.sql;
    const note = `${first} = IF((@rowkit_hits := CONCAT(@rowkit_hits, ${parts.join(", ',', ")}, ';')) IS NULL, ${first}, ${first})`;
    return {
      rewrite: (sql): string => {
        const at = sql.lastIndexOf(ON_DUPLICATE) + ON_DUPLICATE.length;
        return `${sql.slice(0, at)}${note}, ${sql.slice(at)}`;
      },
      hits: async (): Promise<Tuple[]> => {
        const [row] = (await runner.query('SELECT @rowkit_hits AS hits')) as ObjectLiteral[];
        const decode = (hex: string, index: number): unknown => {
          const [bytes, kind] = [Buffer.from(hex, 'hex'), keys[index]?.kind];
          return kind === 'bytes' ? bytes : kind === 'boolean' ? Number(bytes.toString()) : bytes.toString();
        };
        return String(row?.hits)
          .split(';')
          .slice(0, -1)
          .map((hit) => hit.split(',').map(decode));
      },
    };
  }
}
