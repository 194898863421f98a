// What an operator sees of a fleet.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { callControl } from '../../src/admin/control-client.js';
import { postern } from '../support/cli.js';
import { scratch, until } from '../support/gateway.js';

export const fleetOf = ({ settings }) => callControl(settings.dataDir, 'fleet.list');

/** Waits until a gateway's entry passes the test, and gives it. */
export function listed(cloud, id, test) {
  return until(
    async () => (await fleetOf(cloud)).find((each) => each.id === id && test(each)),
    `${id}: ${test}`,
    40_000,
  );
}

export async function pageOf(host, name, headers = {}) {
  return (await fetch(new URL(`/_/${name}`, host.url('http')), { headers })).text();
}

export function command(settings, ...words) {
  const file = join(scratch(), 'postern.json');
  writeFileSync(file, JSON.stringify(settings));
  return postern([...words, '--config', file]);
}
