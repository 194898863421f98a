// The stores in test/fixtures.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { runIn } from '../delegation/support.js';
import { runGateway, scratch } from '../support/gateway.js';
import { startProxy } from '../support/proxy.js';

export const FIXTURES = fileURLToPath(new URL('../../../test/fixtures', import.meta.url));

/** Gives the settings with which to open the copy. */
export function unpackFixture(folder, name, dataDir = scratch()) {
  for (const [kind, file] of Object.entries({ mdb: 'data.mdb', wal: 'journal.wal' })) {
    const packed = join(FIXTURES, folder, `${name}.${kind}.gz`);
    if (existsSync(packed)) writeFileSync(join(dataDir, file), gunzipSync(readFileSync(packed)));
  }
  return { dataDir, specializations: [join(FIXTURES, 'store-1', 'lock.yaml')] };
}

export function contentsOfFixture(folder) {
  return JSON.parse(readFileSync(join(FIXTURES, folder, 'contents.json'), 'utf8'));
}

/** Starts the two CSEs of a fixture, with the link between them cut. */
export async function startOffline(t, places, time) {
  const cloud = await runIn(t, places.cloud, { time });
  const uplink = await startProxy(t, cloud.url('mqtt'));
  uplink.cut();
  const settings = {
    ...places.gateway,
    coap: false,
    mqtt: false,
    upstream: { url: uplink.url, id: '/in-1', name: 'cloud' },
    authorization: { issuers: [{ id: 'Chr', roleDomains: ['example.org'] }] },
  };
  return { cloud, uplink, gateway: await runGateway(t, settings, { time }) };
}
