// What the commands share on the command line.
import { Option } from 'commander';
import { loadSettings } from '../config/load.js';
import type { Settings } from '../config/schema.js';

export interface CommonOptions {
  readonly config?: string;
  readonly dev?: boolean;
  readonly json?: boolean;
}

export function configOption(): Option {
  return new Option('-c, --config <file>', 'the configuration, in YAML or JSON (default: $POSTERN_CONFIG)');
}

export function jsonOption(): Option {
  return new Option('--json', 'print JSON');
}

export function settingsFrom({ config, dev }: CommonOptions): Promise<Settings> {
  return loadSettings({ file: config, dev, env: process.env });
}

/** For `command.addHelpText('after', …)`. */
export function example(...lines: string[]): string {
  return ['', 'Example:', ...lines.map((line) => `  ${line}`)].join('\n');
}
