// `npm run demo`: a gateway, its IN-CSE, and a link between them that gets cut. It exits 1 if a step goes otherwise.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseSettings } from '../src/config/parse.js';
import { homeOf } from '../src/config/schema.js';
import { createClient } from '../src/gateway.js';
import { startGateway } from '../src/start-up.js';
import type { Gateway } from '../src/index.js';
import { Privilege } from '../src/policy/types.js';
import {
  causeOf,
  Operation,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../src/protocol/primitive.js';
import { ResourceType } from '../src/protocol/resource-types.js';
import { Status } from '../src/protocol/status.js';

const HOST = '127.0.0.1';
const GRANT_SECONDS = 6;
const TIMEOUT_MS = 25_000;
const READINGS = 'gateway/boiler/pressure';

const folder = mkdtempSync(join(tmpdir(), 'postern-demo-'));
const opened: { close(): unknown }[] = [];
try {
  await demonstrate();
} finally {
  for (const part of opened.toReversed()) await part.close();
  rmSync(folder, { recursive: true, force: true });
}

async function demonstrate(): Promise<void> {
  const quiet = { http: false, log: { level: 'error' } };
  const cloud = await startGateway(
    parseSettings({
      ...quiet,
      cse: { role: 'in', id: '/in-1', name: 'cloud' },
      dataDir: join(folder, 'cloud'),
      coap: false,
      mqtt: { port: 0 },
      registration: { cses: ['/mn-1'] },
      authority: { grantLifetime: GRANT_SECONDS },
    }),
  );
  opened.push(cloud);
  const relay = await startRelay(Number(urlOf(cloud).port));
  opened.push(relay);
  const settings = parseSettings({
    ...quiet,
    dataDir: join(folder, 'gateway'),
    coap: { port: 0 },
    mqtt: false,
    upstream: { url: `mqtt://${HOST}:${relay.port}`, id: '/in-1', name: 'cloud' },
    authorization: { refusalLifetime: 1 },
  });
  const gateway = await startGateway(settings);
  const client = createClient(homeOf(settings), settings.limits);
  opened.push(gateway, client);

  const as = (fr: string, request: RequestPrimitive): Promise<ResponsePrimitive> =>
    client.send(
      urlOf(gateway),
      { ...request, fr, rqi: randomUUID(), rvi: '3' },
      { serialization: 'cbor', timeoutMs: TIMEOUT_MS },
    );
  const create = (to: string, ty: number, pc: RequestPrimitive): Promise<ResponsePrimitive> =>
    as('Cboiler', { op: Operation.create, to, ty, pc });
  const write = (con: number): Promise<ResponsePrimitive> =>
    create(READINGS, ResourceType.contentInstance, { 'm2m:cin': { con } });
  const read = (): Promise<ResponsePrimitive> =>
    as('Cfitter', { op: Operation.retrieve, to: `${READINGS}/la` });
  const uplink = (up: boolean): Promise<void> =>
    until(
      async () =>
        ((await gateway.request({ op: Operation.retrieve, to: '/in-1/cloud', rqi: randomUUID() })).rsc !==
          Status.unreachable) ===
        up,
    );

  await uplink(true);
  console.log(
    `The gateway /mn-1 listens on ${urlOf(gateway).href}. It has dialled its IN-CSE /in-1 over MQTT.`,
  );

  heading('1. A local permit');
  await create('gateway', ResourceType.ae, { 'm2m:ae': { rn: 'boiler', api: 'Nboiler', rr: false } });
  await create('gateway/boiler', ResourceType.container, { 'm2m:cnt': { rn: 'pressure' } });
  show('The boiler writes a reading to its own container', await write(1.4), Status.created);

  heading('2. A refusal');
  show(
    'A fitter reads it. No local rule allows that, and the IN-CSE says no',
    await read(),
    Status.noPrivilege,
  );

  heading('3. A grant from upstream');
  const rule = { acor: ['/mn-1/Cfitter'], acop: Privilege.retrieve, acre: [`/mn-1/${READINGS}`] };
  const pc = { 'm2m:acp': { pv: { acr: [rule] } } };
  const changed = await cloud.request({
    op: Operation.update,
    to: 'cloud/fleetPolicy',
    rqi: randomUUID(),
    pc,
  });
  show('The operator adds the fitter to cloud/fleetPolicy', changed, Status.updated);
  // The gateway remembers the refusal for a second.
  await sleep(1100);
  show(`The fitter reads again. The IN-CSE grants it for ${GRANT_SECONDS} s`, await read(), Status.ok);

  heading('4. The uplink is cut');
  relay.setConnected(false);
  await uplink(false);
  show('The boiler goes on writing', await write(1.5), Status.created);
  show("The fitter's grant still holds", await read(), Status.ok);

  heading('5. The grant ends');
  await until(async () => (await read()).rsc !== Status.ok);
  show('The fitter is refused at once, and told why', await read(), Status.noPrivilege);
  show('The boiler goes on writing', await write(1.6), Status.created);

  heading('6. The uplink returns');
  relay.setConnected(true);
  await uplink(true);
  show('The fitter gets a new grant', await read(), Status.ok);
}

function urlOf({ urls }: Gateway): URL {
  return new URL(urls[0] ?? '');
}

function heading(text: string): void {
  console.log(`\n${text}`);
}

function show(what: string, response: ResponsePrimitive, expected: number): void {
  const cause = causeOf(response);
  console.log(`   ${what}: ${response.rsc}${cause === undefined ? '' : `\n      "${cause}"`}`);
  if (response.rsc !== expected) throw new Error(`that should have been ${expected}`);
}

async function until(condition: () => Promise<boolean>): Promise<void> {
  for (const end = performance.now() + TIMEOUT_MS; !(await condition()); await sleep(100))
    if (performance.now() > end) throw new Error('the demonstration waited in vain');
}

/** A TCP relay to `target` that can be disconnected. */
async function startRelay(
  target: number,
): Promise<{ port: number; setConnected(up: boolean): void; close(): void }> {
  const sockets = new Set<Socket>();
  let connected = true;
  const server = createServer({ noDelay: true }, (near) => {
    if (!connected) return void near.destroy();
    const far = connect({ host: HOST, port: target, noDelay: true });
    for (const socket of [near, far]) sockets.add(socket.on('error', () => {}));
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, HOST), 'listening');
  const address = server.address();
  const setConnected = (up: boolean): void => {
    connected = up;
    if (!up) for (const socket of sockets) socket.destroy();
  };
  return {
    port: typeof address === 'object' && address ? address.port : 0,
    setConnected,
    close() {
      setConnected(false);
      server.close();
    },
  };
}
