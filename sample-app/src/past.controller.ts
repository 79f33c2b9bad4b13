import { Body, Controller, Get, HttpCode, NotFoundException, Param, Post, Query, StreamableFile } from '@nestjs/common';
import type { RowState, UndoResult } from 'typeorm-rowkit';
import { BandsService } from './bands.service';
import { Band } from './entities/band';
import type { BandEvent } from './entities/band-event';
import { IdPipe, type Fields } from './input';
import { PastService } from './past.service';

@Controller('api')
export class PastController {
  constructor(
    private readonly past: PastService,
    private readonly bands: BandsService,
  ) {}

  @Get('deleted-bands')
  deleted(): ReturnType<PastService['deleted']> {
    return this.past.deleted();
  }

  @Get('bands/:id/events')
  events(@Param('id', IdPipe) id: number): Promise<BandEvent[]> {
    return this.past.events(id);
  }

  @Get('bands/:id/state')
  async state(@Param('id', IdPipe) id: number, @Query() query: Fields): Promise<Band> {
    return Object.assign(new Band(), await this.past.stateAt(id, await this.past.when(id, query)));
  }

  @Post('bands/:id/restore')
  @HttpCode(200)
  async restore(@Param('id', IdPipe) id: number, @Body() body: Fields): Promise<Band> {
    return this.past.restore(id, await this.past.when(id, body));
  }

  @Post('transactions/:id/undo')
  @HttpCode(200)
  undo(@Param('id') id: string): Promise<UndoResult> {
    return this.past.undo(id);
  }

  @Get('bands/:id/photo')
  photo(@Param('id', IdPipe) id: number, @Query() query: Fields): Promise<StreamableFile> {
    return this.image(id, query, 'photo');
  }

  @Get('bands/:id/thumbnail')
  thumbnail(@Param('id', IdPipe) id: number, @Query() query: Fields): Promise<StreamableFile> {
    return this.image(id, query, 'thumbnail');
  }

  /** Today's image, or with `at` or `event` the one that the band had then. */
  private async image(id: number, query: Fields, column: 'photo' | 'thumbnail'): Promise<StreamableFile> {
    const isPast = query?.at !== undefined || query?.event !== undefined;
    const band: RowState<Band> = isPast
      ? await this.past.stateAt(id, await this.past.when(id, query))
      : await this.bands.get(id);
    const file = band[column];
    if (!file) throw new NotFoundException('The band has no photo.');
    const { size } = await file.stat();
    return new StreamableFile(file.stream(), {
      type: column === 'photo' ? (band.photoType ?? undefined) : 'image/webp',
      length: size,
    });
  }
}
