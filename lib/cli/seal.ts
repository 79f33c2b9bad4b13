import { readFile } from 'node:fs/promises';
import { parseJson } from '../codecs/codec';
import { RowkitError } from '../errors';
import type { Digest, SealRecord, SealReport } from '../feed/seal/report';
import { count } from '../support/text';
import { Mark } from '../values/encoded';
import { feedIn, type FeedFlags } from './feed';
import type { Report } from './report';
import { safe } from './terminal';
import type { Workspace } from './workspace';

const BROKEN = 1;

/** A file holds one digest, a list of them, or one on each line. */
async function digestsIn(file: string): Promise<unknown[]> {
  const refuse = (problem: string): never => {
    throw new RowkitError('INVALID_ARGUMENT', {}, `${file} ${problem}`);
  };
  const bytes = await readFile(file).catch((error: unknown) => refuse(`cannot be read: ${(error as Error).message}`));
  // PowerShell's `>` writes UTF-16.
  const text = new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : 'utf-8').decode(bytes);
  const whole = parseJson(text);
  const lines = text.split('\n').filter((line) => line.trim() !== '');
  const digests = whole instanceof Mark ? lines.map(parseJson) : [whole].flat();
  return digests.length > 0 && !digests.some((each) => each instanceof Mark)
    ? digests
    : refuse('holds no digest. Give what `rowkit seal` has printed.');
}

function recordLine({ time, kind, actor, events, entities, positions }: SealRecord): string {
  const where =
    entities.length > 0 ? `of ${entities.join(', ')}, at positions ${positions.join(' to ')}` : 'in the other database';
  return `  ${safe(`${time}  ${kind} by ${actor ?? 'no actor'}: ${count(events, 'event')} ${where}`)}`;
}

function reportLines({ events, unsealed, problems, records, late, isCut }: SealReport, digests: number): string[] {
  const section = (heading: string, lines: string[]): string[] => (lines.length > 0 ? [heading, ...lines] : []);
  return [
    `Checked ${count(events, 'sealed event')} against ${count(digests, 'digest')}. Not sealed yet: ${unsealed}.`,
    ...section('Erased or pruned since the oldest digest:', records.map(recordLine)),
    ...section(
      'Dated or numbered before a digest that does not cover them:',
      late.map(({ id, entity, rowId }) => `  ${safe(`event ${id}, of ${entity} ${rowId}`)}`),
    ),
    ...section(
      'Problems:',
      problems.map(({ position, kind, message }) => `  ${safe(`position ${position}, ${kind}: ${message}`)}`),
    ),
    ...(isCut ? ['There are more than these.'] : []),
    problems.length > 0 ? 'The seal is broken.' : 'The seal is intact.',
  ];
}

export async function seal(workspace: Workspace, flags: FeedFlags & { verify?: string[] }): Promise<Report> {
  const { signal, archive } = workspace;
  const feed = feedIn(workspace, flags);
  if (!flags.verify) {
    const digest = await feed.digest({ signal });
    return { lines: [JSON.stringify(digest)], json: digest };
  }
  const digests = (await Promise.all(flags.verify.map(digestsIn))).flat() as Digest[];
  const report = await feed.verifySeal({ digests, archive, signal });
  return {
    lines: reportLines(report, digests.length),
    json: report,
    exitCode: report.problems.length > 0 ? BROKEN : 0,
  };
}
