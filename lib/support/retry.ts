import { setTimeout as sleep } from 'node:timers/promises';

/** Runs `work` again after each of `pauses`, in milliseconds, for as long as it fails with an error that may pass. */
export async function retrying<T>(
  pauses: readonly number[],
  mayPass: (error: unknown) => boolean,
  work: () => Promise<T>,
): Promise<T> {
  for (const pause of pauses) {
    try {
      return await work();
    } catch (error) {
      if (!mayPass(error)) throw error;
    }
    await sleep(pause);
  }
  return work();
}
