// A backlog of notifications builds up while its receiver is down, and drains when it is back.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Operation } from '../../src/protocol/primitive.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { type Memory, scratchDirectory, spawnGateway } from './child.js';
import { rounded } from './load.js';
import { connectTo, primitiveOf, setUpSite } from './site.js';

const BACKLOG = 100_000;
const SAMPLES = 5;
const WRITERS = 16;
const TIMEOUT_MS = 30_000;

interface Receiver {
  readonly url: string;
  down: boolean;
  /** The number of each reading, in order of arrival. */
  readonly readings: number[];
  close(): void;
}

async function startReceiver(): Promise<Receiver> {
  const server = createServer((request, response) => {
    if (receiver.down) return void request.socket.destroy();
    let body = '';
    request.on('data', (chunk: Buffer) => (body += chunk.toString()));
    request.on('end', () => {
      const reading = /"con":(\d+)/.exec(body)?.[1];
      if (reading !== undefined) receiver.readings.push(Number(reading));
      response.writeHead(200, { 'X-M2M-RSC': '2000', 'Content-Length': 0 }).end();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = server.address();
  const receiver: Receiver = {
    url: `http://127.0.0.1:${typeof address === 'object' ? address?.port : ''}/`,
    down: false,
    readings: [],
    close: () => server.close().closeAllConnections(),
  };
  return receiver;
}

async function untilReceived({ readings }: Receiver, count: number): Promise<void> {
  for (let seen = -1, since = 0; readings.length < count; await sleep(10)) {
    if (readings.length > seen) [seen, since] = [readings.length, performance.now()];
    if (performance.now() - since > TIMEOUT_MS) throw new Error(`only ${seen} notifications came`);
  }
}

export async function benchOutbox(): Promise<void> {
  const gateway = await spawnGateway({ dataDir: scratchDirectory() });
  const receiver = await startReceiver();
  const connection = connectTo(gateway.url('coap'));
  const { from, write } = await setUpSite(connection.send);
  const pc = { 'm2m:sub': { nu: [receiver.url], enc: { net: [3] } } };
  await connection.send({ op: Operation.create, to: write.to, fr: from, ty: ResourceType.subscription, pc });

  const rows: Record<string, object> = {};
  const sample = (name: string, { resident, besideStore }: Memory = gateway.memory()): void => {
    rows[name] = { 'MB beside the store': rounded(besideStore), 'MB resident': rounded(resident) };
  };
  const marks = Array.from({ length: SAMPLES }, (_, index) => ((index + 1) * BACKLOG) / SAMPLES);
  sample('empty');
  receiver.down = true;
  let written = 0;
  for (const mark of marks) {
    const writer = async (): Promise<void> => {
      while (written < mark)
        await connection.send(primitiveOf({ ...write, pc: { 'm2m:cin': { con: written++ } } }));
    };
    await Promise.all(Array.from({ length: WRITERS }, writer));
    sample(`${mark} queued`);
  }

  receiver.down = false;
  // The clock starts with the first arrival, since the back-off before it may take 15 s.
  await untilReceived(receiver, 1);
  const [began, early] = [performance.now(), receiver.readings.length];
  for (const mark of marks) {
    await untilReceived(receiver, mark);
    sample(`${mark} delivered`);
  }
  const rate = ((BACKLOG - early) * 1000) / (performance.now() - began);
  await connection.close();
  await gateway.stop();
  receiver.close();

  const distinct = new Set(receiver.readings).size;
  if (distinct < BACKLOG) throw new Error(`${BACKLOG - distinct} notifications were lost`);
  console.table(rows);
  console.log(
    `${BACKLOG} notifications drained at ${Math.round(rate)} a second, over HTTP and one at a time`,
  );
}
