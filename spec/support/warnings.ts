import { setImmediate } from 'node:timers/promises';

/** Where the warnings of the moment go. */
const unasked: string[] = [];
let sink = unasked;

/** The messages of the process warnings that `work` causes. They are not printed. */
export async function warningsOf(work: () => Promise<unknown>) {
  const own = (sink = []);
  try {
    await work();
    await setImmediate();
  } finally {
    sink = unasked;
  }
  return own;
}

/** TypeORM (0.3.20 to 1.1) itself sends several statements at once on one connection, as in `save` and `synchronize`. */
const TYPEORMS_OWN = /^Calling client\.query\(\) when the client is already executing a query/;

export function mochaGlobalSetup() {
  process
    .removeAllListeners('warning')
    .on('warning', ({ message }) => TYPEORMS_OWN.test(message) || sink.push(message));
}

export const mochaHooks = {
  afterAll() {
    if (unasked.length > 0) throw new Error(`No spec asked for these warnings:\n${[...new Set(unasked)].join('\n')}`);
  },
};
