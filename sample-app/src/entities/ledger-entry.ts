import type { DateTime } from 'luxon';
import { Column, CreateDateColumn, Entity, Index, PrimaryGeneratedColumn } from 'typeorm';
import { InflateDateTimes } from 'typeorm-rowkit';

/** Has no foreign key, so that a band which is brought back finds its entries again. */
@Entity()
@InflateDateTimes({ zone: 'Europe/London' })
export class LedgerEntry {
  @PrimaryGeneratedColumn() id!: number;
  @Index() @Column() bandId!: number;
  @Column() amount!: number;
  @Column() balance!: number;
  @CreateDateColumn() bookedAt!: DateTime;
}
