import { BadRequestException, Body, Controller, Delete, Get, HttpCode, Param, Patch, Post, Put } from '@nestjs/common';
import { UploadedFile, UseInterceptors } from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import { RowkitError } from 'typeorm-rowkit';
import { BandsService } from './bands.service';
import type { Band } from './entities/band';
import type { LedgerEntry } from './entities/ledger-entry';
import { IdPipe, parseAmount, parseDetails, parseText, type Fields } from './input';
import { LedgerService } from './ledger.service';
import { PastService } from './past.service';
import { MAX_PHOTO_BYTES, NO_PHOTO, notAnImage, photoColumns } from './photos';

@Controller('api/bands')
export class BandsController {
  constructor(
    private readonly bands: BandsService,
    private readonly ledger: LedgerService,
    private readonly past: PastService,
  ) {}

  @Get()
  list(): Promise<Band[]> {
    return this.bands.list();
  }

  @Post()
  create(@Body() body: Fields): Promise<Band> {
    return this.bands.create(parseText(body?.name, 'name'), parseDetails(body));
  }

  @Get(':id')
  get(@Param('id', IdPipe) id: number): Promise<Band> {
    return this.bands.get(id);
  }

  @Patch(':id')
  update(@Param('id', IdPipe) id: number, @Body() body: Fields): Promise<Band> {
    const stray = Object.keys(body ?? {}).find((name) => name !== 'links' && name !== 'formedAt');
    if (stray !== undefined)
      throw new BadRequestException(`Only links and formedAt can be set here, not ${stray.slice(0, 40)}.`);
    return this.bands.update(id, parseDetails(body));
  }

  @Delete(':id')
  @HttpCode(204)
  remove(@Param('id', IdPipe) id: number): Promise<void> {
    return this.bands.remove(id);
  }

  @Post(':id/rename')
  @HttpCode(200)
  rename(@Param('id', IdPipe) id: number, @Body() body: Fields): Promise<Band> {
    return this.bands.rename(id, parseText(body?.name, 'name'));
  }

  @Post(':id/payments')
  @HttpCode(200)
  pay(@Param('id', IdPipe) id: number, @Body() body: Fields): Promise<Band> {
    return this.bands.pay(id, parseAmount(body?.amount));
  }

  @Get(':id/ledger')
  async entries(@Param('id', IdPipe) id: number): Promise<LedgerEntry[]> {
    const entries = await this.ledger.of(id);
    if (entries.length === 0) await this.past.events(id);
    return entries;
  }

  @Put(':id/photo')
  @UseInterceptors(FileInterceptor('photo', { limits: { fileSize: MAX_PHOTO_BYTES, files: 1, fields: 5 } }))
  async setPhoto(@Param('id', IdPipe) id: number, @UploadedFile() upload?: Express.Multer.File): Promise<Band> {
    if (!upload) throw new BadRequestException('Send the image as multipart form data, in the field `photo`.');
    // A refused type and a damaged image get the same words.
    return this.bands.update(id, await photoColumns(upload)).catch((error: unknown) => {
      if (error instanceof RowkitError && error.code === 'FILE_TYPE_REFUSED') notAnImage();
      throw error;
    });
  }

  @Delete(':id/photo')
  removePhoto(@Param('id', IdPipe) id: number): Promise<Band> {
    return this.bands.update(id, NO_PHOTO);
  }
}
