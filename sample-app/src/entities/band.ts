import { Expose } from 'class-transformer';
import type { DateTime } from 'luxon';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import {
  BeforeColumnChange,
  DateTimeColumn,
  FsColumn,
  JsonColumn,
  StoredFile,
  Tracked,
  type FileInfo,
} from 'typeorm-rowkit';
import { BandEvent } from './band-event';

const PHOTO_TYPES = ['image/jpeg', 'image/png', 'image/webp', 'image/gif'];

@Entity()
@Tracked(() => BandEvent, { capture: 'triggers' })
export class Band {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  /** In pence. `LedgerService` books each change. */
  @Column({ default: 0 }) balance!: number;
  @JsonColumn({ nullable: true }) links!: Record<string, string> | null;
  @DateTimeColumn({ zone: 'Europe/London', nullable: true }) formedAt!: DateTime | null;

  @JsonColumn({ nullable: true }) photoInfo!: FileInfo | null;
  @FsColumn({ storage: 'photos', keepInHistory: true, accept: PHOTO_TYPES, info: 'photoInfo', nullable: true })
  photo!: StoredFile | null;
  @FsColumn({ storage: 'photos', keepInHistory: true, nullable: true }) thumbnail!: StoredFile | null;

  @Column('int', { nullable: true }) photoWidth!: number | null;
  @Column('int', { nullable: true }) photoHeight!: number | null;

  @Expose()
  get photoType(): string | null {
    return this.photoInfo?.type ?? null;
  }

  @BeforeColumnChange('name')
  tidyName(_old: string, name: string): void {
    this.name = name.replace(/\s+/g, ' ');
  }
}
