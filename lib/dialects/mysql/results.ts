import { QueryFailedError, type DataSource, type ObjectLiteral, type QueryResult, type QueryRunner } from 'typeorm';
import { Results, type Answer } from '../results';

/** What `mysql2` answers to a statement that returns no rows. */
export interface Header {
  affectedRows: number;
  changedRows?: number;
  insertId: number | string;
  serverStatus: number;
  warningStatus: number;
}

const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;
const DEADLOCK = 1213;
/** Warnings of deprecated syntax, such as `BINARY name`, which fail no write. */
const DEPRECATIONS = [1287, 1681];

export class MysqlResults extends Results {
  mergeRaw(parts: readonly QueryResult[], merged: QueryResult): unknown {
    if (Array.isArray(parts[0]?.raw)) return merged.records;
    const headers = parts.map((part) => part.raw as Header);
    return Object.assign(headers[0] ?? {}, {
      affectedRows: merged.affected,
      changedRows: headers.reduce((sum, header) => sum + (header.changedRows ?? 0), 0),
      insertId: headers.find((header) => header.insertId)?.insertId ?? 0,
    });
  }

  isTransactionAlive(runner: QueryRunner): Promise<boolean> {
    return runner.query('DO 0').then(
      (header: Header) => (header.serverStatus & IN_TRANSACTION) !== 0,
      () => false,
    );
  }

  override showsRollback({ error }: Answer): boolean {
    return error?.errno === DEADLOCK;
  }

  override async failOnWarning(runner: QueryRunner): Promise<void> {
    const warning = ((await runner.query('SHOW WARNINGS')) as ObjectLiteral[]).find(
      ({ Level, Code }) => Level === 'Warning' && !DEPRECATIONS.includes(Number(Code)),
    );
    if (!warning) return;
    const [{ mode }] = (await runner.query('SELECT @@sql_mode AS mode')) as [{ mode: string }];
    if (mode.includes('STRICT'))
      throw new QueryFailedError(
        'SHOW WARNINGS',
        [],
        Object.assign(new Error(String(warning.Message)), { errno: Number(warning.Code) }),
      );
  }

  /** Without autocommit, the next write opens one. */
  override hasTransactionEnded(runner: QueryRunner): Promise<boolean> {
    return runner.query('DO 0').then(
      ({ serverStatus }: Header) => (serverStatus & (IN_TRANSACTION | AUTOCOMMIT)) === AUTOCOMMIT,
      () => false,
    );
  }

  override isPoolExhausted({ driver }: DataSource): boolean {
    interface Pool {
      _connectionQueue?: { length: number };
    }
    const { pool, poolCluster } = driver as { pool?: Pool; poolCluster?: { _nodes?: Record<string, { pool?: Pool }> } };
    return !!(pool ?? poolCluster?._nodes?.MASTER?.pool)?._connectionQueue?.length;
  }

  isConstraintError(error: ObjectLiteral): boolean {
    return [1062, 1216, 1217, 1451, 1452].includes(Number(error.errno));
  }
}
