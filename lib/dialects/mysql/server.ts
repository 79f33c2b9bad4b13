import type { DataSource, ObjectLiteral } from 'typeorm';

interface DriverSettings {
  charset?: string;
  timezone?: string;
  dateStrings?: unknown;
  bigNumberStrings?: boolean;
  supportBigNumbers?: boolean;
  decimalNumbers?: boolean;
  legacySpatialSupport?: boolean;
}

/** Which server a DataSource talks to, and how its driver is set up. */
export class MysqlServer {
  isMariadb = false;
  private isKnown = false;
  maxPacket = 16 * 1024 * 1024;

  constructor(readonly dataSource: DataSource) {}

  get settings(): DriverSettings {
    const options = this.dataSource.options as ObjectLiteral;
    return { ...options, ...(options.extra as ObjectLiteral | undefined) };
  }

  /** Whether to keep to what MySQL 8 needs. MariaDB takes the same, so an app that says `mysql` behaves alike on both. */
  get mayBeMysql(): boolean {
    return this.dataSource.options.type === 'mysql' || (this.isKnown && !this.isMariadb);
  }

  async inspect(): Promise<void> {
    const [server] = await this.dataSource.query<{ version: string; packet: string }[]>(
      'SELECT VERSION() AS version, @@max_allowed_packet AS packet',
    );
    this.maxPacket = Number(server?.packet) || this.maxPacket;
    this.isMariadb = /mariadb/i.test(server?.version ?? '');
    this.isKnown = true;
    const { charset } = this.settings;
    if (charset && !/^utf8mb4/i.test(charset))
      process.emitWarning(
        `The connection's charset is ${charset}. History will hold "?" for a character that it lacks, and an undo would store that. Use utf8mb4.`,
        'RowkitWarning',
      );
  }
}
