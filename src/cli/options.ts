// What the commands share on the command line.
import { Option } from 'commander';
import type { Settings } from '../config/schema.js';
import { findSettings } from './find-settings.js';

export interface CommonOptions {
  readonly config?: string;
  readonly dev?: boolean;
  readonly json?: boolean;
}

export function configOption(): Option {
  return new Option(
    '-c, --config <file>',
    'the configuration, in YAML or JSON (default: $POSTERN_CONFIG, ./gateway.yaml or /etc/postern/gateway.yaml)',
  );
}

export function jsonOption(): Option {
  return new Option('--json', 'print JSON');
}

export async function settingsFrom(options: CommonOptions): Promise<Settings> {
  return (await findSettings(options)).settings;
}

/** For `command.addHelpText('after', …)`. */
export function example(...lines: string[]): string {
  return ['', 'Example:', ...lines.map((line) => `  ${line}`)].join('\n');
}
