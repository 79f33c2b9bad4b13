import { Body, Controller, Get, HttpCode, Param, Post, Query, Req, Res } from '@nestjs/common';
import type { Request, Response } from 'express';
import { sendFile, type RowState, type UndoResult } from 'typeorm-rowkit';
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
  async photo(@Param('id', IdPipe) id: number, @Req() request: Request, @Res() response: Response): Promise<void> {
    await sendFile((await this.bandFor(id, request.query)).photo, request, response);
  }

  @Get('bands/:id/thumbnail')
  async thumbnail(@Param('id', IdPipe) id: number, @Req() request: Request, @Res() response: Response): Promise<void> {
    await sendFile((await this.bandFor(id, request.query)).thumbnail, request, response);
  }

  /** Today's band, or with `at` or `event` the band as it was. */
  private async bandFor(id: number, query: Fields): Promise<RowState<Band>> {
    const isPast = query?.at !== undefined || query?.event !== undefined;
    return isPast ? this.past.stateAt(id, await this.past.when(id, query)) : this.bands.get(id);
  }
}
