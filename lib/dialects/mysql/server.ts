import type { DataSource, ObjectLiteral } from 'typeorm';
import { correctGeneratedColumns } from '../../typeorm/generated-columns';
import { correctNullDefaults } from '../../typeorm/null-defaults';

interface DriverSettings {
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
  maxPacket = 16 * 1024 * 1024;

  constructor(readonly dataSource: DataSource) {}

  get settings(): DriverSettings {
    const options = this.dataSource.options as ObjectLiteral;
    return { ...options, ...(options.extra as ObjectLiteral | undefined) };
  }

  async inspect(): Promise<void> {
    const [server] = await this.dataSource.query<{ version: string; packet: string }[]>(
      'SELECT VERSION() AS version, @@max_allowed_packet AS packet',
    );
    this.maxPacket = Number(server?.packet) || this.maxPacket;
    this.isMariadb = /mariadb/i.test(server?.version ?? '');
    if (!this.isMariadb || this.dataSource.options.type !== 'mysql') return;
    correctNullDefaults(this.dataSource.driver);
    correctGeneratedColumns(this.dataSource);
  }
}
