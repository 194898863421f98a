// Reads and durable writes beside the floor, with what they cost in memory, on the disk and on the wire.
import { createSocket } from 'node:dgram';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { generate, Type } from '../../bindings/coap/message.js';
import { Option } from '../../bindings/coap/options.js';
import { callControl } from '../../src/admin/control-client.js';
import type { Serialization } from '../../src/protocol/binding.js';
import { encode } from '../../src/protocol/codecs/index.js';
import { Operation } from '../../src/protocol/primitive.js';
import { isFields, asString } from '../../src/util/value.js';
import { clientChannel, coapChannel, coapDatagram, mqttChannel, separately } from './channels.js';
import { type Child, scratchDirectory, spawnGateway, spawnServer } from './child.js';
import { type Channel, compare, drive, median, rounded, type Trial } from './load.js';
import { connectTo, type Send, setUpSite, type Site, type Work } from './site.js';

export const IN_FLIGHT = 16;
const HAS_DTLS = existsSync(new URL('../../../build/dtls.node', import.meta.url));

function trialsOf(binding: string, site: Site, channelFor: (work: Work) => Channel): Trial[] {
  return [
    { name: `${binding} la reads`, channel: channelFor(site.read), inFlight: IN_FLIGHT },
    { name: `${binding} durable writes`, channel: channelFor(site.write), inFlight: IN_FLIGHT },
    { name: `${binding} one writer`, channel: channelFor(site.write), inFlight: 1 },
  ];
}

async function besideFloor(trials: readonly Trial[], site: Site): Promise<void> {
  const floor = await spawnServer('./floor.js');
  const canned = { name: 'floor', channel: coapChannel(floor.url('coap'), [site.read]), inFlight: IN_FLIGHT };
  await compare([canned, ...trials.map((trial) => ({ against: canned.name, ...trial }))]);
  await floor.stop();
}

export async function benchRequests(): Promise<void> {
  const dataDir = scratchDirectory();
  const gateway = await spawnGateway({ dataDir, coap: { port: 0, dtlsPort: HAS_DTLS ? 0 : undefined } });
  await sleep(1000);
  const idle = gateway.memory().resident;
  const coap = gateway.url('coap');
  const connection = connectTo(coap);
  const [site, secured] = [await setUpSite(connection.send), await setUpSite(connection.send)];
  const devices = await Promise.all(Array.from({ length: IN_FLIGHT }, () => setUpSite(connection.send)));
  await connection.close();
  const trials = [
    ...trialsOf('CoAP', site, (work) => coapChannel(coap, [work])),
    ...trialsOf('MQTT', site, (work) => mqttChannel(gateway.url('mqtt'), 'mn-1', work)),
  ];
  if (HAS_DTLS) trials.push(await dtlsTrial(gateway, dataDir, secured));
  let loaded = 0;
  const sampling = setInterval(() => (loaded = Math.max(loaded, gateway.memory().resident)), 500);
  await besideFloor(trials, site);
  clearInterval(sampling);
  console.log(`Resident memory: ${rounded(idle)} MB idle, at most ${rounded(loaded)} MB under that load`);
  for (const inFlight of [1, IN_FLIGHT]) {
    const before = gateway.bytesWritten();
    const { answers } = await drive(coapChannel(coap, [site.write]), inFlight, 2);
    const after = gateway.bytesWritten();
    const each = (kind: keyof typeof after): number => rounded((after[kind] - before[kind]) / answers);
    console.log(
      `Bytes a reading, ${inFlight} in flight: ${each('handed')} written, ${each('dirtied')} dirtied`,
    );
  }
  await printReadCosts(gateway, devices);
  await printWireBytes(coap, site);
  await gateway.stop();
}

