import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import contentDisposition from 'content-disposition';
import type { ByteRange } from '../storage/file-storage';
import type { FileInfo } from './file-options';
import { HEAD_BYTES, isMediaType, isSafeInline, likelyType, typeOf } from './media-type';
import { safeName } from './sources';

export interface DeliveryOptions {
  /** Sends it as a download. A type that can run script, such as HTML or SVG, always is. */
  download?: boolean;
  /** The name to save it under; by default the one that it came with. */
  name?: string;
}

export const DELIVERY_OPTIONS = ['download', 'name'];

interface Deliverable {
  info: FileInfo | undefined;
  stream(range: ByteRange): Readable;
}

/** The `Content-Type` and `Content-Disposition` of a file. Without `info`, its type is told from its first bytes. */
export async function deliveryOf(
  file: Deliverable,
  ownName: string | null,
  { download, name }: DeliveryOptions,
): Promise<{ type: string; disposition: string }> {
  const known = file.info?.type;
  const type = isMediaType(known)
    ? known
    : likelyType(await typeOf(await buffer(file.stream({ end: HEAD_BYTES - 1 })), ownName), ownName);
  // A slash in a name that the app gives is part of the name. Characters that reorder text could disguise the extension.
  const fileName = safeName(typeof name === 'string' ? name.replace(/[\\/]/g, '-') : ownName)?.replace(/\p{Cf}/gu, '');
  // The plain form of the name is ASCII, since a signed URL cannot carry anything else there.
  const fallback = fileName?.replace(/[^ -~]/g, '_');
  return {
    type,
    disposition: contentDisposition(fileName, {
      type: !download && isSafeInline(type) ? 'inline' : 'attachment',
      fallback,
    }),
  };
}
