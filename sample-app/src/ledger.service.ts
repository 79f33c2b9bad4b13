import { ConflictException, Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import type { ChangeContext } from 'typeorm-rowkit';
import { AfterColumnChange, BeforeColumnChange } from 'typeorm-rowkit/nestjs';
import { Band } from './entities/band';
import { LedgerEntry } from './entities/ledger-entry';

const LARGEST_BALANCE = 2_000_000_000;

/** Watches the balance, however it is changed: by a payment, a restore or an undo. */
@Injectable()
export class LedgerService {
  constructor(@InjectRepository(LedgerEntry) private readonly entries: Repository<LedgerEntry>) {}

  @BeforeColumnChange(Band, 'balance')
  refuseOverdraft(from: number, to: number): void {
    const pounds = (pence: number): string => `£${(pence / 100).toFixed(2)}`;
    if (to < 0) throw new ConflictException(`That would be an overdraft: the balance is only ${pounds(from)}.`);
    if (to > LARGEST_BALANCE) throw new ConflictException(`The balance cannot go above ${pounds(LARGEST_BALANCE)}.`);
  }

  @AfterColumnChange(Band, 'balance')
  async book(from: number, to: number, { manager, entity }: ChangeContext<Band>): Promise<void> {
    await manager.withRepository(this.entries).insert({ bandId: entity.id, amount: to - from, balance: to });
  }

  of(bandId: number): Promise<LedgerEntry[]> {
    return this.entries.find({ where: { bandId }, order: { id: 'ASC' } });
  }
}
