// What `import` gets: the same library, with the Luxon that an `import` gets.
import * as luxon from 'luxon';
import { useLuxon } from './support/luxon.js';

useLuxon(luxon);

export * from './index.js';
export { default } from './index.js';
