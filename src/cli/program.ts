import { readdirSync, readFileSync } from 'node:fs';
import { Command } from 'commander';
import { isFields } from '../util/value.js';

/** Each file there with a one-word name is the command of that name, and exports `define(command)`. */
const COMMANDS = new URL('commands/', import.meta.url);

/** Loads only the command that is asked for, or all of them for the help. */
export async function createProgram([first = '']: readonly string[]): Promise<Command> {
  const program = new Command('postern')
    .description('A oneM2M edge gateway.')
    .version(version())
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'postern:')) });
  const names = readdirSync(COMMANDS).flatMap((file) => /^([a-z]+)\.js$/.exec(file)?.[1] ?? []);
  for (const name of names.includes(first) ? [first] : names.sort()) {
    const module: unknown = await import(new URL(`${name}.js`, COMMANDS).href);
    if (!isFields(module) || typeof module.define !== 'function')
      throw new Error(`${name}.js exports no define`);
    module.define.call(undefined, program.command(name));
  }
  return program;
}

function version(): string {
  const manifest: unknown = JSON.parse(
    readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'),
  );
  return isFields(manifest) ? String(manifest.version) : 'unknown';
}
