// A week's backlog drains over a slow MQTT uplink, beside a Mosquitto bridge. BENCH_DAYS shortens the week.
import { once } from 'node:events';
import { createServer } from 'node:http';
import * as v from 'valibot';
import { statusSchema } from '../../src/admin/command-schemas.js';
import { callControl } from '../../src/admin/control-client.js';
import type { SettingsInput } from '../../src/config/schema.js';
import { Operation } from '../../src/protocol/primitive.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { asString, asStrings, type Fields, isFields } from '../../src/util/value.js';
import { type Child, scratchDirectory, spawnGateway } from './child.js';
import { rounded, until } from './load.js';
import { drainBridge } from './mosquitto-bridge.js';
import { connectTo, type Send } from './site.js';
import { type SlowLink, startSlowLink } from './slow-link.js';
import { fillStore, requireAllArrived, SENSORS } from './week-offline.js';

const MINUTES = Math.round(Number(process.env.BENCH_DAYS ?? 7) * 24 * 60);
const READINGS = MINUTES * SENSORS;
/** Its rate does not depend on the length of its queue, so a part of the week will do. */
const BRIDGED_MINUTES = Math.min(MINUTES, 1000);
const ROUND_TRIP_MS = 300;
const NOTIFICATIONS = 5000;
const WRITERS = 16;
const SAMPLES = 5;
const log = { level: 'error' } as const;

interface Receiver {
  readonly url: string;
  /** The position of the instance in each notification, in order of arrival. */
  readonly positions: number[];
  close(): void;
}

export async function benchUplink(): Promise<void> {
  const cloudDirectory = scratchDirectory();
  const cse = { role: 'in', id: '/in-1', name: 'cloud' } as const;
  const cloud = await spawnGateway({
    dataDir: cloudDirectory,
    cse,
    registration: { cses: ['/mn-*'] },
    admin: { trustLoopback: true },
    log,
  });
  const dial = (): Promise<SlowLink> => startSlowLink(Number(cloud.url('mqtt').port), ROUND_TRIP_MS);
  const [link, idleLink] = [await dial(), await dial()];
  const settingsFor = (id: string, { port }: SlowLink): SettingsInput & { dataDir: string } => ({
    dataDir: scratchDirectory(),
    cse: { id },
    upstream: { url: `mqtt://127.0.0.1:${port}`, id: '/in-1', name: 'cloud', replicate: ['gateway/*'] },
    log,
  });
  const idleSettings = settingsFor('/mn-2', idleLink);
  const idle = await spawnGateway(idleSettings);
  await until(async () => (await backlogOf(idleSettings.dataDir)).isSynchronized, 'the idle gateway');
  const [idleSince, idleBytes] = [performance.now(), idleLink.bytes];

  const settings = settingsFor('/mn-1', link);
  const week = await fillStore(settings, MINUTES);
  const receiver = await startReceiver();
  const gateway = await spawnGateway(settings);
  // The time includes the registration, and the making of 200 copies.
  const began = performance.now();
  const [near, far] = [connectTo(gateway.url('http')), connectTo(cloud.url('http'), { cseId: 'in-1' })];
  const alarms = await setUpAlarms(near.send, far.send, receiver);

  const memory: Record<string, object> = {};
  const alarmMs: number[] = [];
  for (let sample = 0; sample <= SAMPLES; sample++) {
    const left = Math.round(READINGS * (1 - sample / SAMPLES));
    await untilBacklog(settings.dataDir, sample === 0 ? READINGS - 1 : left);
    memory[`${left} waiting`] = { gateway: megabytesOf(gateway), 'IN-CSE': megabytesOf(cloud) };
    if (sample > 0 && sample < SAMPLES) alarmMs.push(await alarms.raise());
  }
  const [seconds, linkBytes] = [(performance.now() - began) / 1000, link.bytes];

  link.setUp(false);
  const notificationRate = await alarms.flood(() => link.setUp(true));
  const idleRate = ((idleLink.bytes - idleBytes) * 60_000) / (performance.now() - idleSince);
  await Promise.all([near.close(), far.close(), gateway.stop(), idle.stop()]);
  await cloud.stop();
  for (const server of [link, idleLink, receiver]) server.close();
  await requireAllArrived(cloudDirectory, '//example.org/in-1', week);

  const bridge = await drainBridge(BRIDGED_MINUTES, ROUND_TRIP_MS);
  const row = (readings: number, perSecond: number, bytes: number): object => ({
    readings,
    'a second': Math.round(perSecond),
    'bytes each on the link': rounded(bytes, 1),
  });
  console.log(
    `MQTT with a round trip of ${ROUND_TRIP_MS} ms. Every reading arrived once, in order, with its time.`,
  );
  console.table({
    Postern: {
      ...row(READINGS, READINGS / seconds, linkBytes / READINGS),
      'bytes each on the disk': Math.round(week.diskBytes / READINGS),
    },
    ...(bridge && { 'Mosquitto bridge': row(BRIDGED_MINUTES * SENSORS, bridge.perSecond, bridge.linkBytes) }),
  });
  if (!bridge) console.log('Mosquitto is not installed, so there is no bridge to compare with.');
  console.log('MB beside the store:');
  console.table(memory);
  console.log(
    `An alarm behind the backlog took at most ${Math.round(Math.max(...alarmMs))} ms, as a reading and as a notification.`,
  );
  console.log(`${NOTIFICATIONS} notifications drained in order at ${Math.round(notificationRate)} a second.`);
  console.log(`An idle uplink cost ${Math.round(idleRate)} bytes a minute.`);
}

