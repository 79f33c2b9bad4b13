// Reading a posted form, and telling whether a request comes from one of the viewer's own pages.
import type { IncomingMessage } from 'node:http';
import { isPlainObject } from '../support/collections';
import { nodeRequest, type HttpRequest } from '../support/http';

const LONGEST_BODY = 64 * 1024;

/** Browsers say where a request comes from in `Sec-Fetch-Site`, or over plain HTTP in `Origin`. A request with neither is no browser's. */
export function isCrossSite({ headers }: IncomingMessage): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  const origin = headers.origin ?? headers.referer;
  return origin !== undefined && !(URL.canParse(origin) && new URL(origin).host === headers.host?.toLowerCase());
}

/** The fields of a form, whether or not the framework has read them already. One that is too long has none. */
export async function readForm(request: HttpRequest): Promise<URLSearchParams> {
  const { body } = request as { body?: unknown };
  if (typeof body === 'string' || Buffer.isBuffer(body)) return new URLSearchParams(body.toString());
  const incoming = nodeRequest(request);
  if (incoming.readableEnded || (isPlainObject(body) && Object.keys(body).length > 0)) {
    const fields = Object.entries(body ?? {}).filter(
      (field): field is [string, string] => typeof field[1] === 'string',
    );
    return new URLSearchParams(fields);
  }
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of incoming as AsyncIterable<Buffer>)
    if ((size += part.length) <= LONGEST_BODY) parts.push(part);
  return new URLSearchParams(size > LONGEST_BODY ? '' : Buffer.concat(parts).toString());
}