/** The gateway's processor time for a read, when each device has its own socket and one request in flight. */
async function printReadCosts(gateway: Child, devices: readonly Site[]): Promise<void> {
  const costOf = async (channelFor: (work: Work) => Channel): Promise<number> => {
    const before = gateway.processorMs();
    const { answers } = await drive(
      separately(devices.map(({ read }) => channelFor(read))),
      devices.length,
      1,
    );
    return ((gateway.processorMs() - before) * 1000) / answers;
  };
  const rounds: [coap: number, mqtt: number][] = [];
  while (rounds.length < 7)
    rounds.push([
      await costOf((work) => coapChannel(gateway.url('coap'), [work])),
      await costOf((work) => mqttChannel(gateway.url('mqtt'), 'mn-1', work)),
    ]);
  const of = (figure: (round: (typeof rounds)[number]) => number): number =>
    rounded(median(rounds.map(figure)), 2);
  console.log(
    `Processor time of a read, a socket each: CoAP ${of(([coap]) => coap)} µs, MQTT ${of(([, mqtt]) => mqtt)} µs, ` +
      `ratio ${of(([coap, mqtt]) => mqtt / coap)}`,
  );
}

async function dtlsTrial(gateway: Child, dataDir: string, site: Site): Promise<Trial> {
  const credential = await callControl(dataDir, 'credential.add', { id: site.from });
  const key = { identity: site.from, secret: (isFields(credential) && asString(credential.secret)) || '' };
  return {
    name: 'DTLS la reads',
    channel: coapChannel(gateway.url('coaps'), [site.read], key),
    inFlight: IN_FLIGHT,
  };
}

/** The smallest reading: a plain client with a one-letter name posts a small number, and asks for no content. */
async function printWireBytes(url: URL, site: Site): Promise<void> {
  const connection = connectTo(url);
  const create = { op: Operation.create, fr: 'Cs' };
  await connection.send({ ...create, to: '-', ty: 2, pc: { 'm2m:ae': { api: 'Nbench', rr: false } } });
  await connection.send({ ...create, to: 'Cs', ty: 3, pc: { 'm2m:cnt': { rn: 't' } } });
  await connection.close();
  const smallest = generate(Type.confirmable, 1, '', {
    code: 2,
    options: [
      ...['Cs', 't'].map((value) => ({ number: Option.uriPath, value })),
      { number: Option.contentFormat, value: 60 },
      { number: Option.uriQuery, value: 'rcn=0' },
      { number: Option.ty, value: 4 },
      { number: Option.fr, value: 'Cs' },
    ],
    payload: encode({ 'm2m:cin': { con: 21 } }, 'cbor'),
  });
  const socket = createSocket('udp4');
  for (const [name, request] of Object.entries({ smallest, measured: coapDatagram(site.write) })) {
    socket.send(request, Number(url.port), url.hostname);
    const answer = await new Promise<Buffer>((resolve) => socket.once('message', resolve));
    if (answer[1] !== 0x41) throw new Error(`the ${name} reading was refused`);
    console.log(`UDP payload of the ${name} reading: ${request.length} bytes, answered in ${answer.length}`);
  }
  socket.close();
}

function channelTo(url: URL, cseId: string, send: Send, work: Work): Channel {
  if (url.protocol === 'coap:') return coapChannel(url, [work]);
  return url.protocol === 'mqtt:' ? mqttChannel(url, cseId, work) : clientChannel(send, work);
}

/** The same work against any CSE, and against a new Postern beside it. The URL's path is the name of its CSEBase. */
export async function benchTarget(url: URL, cseId: string, serialization: Serialization): Promise<void> {
  const connection = connectTo(url, { cseId, serialization });
  const site = await setUpSite(connection.send, url.pathname.slice(1) || '-', serialization);
  const scheme = url.protocol.slice(0, -1);
  const trials = trialsOf(scheme, site, (work) => channelTo(url, cseId, connection.send, work));
  const postern =
    ['coap', 'mqtt', 'http'].includes(scheme) && (await spawnGateway({ dataDir: scratchDirectory() }));
  const own = postern && connectTo(postern.url(scheme), { serialization });
  try {
    if (postern && own) {
      const ownSite = await setUpSite(own.send, 'gateway', serialization);
      const ours = trialsOf('Postern', ownSite, (work) =>
        channelTo(postern.url(scheme), 'mn-1', own.send, work),
      );
      trials.push(...ours.map((trial, index) => ({ ...trial, against: trials[index]?.name })));
    }
    await besideFloor(trials, site);
  } finally {
    if (postern && own) await own.close().then(() => postern.stop());
    await connection
      .send({ op: Operation.delete, to: site.path, fr: site.from })
      .finally(() => connection.close());
  }
}
