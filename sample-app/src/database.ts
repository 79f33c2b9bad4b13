import { join } from 'node:path';
import type { DataSourceOptions } from 'typeorm';
import { Band } from './entities/band';
import { BandEvent } from './entities/band-event';
import { LedgerEntry } from './entities/ledger-entry';
import { Staff } from './entities/staff';

export interface Settings {
  /** A PostgreSQL or MySQL address. Without one, a SQLite file in `folder` is used. */
  databaseUrl?: string;
  /** `http://key:secret@host:port/bucket`, on an S3 server such as MinIO. Without one, photos go into `folder`. */
  s3Url?: string;
  folder: string;
}

export function databaseOptions({ databaseUrl: url, folder }: Settings): DataSourceOptions {
  const common = { entities: [Band, BandEvent, LedgerEntry, Staff], synchronize: true };
  if (!url) return { ...common, type: 'better-sqlite3', database: join(folder, 'bands.sqlite') };
  if (/^postgres(ql)?:/.test(url)) return { ...common, type: 'postgres', url };
  if (/^(mysql|mariadb):/.test(url)) return { ...common, type: url.startsWith('mysql') ? 'mysql' : 'mariadb', url };
  throw new Error('DATABASE_URL must start with postgres://, mysql:// or mariadb://.');
}
