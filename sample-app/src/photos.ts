import { BadRequestException, UnsupportedMediaTypeException } from '@nestjs/common';
import sharp from 'sharp';
import { StoredFile } from 'typeorm-rowkit';
import type { Band } from './entities/band';

export const MAX_PHOTO_BYTES = 10 * 1024 * 1024;
const MAX_PIXELS = 50_000_000;
const MAX_SIDE = 16_000;
const FORMATS = ['jpeg', 'png', 'webp', 'gif'];

export type PhotoColumns = Pick<Band, 'photo' | 'thumbnail' | 'photoType' | 'photoWidth' | 'photoHeight'>;

export const NO_PHOTO: PhotoColumns = {
  photo: null,
  thumbnail: null,
  photoType: null,
  photoWidth: null,
  photoHeight: null,
};

function notAnImage(): never {
  throw new UnsupportedMediaTypeException('The file is not a whole JPEG, PNG, WebP or GIF image.');
}

/** Checks an upload by its content, and makes its thumbnail. */
export async function photoColumns(upload: { buffer: Buffer; originalname: string }): Promise<PhotoColumns> {
  if (upload.buffer.length === 0) notAnImage();
  // Only the header is read here, so the size is known before any pixel is decoded.
  const { format, autoOrient } = await sharp(upload.buffer, { limitInputPixels: false }).metadata().catch(notAnImage);
  if (!FORMATS.includes(format)) notAnImage();
  const { width, height } = autoOrient;
  if (width * height > MAX_PIXELS || Math.max(width, height) > MAX_SIDE) {
    throw new BadRequestException(
      `The image is ${width} × ${height} pixels. The most is ${MAX_PIXELS / 1e6} megapixels, and ${MAX_SIDE} on a side.`,
    );
  }
  const thumbnail = await sharp(upload.buffer).autoOrient().resize(320, 320).webp().toBuffer().catch(notAnImage);
  return {
    photo: StoredFile.fromUpload(upload),
    thumbnail: StoredFile.from(thumbnail),
    photoType: `image/${format}`,
    photoWidth: width,
    photoHeight: height,
  };
}