/** A container on the gateway that is replicated, and that notifies an application at the IN-CSE. */
async function setUpAlarms(
  near: Send,
  far: Send,
  receiver: Receiver,
): Promise<{ raise(): Promise<number>; flood(mendLink: () => void): Promise<number> }> {
  const create = async (send: Send, fr: string, to: string, ty: number, pc: Fields): Promise<Fields> => {
    const response = await send({ op: Operation.create, fr, to, ty, pc });
    const [attributes] = isFields(response.pc) ? Object.values(response.pc) : [];
    return isFields(attributes) ? attributes : {};
  };
  const rules = { acr: [{ acor: ['all'], acop: 63 }] };
  const policy = await create(far, 'CAdmin', 'cloud', ResourceType.accessControlPolicy, {
    'm2m:acp': { pv: rules, pvs: rules },
  });
  const app = {
    rn: 'app',
    api: 'Nbench',
    rr: true,
    srv: ['3'],
    poa: [receiver.url],
    acpi: [asString(policy.ri) ?? ''],
  };
  await create(far, 'Capp', 'cloud', ResourceType.ae, { 'm2m:ae': app });
  const [from, parent] = ['Csensor0', 'gateway/sensor0'];
  const { at } = await create(near, from, parent, ResourceType.container, {
    'm2m:cnt': { rn: 'alarm', mni: 1 },
  });
  await until(
    () =>
      create(near, from, `${parent}/alarm`, ResourceType.subscription, {
        'm2m:sub': { nu: ['/in-1/Capp'], enc: { net: [3] } },
      }).then(
        () => true,
        () => false,
      ),
    'the subscription',
  );
  let count = 0;
  const post = (): Promise<Fields> =>
    create(near, from, `${parent}/alarm`, ResourceType.contentInstance, {
      'm2m:cin': { con: `alarm ${++count}` },
    });
  const hasArrived = (): Promise<boolean> =>
    far({ op: Operation.retrieve, fr: 'CAdmin', to: `${asStrings(at)[0]}/la` }).then(
      ({ pc }) => JSON.stringify(pc).includes(`"alarm ${count}"`),
      () => false,
    );
  return {
    async raise() {
      const began = performance.now();
      await post();
      await until(async () => receiver.positions.length === count && hasArrived(), 'the alarm');
      return performance.now() - began;
    },
    async flood(mendLink) {
      const first = count;
      const writer = async (): Promise<void> => {
        while (count < first + NOTIFICATIONS) await post();
      };
      await Promise.all(Array.from({ length: WRITERS }, writer));
      mendLink();
      await until(async () => receiver.positions.length > first, 'the first notification');
      const began = performance.now();
      await until(async () => receiver.positions.length === count, 'the notifications');
      if (receiver.positions.some((position, index) => position !== index + 1))
        throw new Error('the notifications are out of order');
      return (NOTIFICATIONS * 1000) / (performance.now() - began);
    },
  };
}

async function startReceiver(): Promise<Receiver> {
  const positions: number[] = [];
  const server = createServer((request, response) => {
    let body = '';
    request.on('data', (chunk: Buffer) => (body += chunk.toString()));
    request.on('end', () => {
      const position = /"ri":"\w+\.(\d+)"/.exec(body)?.[1];
      if (position !== undefined) positions.push(Number(position));
      response.writeHead(200, { 'X-M2M-RSC': '2000', 'Content-Length': 0 }).end();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = server.address();
  const url = `http://127.0.0.1:${typeof address === 'object' ? address?.port : ''}/`;
  return { url, positions, close: () => server.close().closeAllConnections() };
}

function megabytesOf(child: Child): number {
  return rounded(child.memory().besideStore);
}

async function backlogOf(dataDir: string): Promise<{ count: number; isSynchronized: boolean }> {
  const { outbox, uplink } = v.parse(statusSchema, await callControl(dataDir, 'status'));
  return { count: outbox.backlog, isSynchronized: uplink.configured && uplink.synchronized === true };
}

function untilBacklog(dataDir: string, most: number): Promise<void> {
  return until(async () => (await backlogOf(dataDir)).count <= most, `a backlog of ${most}`, 200);
}
