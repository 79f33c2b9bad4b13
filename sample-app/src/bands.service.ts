import { Injectable, NotFoundException } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { historyOf } from 'typeorm-rowkit';
import { Band } from './entities/band';
import type { Details } from './input';
import type { PhotoColumns } from './photos';

/** Ordinary TypeORM. Nothing here asks for history, hooks or file handling, bar the one custom event. */
@Injectable()
export class BandsService {
  constructor(@InjectRepository(Band) private readonly bands: Repository<Band>) {}

  list(): Promise<Band[]> {
    return this.bands.find({ order: { id: 'ASC' } });
  }

  async get(id: number, bands = this.bands): Promise<Band> {
    return (await bands.findOneBy({ id })) ?? this.notFound(id);
  }

  create(name: string, details: Details): Promise<Band> {
    return this.bands.save(this.bands.create({ name, ...details }));
  }

  async update(id: number, values: Details | PhotoColumns): Promise<Band> {
    if (Object.keys(values).length > 0) await this.bands.update(id, values);
    return this.get(id);
  }

  rename(id: number, name: string): Promise<Band> {
    return this.bands.manager.transaction(async (manager) => {
      const bands = manager.getRepository(Band);
      // A write that changes nothing makes no event, but it locks the row, so the old name cannot go stale.
      await bands.update(id, { name: () => 'name' });
      const band = await this.get(id, bands);
      const old = band.name;
      await bands.save(Object.assign(band, { name }));
      if (band.name !== old)
        await historyOf(manager, Band).record(band, 'name_change', { details: { old, new: band.name } });
      return band;
    });
  }

  async pay(id: number, amount: number): Promise<Band> {
    await this.bands.increment({ id }, 'balance', amount);
    return this.get(id);
  }

  async remove(id: number): Promise<void> {
    const { affected } = await this.bands.delete(id);
    if (!affected) this.notFound(id);
  }

  private notFound(id: number): never {
    throw new NotFoundException(`There is no band with the id ${id}.`);
  }
}
