import * as ownLuxon from 'luxon';
import { shared } from './process-state';

// Luxon comes in a CommonJS and an ES build. A value must be made by the build that the
// application has, or it is no instance of its class and ignores its settings.

const loaded = shared('libraries', () => ({ luxon: ownLuxon }));

/** The ES entry point calls this with what an `import` gives. */
export function useLuxon(luxon: typeof ownLuxon): void {
  loaded.luxon = luxon;
}

export function luxon(): typeof ownLuxon {
  return loaded.luxon;
}
