import { setTimeout as sleep } from 'node:timers/promises';
import { RowkitError, show } from '../errors';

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
export async function whenFree(work: () => Promise<void>): Promise<void> {
  for (const pause of process.platform === 'win32' ? PAUSES : []) {
    try {
      return await work();
    } catch (error) {
      if (!['EPERM', 'EACCES', 'EBUSY'].includes(String((error as NodeJS.ErrnoException).code))) throw error;
    }
    await sleep(pause);
  }
  return work();
}
