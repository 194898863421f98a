#!/usr/bin/env node
import { CommanderError } from 'commander';
import { codeOf, OperatorError, UsageError } from '../protocol/errors.js';
import { printError } from './output.js';
import { createProgram } from './program.js';
import { keepMemorySmall } from './v8-flags.js';

// `postern tree | head` closes the pipe early, which is no failure.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') throw error;
  process.exit();
});

if (process.argv[2] === 'start') keepMemorySmall();

try {
  const program = await createProgram(process.argv.slice(2));
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else if (error instanceof OperatorError) {
    printError(error.message);
    process.exitCode = error instanceof UsageError ? 2 : 1;
  } else throw error;
}
