import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { InsertSql, type ConflictProbe, type ProbeTarget } from '../inserts';
import type { Tuple } from '../rows';
import type { Header } from './results';
import type { MysqlServer } from './server';

const ON_DUPLICATE = ' ON DUPLICATE KEY UPDATE ';

export class MysqlInsertSql extends InsertSql {
  constructor(private readonly server: MysqlServer) {
    super();
  }

  override get longestValue(): number {
    return Math.min(super.longestValue, this.server.maxPacket - 1024);
  }

  override async sendAhead(runner: QueryRunner, name: string, text: string): Promise<string> {
    const [variable, bytes, size] = [`@rowkit_long_${name}`, Buffer.from(text), Math.floor(this.server.maxPacket / 3)];
    for (let start = 0; start < bytes.length; start += size)
      await runner.query(`SET ${variable} = CONCAT(${start > 0 ? variable : `_binary ''`}, ?)`, [
        bytes.subarray(start, start + size),
      ]);
    // Reading it empties it, so that the connection does not keep the value.
    return `CONVERT(CONCAT(CONCAT(${variable}, ''), ${variable} := '') USING utf8mb4)`;
  }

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

  override async reservesKeys(runner: QueryRunner): Promise<boolean> {
    const [row] = (await runner.query('SELECT @@innodb_autoinc_lock_mode AS mode')) as ObjectLiteral[];
    return Number(row?.mode) < 2;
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
      restore: ({ raw }): void => {
        // MySQL 8 warns that an assignment in an expression is deprecated.
        if (!this.server.isMariadb && (raw as Header).warningStatus > 0) (raw as Header).warningStatus--;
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
