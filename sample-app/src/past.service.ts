import { BadRequestException, Injectable, NotFoundException } from '@nestjs/common';
import { DataSource, LessThan, type EntityManager } from 'typeorm';
import {
  historyOf,
  undoTransaction,
  withEventContext,
  type History,
  type RowState,
  type UndoResult,
  type When,
} from 'typeorm-rowkit';
import { InjectHistory } from 'typeorm-rowkit/nestjs';
import { Band } from './entities/band';
import { BandEvent } from './entities/band-event';
import { parseId, parseText, type Fields } from './input';

/** Everything that reads or uses a band's history. */
@Injectable()
export class PastService {
  constructor(
    @InjectHistory(Band) private readonly history: History<Band, BandEvent>,
    private readonly dataSource: DataSource,
  ) {}

  async events(id: number): Promise<BandEvent[]> {
    const events = await this.history.events(id);
    if (events.length === 0) throw new NotFoundException(`There has never been a band with the id ${id}.`);
    return events;
  }

  /** The bands that were deleted and have not come back. */
  async deleted(): Promise<{ id: number; name: string }[]> {
    const deletions = await this.dataSource.manager.find(BandEvent, {
      where: { event: 'delete' },
      order: { id: 'ASC' },
    });
    const living = new Set((await this.dataSource.manager.find(Band, { select: { id: true } })).map(({ id }) => id));
    const names = new Map(deletions.map(({ rowId, details }) => [Number(rowId), String(details?.name)]));
    return [...names].filter(([id]) => !living.has(id)).map(([id, name]) => ({ id, name }));
  }

  /** The moment that a request names: by `event`, or by the time `at`. */
  async when(id: number, { at, event }: NonNullable<Fields> = {}): Promise<When> {
    if (event === undefined && at === undefined)
      throw new BadRequestException('Give a time in `at`, or the id of an event in `event`.');
    if (event === undefined) return parseText(at, 'at');
    const [found] = await this.history.events(id, { where: { id: parseId(event, 'event') } });
    if (!found) throw new NotFoundException(`The band ${id} has no such event.`);
    return found;
  }

  async stateAt(id: number, when: When): Promise<RowState<Band>> {
    const state = await this.history.stateAt(id, when);
    if (!state) throw new NotFoundException(`There was no band with the id ${id} at that time.`);
    return state;
  }

  restore(id: number, when: When): Promise<Band> {
    const restore = async (manager: EntityManager): Promise<Band> => {
      const history = historyOf(manager, Band);
      // An insert runs no hooks. So a deleted band first comes back as it left, and the ledger then sees its balance move.
      const [last] = await history.events(id, { order: { id: 'DESC' }, take: 1 });
      const [before] =
        last?.event === 'delete'
          ? await history.events(id, { where: { id: LessThan(last.id) }, order: { id: 'DESC' }, take: 1 })
          : [];
      if (before) await history.revert(id, before);
      return history.revert(id, when);
    };
    // Its events are ordinary inserts and updates, so the context says what they are for.
    return withEventContext({ context: { action: 'restore' } }, () => this.dataSource.transaction(restore));
  }

  undo(transactionId: string): Promise<UndoResult> {
    return withEventContext({ context: { action: 'undo' } }, () => undoTransaction(this.dataSource, transactionId));
  }
}
