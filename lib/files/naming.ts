import { posix } from 'node:path';
import type { ObjectLiteral } from 'typeorm';
import { RowkitError, show } from '../errors';
import type { Column } from '../schema/column';
import { assertSafeKey, generatedName, randomName, SCRATCH } from '../storage/file-key';
import type { RowDraft } from '../writes/core/draft';
import type { FileConverter } from './file-converter';

function defaultDirs(name: string): string[] {
  return [Array.from(posix.basename(name)).slice(0, 2).join('').replace(/[. ]/g, '_')];
}

export function checkLength({ metadata, place, dialect }: Column, key: string): string {
  const limit = Number(metadata.length || dialect.values.defaultLength(metadata)) || Infinity;
  if (Array.from(key).length <= limit) return key;
  throw new RowkitError(
    'INVALID_FILE_KEY',
    place,
    `The file key ${show(key)} is longer than the column's ${limit} characters. Shorten the name, or lengthen the column.`,
  );
}

/** The key for a new file, from the column's `fileName` and `dirs`. */
export async function newKey(
  draft: RowDraft,
  column: Column,
  { options, place }: FileConverter,
  originalName: string | undefined,
): Promise<string> {
  const entity = (): ObjectLiteral => draft.own ?? draft.entity;
  const property = column.property;
  const name: unknown = options.fileName
    ? await options.fileName({ entity: entity(), property, options, originalName })
    : generatedName();
  const refuse = (problem: string): never => {
    throw new RowkitError('INVALID_FILE_KEY', place, problem);
  };
  if (typeof name !== 'string' || name === '')
    return refuse(`fileName() returned ${show(name)}. It must return a name.`);
  const dirs: unknown = options.dirs ? await options.dirs(name, { entity: entity(), property }) : defaultDirs(name);
  if (!Array.isArray(dirs)) return refuse(`dirs() returned ${show(dirs)}. It must return an array of folder names.`);

  const key = [...(dirs as unknown[]).map(String), name].join('/');
  // An id that is still to be generated turns up in a name as 'undefined', and is then not among the values at hand.
  const isGiven = (): boolean =>
    [originalName, ...Object.values<unknown>(entity())].some(
      (value) => typeof value === 'string' && value.includes('undefined'),
    );
  const hasGap = /(?<![a-z])undefined(?![a-z])/.test(key) && !isGiven();
  if (hasGap || dirs.includes(null)) {
    refuse(
      `The file key ${show(key)} is made from a value that does not exist yet. A generated id is known only after the insert: save the row first, and then give it its file.`,
    );
  }
  assertSafeKey(key, place);
  if (posix.basename(key).startsWith(SCRATCH))
    refuse(
      `The file key ${show(key)} is like those of temporary files. Choose a name that does not start with '${SCRATCH}'.`,
    );
  return checkLength(column, key);
}

/** Another key like `key`, for a column whose versions must each have their own. */
export function variantOf(key: string): string {
  const extension = posix.extname(key);
  return `${key.slice(0, key.length - extension.length)}-${randomName(6)}${extension}`;
}
