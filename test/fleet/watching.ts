// What an operator sees of a fleet.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { callControl } from '../../src/admin/control-client.js';
import { postern } from '../support/cli.js';
import { scratch, until } from '../support/gateway.js';

export const fleetOf = ({ settings }) => callControl(settings.dataDir, 'fleet.list');

/** Like `until`, for what takes seconds: it asks less often. */
export function awaited(probe, what) {
  return until(async () => (await probe()) || sleep(250), what, 60_000);
}

/** Waits until a gateway's entry passes the test, and gives it. */
export function listed(cloud, id, test) {
  return awaited(
    async () => (await fleetOf(cloud)).find((each) => each.id === id && test(each)),
    `${id}: ${test}`,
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
