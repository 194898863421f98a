import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { callControl } from '../../src/admin/control-client.js';
import { postern } from '../support/cli.js';
import { runGateway, scratch } from '../support/gateway.js';

export const OWNER = '//example.org/mn-1';

export function fileWith(content, name = 'file') {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}

/** The command, with these settings as its configuration. */
export function commandFor(settings) {
  const env = { POSTERN_CONFIG: fileWith(JSON.stringify(settings), 'postern.json') };
  const cli = (...args) => postern(args, { env });
  const json = async (...args) => {
    const { stdout, stderr } = await cli(...args, '--json');
    if (stdout === '') throw new Error(`postern ${args[0]} failed: ${stderr}`);
    return JSON.parse(stdout);
  };
  return { env, cli, json };
}

export async function runSite(t, overrides, options) {
  const gateway = await runGateway(t, overrides, options);
  const control = (...words) => callControl(gateway.settings.dataDir, ...words);
  return { ...gateway, ...commandFor(gateway.settings), control };
}

/** `gateway/plant/boiler`, made by `Cplant`. */
export async function plant(site, attributes) {
  const owner = site.as('Cplant');
  await owner.register('plant');
  const boiler = await owner.make('gateway/plant', 'cnt', { rn: 'boiler', ...attributes });
  return { owner, boiler };
}
