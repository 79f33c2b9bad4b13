import { once } from 'node:events';
import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import fresh from 'fresh';
import parseRange from 'range-parser';
import { RowkitError, show } from '../errors';
import type { ByteRange } from '../storage/file-storage';
import { isNil } from '../support/collections';
import { nodeRequest, nodeResponse, type HttpRequest, type HttpResponse } from '../support/http';
import { checkOptions } from '../support/options';
import { DELIVERY_OPTIONS, deliveryOf, type DeliveryOptions } from './delivery';
import { nameOf, StoredFile } from './stored-file';

export interface SendFileOptions extends DeliveryOptions {
  /** By default the response's own, or else `private, no-cache`, under which a browser asks whether its copy is current. */
  cacheControl?: string;
}

interface Validators {
  etag: string;
  'last-modified': string;
}

function failsPrecondition(headers: IncomingHttpHeaders, { etag, 'last-modified': modified }: Validators): boolean {
  const tags = headers['if-match']?.split(',').map((tag) => tag.trim());
  return tags
    ? !tags.includes('*') && !tags.includes(etag)
    : Date.parse(modified) > Date.parse(headers['if-unmodified-since'] ?? '');
}

/** The one range to send. A request for several, or for a part of another version, gets the whole file. */
function rangeOf(
  headers: IncomingHttpHeaders,
  size: number,
  validators: Validators,
): Required<ByteRange> | 'unsatisfiable' | undefined {
  const { range, 'if-range': version } = headers;
  if (
    !range ||
    !/^bytes=[\d\s,]*(\d-|-\d)[\d\s,-]*$/.test(range) ||
    (version && !Object.values(validators).includes(version))
  )
    return undefined;
  // A suffix that is longer than the file means all of it.
  const ranges = parseRange(
    size,
    range.replace(/(?<=[=,]\s*)-(\d+)/g, (_all, length) => `-${Math.min(Number(length), size)}`),
    { combine: true },
  );
  if (ranges === -1) return 'unsatisfiable';
  return ranges !== -2 && ranges.length === 1 ? ranges[0] : undefined;
}

/** Fails where the file has been replaced by a shorter one since it was measured, so that the client does not wait for more. */
function whole(length: number): (chunks: AsyncIterable<Buffer>) => AsyncGenerator<Buffer> {
  return async function* (chunks) {
    let left = length;
    for await (const chunk of chunks) {
      left -= chunk.length;
      yield chunk;
    }
    if (left > 0)
      throw new RowkitError('FILE_MISSING', {}, 'The file was replaced while it was being sent. Load its row again.');
  };
}

/**
 * Answers a request with a file, or with 404 if there is none. It handles Range, HEAD and conditional requests.
 *
 * ```ts
 * await sendFile(band.photo, request, response, { download: true }); // 200, with Content-Disposition: attachment
 * ```
 *
 * If the storage lacks the file, it throws `FILE_MISSING` before it has sent anything.
 */
export async function sendFile(
  file: StoredFile | null | undefined,
  request: HttpRequest,
  response: HttpResponse,
  options: SendFileOptions = {},
): Promise<void> {
  checkOptions(options, 'sendFile', ['cacheControl', ...DELIVERY_OPTIONS]);
  const answer = (status: number, headers: OutgoingHttpHeaders): ServerResponse => {
    const outgoing = nodeResponse(response);
    const caching = options.cacheControl ?? outgoing.getHeader('cache-control') ?? 'private, no-cache';
    return outgoing.writeHead(status, {
      ...headers,
      'cache-control': caching as string,
      'x-content-type-options': 'nosniff',
    });
  };
  if (isNil(file)) return void answer(404, { 'content-length': 0 }).end();
  if (!((file as unknown) instanceof StoredFile))
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `sendFile() got ${show(file)}. Give the StoredFile of a loaded entity.`,
    );

  const { method, headers } = nodeRequest(request);
  const { size, modifiedAt, version } = await file.stat();
  // A loaded file may have been replaced since, so its digest alone does not name what is sent.
  const digest = /^[0-9a-f]{64}$/.exec(file.info?.sha256 ?? '')?.[0] ?? '0';
  const edition =
    version === undefined ? modifiedAt.getTime().toString(16) : Buffer.from(version).toString('base64url');
  const validators = {
    etag: `"${digest}-${size.toString(16)}-${edition}"`,
    'last-modified': modifiedAt.toUTCString(),
  };
  if (failsPrecondition(headers, validators)) return void answer(412, { 'content-length': 0 }).end();
  if ((method === 'GET' || method === 'HEAD') && fresh(headers, validators))
    return void answer(304, { ...validators }).end();
  const range = method === 'GET' ? rangeOf(headers, size, validators) : undefined;
  if (range === 'unsatisfiable')
    return void answer(416, { 'content-range': `bytes */${size}`, 'content-length': 0 }).end();

  const { type, disposition } = await deliveryOf(file, nameOf(file), options);
  const { start, end } = range ?? { start: 0, end: size - 1 };
  const own = {
    ...validators,
    'accept-ranges': 'bytes',
    'content-type': type.startsWith('text/') ? `${type}; charset=utf-8` : type,
    'content-disposition': disposition,
    'content-length': end - start + 1,
    ...(range && { 'content-range': `bytes ${start}-${end}/${size}` }),
  };
  if (method === 'HEAD' || size === 0) return void answer(200, own).end();
  const content = file.stream({ start, end });
  // A failure to open the file can still be answered properly.
  await once(content, 'readable');
  try {
    await pipeline(content, whole(end - start + 1), answer(range ? 206 : 200, own));
  } catch (error) {
    content.destroy();
    // A client that goes away is no failure.
    if (
      !['ERR_STREAM_PREMATURE_CLOSE', 'ERR_STREAM_UNABLE_TO_PIPE'].includes(
        String((error as NodeJS.ErrnoException).code),
      )
    )
      throw error;
  }
}
