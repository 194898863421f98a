// Ten minutes of mixed load with peers coming and going: memory and the store's file must level off.
import { statSync } from 'node:fs';
import { createServer } from 'node:http';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Operation } from '../../src/protocol/primitive.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { DATA_FILE } from '../../src/store/corruption.js';
import { coapChannel, mqttChannel } from './channels.js';
import { type Child, scratchDirectory, spawnGateway } from './child.js';
import { drive, rounded } from './load.js';
import { connectTo, primitiveOf, setUpSite, type Site } from './site.js';

const MINUTES = 10;

export async function benchSoak(): Promise<void> {
  const dataDir = scratchDirectory();
  const gateway = await spawnGateway({ dataDir });
  const receiver = createServer((request, response) => request.resume().on('end', () => response.end()));
  await once(receiver.listen(0, '127.0.0.1'), 'listening');
  const address = receiver.address();
  const webhook = `http://127.0.0.1:${typeof address === 'object' ? address?.port : ''}/`;
  const connection = connectTo(gateway.url('http'));
  const resident = await setUpSite(connection.send);
  await connection.close();

  const end = performance.now() + MINUTES * 60_000;
  let requests = 0;
  const repeat = async (work: () => Promise<number>): Promise<void> => {
    while (performance.now() < end) {
      const done = await work();
      requests += done;
    }
  };
  const load = Promise.all([
    repeat(
      async () =>
        (await drive(coapChannel(gateway.url('coap'), [resident.read, resident.write]), 4, 0.5)).answers,
    ),
    repeat(
      async () => (await drive(mqttChannel(gateway.url('mqtt'), 'mn-1', resident.write), 4, 0.5)).answers,
    ),
    ...['coap', 'mqtt', 'http'].map((scheme) => repeat(() => visit(gateway, scheme, resident, webhook))),
  ]);
  const rows = [];
  for (let minute = 1; minute <= MINUTES; minute++) {
    await Promise.race([sleep(60_000), load]);
    const storeBytes = statSync(join(dataDir, DATA_FILE)).size;
    rows.push({
      minute,
      requests,
      'resident MB': rounded(gateway.memory().resident),
      'store KB': rounded(storeBytes / 1024),
    });
  }
  await load;
  console.table(rows);
  await gateway.stop();
  receiver.close();
}

/** A new peer registers, subscribes, posts, searches, is refused once, and leaves. Returns its requests. */
async function visit(gateway: Child, scheme: string, resident: Site, webhook: string): Promise<number> {
  const connection = connectTo(gateway.url(scheme));
  let requests = 0;
  const send: typeof connection.send = (request) => (requests++, connection.send(request));
  const site = await setUpSite(send);
  const write = primitiveOf(site.write);
  await send({
    ...write,
    ty: ResourceType.subscription,
    pc: { 'm2m:sub': { nu: [webhook], enc: { net: [3] } } },
  });
  for (let count = 0; count < 10; count++) await send(write);
  await send({
    op: Operation.retrieve,
    to: site.path,
    fr: site.from,
    fc: { fu: 1, ty: [ResourceType.contentInstance] },
  });
  const permitted = await send({ ...primitiveOf(resident.read), fr: site.from }).catch(() => undefined);
  if (permitted) throw new Error('a stranger was permitted');
  await send({ op: Operation.delete, to: site.path, fr: site.from });
  await connection.close();
  return requests;
}
