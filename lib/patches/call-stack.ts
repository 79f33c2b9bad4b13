import { QueryFailedError } from 'typeorm';
import { RowkitError } from '../errors';

/**
 * Adds the callers of a write to its error's stack. V8 keeps ten frames, which the library's own functions use up, so
 * the stack would end before the app's function. Call it in the `catch` around a wrapper's outermost `await`.
 */
export function withCallers(error: unknown): unknown {
  if (!(error instanceof QueryFailedError || error instanceof RowkitError) || typeof error.stack !== 'string')
    return error;
  const here = { stack: '' };
  Error.captureStackTrace(here, withCallers);
  const known = new Set(error.stack.split('\n'));
  const callers = String(here.stack)
    .split('\n')
    .filter((line) => /^\s+at async /.test(line) && !known.has(line));
  error.stack = [error.stack, ...callers].join('\n');
  return error;
}
