import { setTimeout as sleep } from 'node:timers/promises';
import type { DataSource } from 'typeorm';

const ANSWER_MILLISECONDS = 1000;

/** Whether the driver is not `pg`, and hands out one and the same session to all, as `typeorm-pglite` does. */
export async function hasOneSession({ driver, options }: DataSource): Promise<boolean> {
  const { master } = driver as { master?: object };
  if (!(options as { driver?: unknown }).driver || !master || 'totalCount' in master) return false;
  const runners = [driver.createQueryRunner('master'), driver.createQueryRunner('master')];
  const asked = runners.map(async (runner) => JSON.stringify(await runner.query('SELECT pg_backend_pid()')));
  // A true pool of one connection gives the second only when the first is back.
  const [first, second] = (await Promise.race([
    Promise.all(asked),
    sleep(ANSWER_MILLISECONDS, undefined, { ref: false }),
  ])) ?? ['one', 'another'];
  for (const [index, runner] of runners.entries()) {
    await asked[index];
    await runner.release();
  }
  return first === second;
}
