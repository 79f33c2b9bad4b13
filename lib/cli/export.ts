import { createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { once } from 'node:events';
import { pipeline } from 'node:stream/promises';
import { RowkitError, show } from '../errors';
import { exportEvents, type ExportOptions } from '../history/export/export';
import { filterOf, type SearchFlags } from './questions';
import { NOTHING, type Report } from './report';
import { write } from './terminal';
import type { Workspace } from './workspace';

/** Writes the file to standard output, or to a new file. A file that is not complete is removed. */
export async function exportFile(
  workspace: Workspace,
  flags: SearchFlags & ExportOptions & { output?: string },
): Promise<Report> {
  const { dataSource, signal, flags: common } = workspace;
  const { output, delimiter } = flags;
  const format = flags.format ?? (common.json || /\.(ndjson|jsonl)$/i.test(output ?? '') ? 'ndjson' : 'csv');
  const { take: _take, cursor: _cursor, ...filter } = await filterOf(workspace, flags);
  const stream = exportEvents(dataSource, filter, { format, delimiter });
  if (output === undefined) {
    for await (const part of stream as AsyncIterable<Buffer>) {
      signal.throwIfAborted();
      if (!(await write(part))) break;
    }
    return { lines: [], json: NOTHING };
  }
  const file = createWriteStream(output, { flags: 'wx' });
  await once(file, 'open').catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'EEXIST') throw error;
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `${show(output)} exists already. Give --output another name, or remove that file.`,
    );
  });
  await pipeline(stream, file, { signal }).catch(async (error: unknown) => {
    await rm(output, { force: true });
    throw signal.aborted ? signal.reason : error;
  });
  return { lines: [], json: NOTHING };
}
