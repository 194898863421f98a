import { readdirSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { codeOf, OperatorError, UsageError } from '../protocol/errors.js';
import { isFields } from '../util/value.js';
import { ownVersion } from '../util/version.js';
import { printError } from './output.js';

/** Each file there with a one-word name is the command of that name, and exports `define(command)`. */
const COMMANDS = new URL('commands/', import.meta.url);

type CommandDefinitions = Record<string, (command: Command) => void>;

/** Loads only the command that is asked for, or all of them for the help. */
export async function loadCommands(wanted = ''): Promise<CommandDefinitions> {
  const names = readdirSync(COMMANDS).flatMap((file) => /^([a-z]+)\.js$/.exec(file)?.[1] ?? []);
  const definitions: CommandDefinitions = {};
  for (const name of names.includes(wanted) ? [wanted] : names.sort()) {
    const module: unknown = await import(new URL(`${name}.js`, COMMANDS).href);
    const define: unknown = isFields(module) && module.define;
    if (typeof define !== 'function') throw new Error(`${name}.js exports no define`);
    definitions[name] = (command) => void define.call(undefined, command);
  }
  return definitions;
}

/** Runs the command line, and sets the exit code. */
export async function runProgram(definitions: CommandDefinitions): Promise<void> {
  // `postern tree | head` closes the pipe early, which is no failure.
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') throw error;
    process.exit();
  });
  try {
    await createProgram(definitions).parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
    else if (error instanceof OperatorError) {
      printError(error.message);
      process.exitCode = error instanceof UsageError ? 2 : 1;
    } else throw error;
  }
}

export function createProgram(definitions: CommandDefinitions): Command {
  const program = new Command('postern')
    .description('A oneM2M edge gateway.')
    .version(ownVersion())
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'postern:')) });
  for (const [name, define] of Object.entries(definitions)) define(program.command(name));
  return program;
}
