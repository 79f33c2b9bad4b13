import { RowkitError, show } from '../errors';
import { retrying } from '../support/retry';

// From "Naming Files, Paths, and Namespaces" (learn.microsoft.com/windows/win32/fileio/naming-a-file). A colon would
// write into a hidden stream of another file.
const RESERVED = /[<>:"|?*]|[. ]$|^(con|prn|aux|nul|(com|lpt)[1-9¹²³])(\.|$)/i;
const PAUSES = [10, 20, 50, 100, 200, 400, 800, 1600];

export function assertWindowsName(key: string): void {
  if (process.platform !== 'win32' || !key.split('/').some((part) => RESERVED.test(part))) return;
  throw new RowkitError(
    'INVALID_FILE_KEY',
    {},
    `Windows cannot store the file key ${show(key)}. Use names without < > : " | ? *, that end in neither a dot nor a space, and are no device's.`,
  );
}

/** Windows refuses to replace or delete a file while a reader or a virus scanner has it open, so that is tried for three seconds. */
export function whenFree(work: () => Promise<void>): Promise<void> {
  const isInUse = (error: unknown): boolean =>
    ['EPERM', 'EACCES', 'EBUSY'].includes(String((error as NodeJS.ErrnoException).code));
  return retrying(process.platform === 'win32' ? PAUSES : [], isInUse, work);
}
