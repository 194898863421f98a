import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { isFields } from '../protocol/value.js';

interface CommandModule {
  /** Gives the command its description, arguments, options, example and action. */
  readonly define: (command: Command) => void;
}

/** In the order of the help. Only the one that is asked for is loaded. */
const COMMANDS: Record<string, () => Promise<CommandModule>> = {
  init: () => import('./commands/init.js'),
  config: () => import('./commands/config.js'),
  credential: () => import('./commands/credential.js'),
};

export async function createProgram([first = '']: readonly string[]): Promise<Command> {
  const program = new Command('postern')
    .description('A oneM2M edge gateway.')
    .version(version())
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'postern:')) });
  const wanted = Object.entries(COMMANDS).filter(
    ([name]) => name === first || !Object.hasOwn(COMMANDS, first),
  );
  for (const [name, load] of wanted) (await load()).define(program.command(name));
  return program;
}

function version(): string {
  const manifest: unknown = JSON.parse(
    readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'),
  );
  return isFields(manifest) ? String(manifest.version) : 'unknown';
}
