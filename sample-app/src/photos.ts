import { Readable } from 'node:stream';
import { BadRequestException } from '@nestjs/common';
import sharp from 'sharp';
import { RowkitError, StoredFile } from 'typeorm-rowkit';
import type { Band } from './entities/band';

export const MAX_PHOTO_BYTES = 10 * 1024 * 1024;
const MAX_PIXELS = 50_000_000;
const MAX_SIDE = 16_000;

export type PhotoColumns = Pick<Band, 'photo' | 'thumbnail' | 'photoWidth' | 'photoHeight'>;

export const NO_PHOTO: PhotoColumns = {
  photo: null,
  thumbnail: null,

  photoWidth: null,
  photoHeight: null,
};

export function notAnImage(): never {
  throw new RowkitError('FILE_TYPE_REFUSED', {}, 'The file is not a whole JPEG, PNG, WebP or GIF image.');
}

/** The columns for an upload. The photo's column refuses other types, before any pixel is decoded for the thumbnail. */
export async function photoColumns(upload: { buffer: Buffer; originalname: string }): Promise<PhotoColumns> {
  // Only the header is read here.
  const header = await Promise.resolve()
    .then(() => sharp(upload.buffer, { limitInputPixels: false }).metadata())
    .catch(() => undefined);
  const { width = 0, height = 0 } = header?.autoOrient ?? {};
  if (width * height > MAX_PIXELS || Math.max(width, height) > MAX_SIDE) {
    throw new BadRequestException(
      `The image is ${width} × ${height} pixels. The most is ${MAX_PIXELS / 1e6} megapixels, and ${MAX_SIDE} on a side.`,
    );
  }
  const thumbnail = async function* (): AsyncGenerator<Buffer> {
    yield await sharp(upload.buffer).autoOrient().resize(320, 320).webp().toBuffer().catch(notAnImage);
  };
  return {
    photo: StoredFile.fromUpload(upload),
    thumbnail: StoredFile.from(Readable.from(thumbnail())),
    photoWidth: width,
    photoHeight: height,
  };
}
