#!/usr/bin/env node
import '../install';
import { CommanderError } from 'commander';
import { createProgram } from './program';
import { FAILED, printError } from './terminal';

// A reader such as `head` may close the pipe early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

// A program that reads JSON errors would fail on a warning among them.
if (process.argv.includes('--json')) process.removeAllListeners('warning');

createProgram()
  .parseAsync()
  .catch((error: unknown) => {
    if (!(error instanceof CommanderError)) printError(error, process.argv.includes('--json'));
    process.exitCode = error instanceof CommanderError && error.exitCode === 0 ? 0 : FAILED;
  });
