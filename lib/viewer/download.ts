import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { RowkitError } from '../errors';
import { exportScans, type ExportOptions } from '../history/export/export';
import { scansFor } from '../history/search/filter';
import type { EventScan } from '../history/search/pages';
import { typedTransaction } from '../history/search/typed';
import type { Reader } from '../rows/reader';
import { transactionScans } from './activity';
import type { Address } from './address';
import { filterOf } from './filters';
import type { Scope } from './scope';
import { subjectOf, subjectScans } from './subject';

const CSV = { type: 'text/csv; charset=utf-8', name: 'history.csv' };
const FILES = new Map<string, { type: string; name: string; options: ExportOptions }>([
  ['csv', { ...CSV, options: {} }],
  ['csv-semicolons', { ...CSV, options: { delimiter: ';' } }],
  ['ndjson', { type: 'application/x-ndjson', name: 'history.ndjson', options: { format: 'ndjson' } }],
]);

export interface Download {
  headers: Record<string, string>;
  stream: Readable;
}

async function scansOf(scope: Scope, reader: Reader, address: Address): Promise<EventScan[]> {
  if (address.get('entity')) return subjectScans(await subjectOf(scope, reader, address));
  const transaction = address.get('transaction');
  if (transaction) return transactionScans(scope, await typedTransaction(reader, transaction));
  return scansFor(scope.schema, await filterOf(scope, reader, address), scope);
}

/** The list that an address names, as a file. */
export async function downloadOf(scope: Scope, address: Address): Promise<Download> {
  const file = FILES.get(address.get('export')?.trim().toLowerCase() ?? '');
  if (!file) throw new RowkitError('INVALID_ARGUMENT', {}, `export takes one of: ${[...FILES.keys()].join(', ')}.`);
  const scans = await scope.session.read((reader) => scansOf(scope, reader, address));
  return {
    headers: { 'Content-Type': file.type, 'Content-Disposition': `attachment; filename="${file.name}"` },
    stream: exportScans(scope.session, scope, scans, file.options),
  };
}

/** Sends the file, and stops reading when the visitor leaves. A failure on the way breaks the connection, so the file cannot pass for whole. */
export async function send(
  { headers, stream }: Download,
  response: ServerResponse,
  common: Record<string, string>,
): Promise<void> {
  const left = new AbortController();
  response.once('close', () => left.abort());
  try {
    if (response.destroyed) return;
    const isHead = response.req.method === 'HEAD';
    if (!isHead) await once(stream, 'readable', left);
    response.writeHead(200, { ...common, ...headers });
    await (isHead ? response.end() : pipeline(stream, response));
  } catch (error) {
    if (!['ABORT_ERR', 'ERR_STREAM_PREMATURE_CLOSE'].includes(String((error as NodeJS.ErrnoException).code)))
      throw error;
  } finally {
    stream.destroy();
  }
}
