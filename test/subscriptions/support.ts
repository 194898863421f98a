// Receivers of notifications, written on the protocols' own libraries and not on the gateway's bindings.
import { once } from 'node:events';
import { createSocket } from 'node:dgram';
import { createServer } from 'node:http';
import { decode, encode } from 'cbor-x';
import { generate, parse } from 'coap-packet';
import { connectAsync } from 'mqtt';
import { until } from '../support/gateway.js';
import { ALL, EventType, ResourceType, Status } from '../support/names.js';

export const SUB = { ty: ResourceType.subscription };
export const ON_CREATE = { net: [EventType.childCreated] };

/** Each arrival is `{rqi, serialization, pc, …}`. */
function inbox() {
  const arrivals = [];
  const notifications = () =>
    arrivals.flatMap(({ pc }) => pc['m2m:agn']?.['m2m:sgn'] ?? pc['m2m:sgn'] ?? []).filter(({ vrq }) => !vrq);
  const events = () => notifications().flatMap(({ nev }) => nev ?? []);
  const bodies = () => events().map(({ rep }) => Object.values(rep)[0]);
  const contents = () => bodies().flatMap(({ con }) => con ?? []);
  return {
    arrivals,
    notifications,
    events,
    bodies,
    contents,
    hears: (con) => until(() => contents().includes(con), `the notification of ${con}`),
    hearsOfEnd: () => until(() => notifications().find(({ sud }) => sud), 'the deletion notice'),
    count: (least) => until(() => events().length >= least, `${least} notifications`),
  };
}

const read = (bytes, isCbor) => ({
  serialization: isCbor ? 'cbor' : 'json',
  value: isCbor ? decode(bytes) : JSON.parse(bytes),
});

/** `answer` is an `rsc`, `'hang up'` or `'silence'`. What was not taken is kept in `failed`. */
export async function httpReceiver(t) {
  const receiver = { ...inbox(), answer: Status.ok, failed: [] };
  const server = createServer(async (request, response) => {
    const { headers, url } = request;
    const bytes = Buffer.concat(await request.toArray().catch(() => []));
    if (bytes.length === 0) return;
    const { serialization, value } = read(bytes, headers['content-type'].includes('cbor'));
    const rqi = headers['x-m2m-ri'];
    const { answer } = receiver;
    const arrival = {
      rqi,
      serialization,
      url,
      pc: value,
      fr: headers['x-m2m-origin'],
      ec: headers['x-m2m-ec'],
    };
    (answer === Status.ok ? receiver.arrivals : receiver.failed).push(arrival);
    if (answer === 'hang up') request.socket.destroy();
    else if (answer !== 'silence')
      response.writeHead(answer === Status.ok ? 200 : 500, { 'X-M2M-RSC': answer, 'X-M2M-RI': rqi }).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => (server.close(), server.closeAllConnections()));
  receiver.url = `http://127.0.0.1:${server.address().port}/inbox`;
  receiver.fails = (least = 1) => until(() => receiver.failed.length >= least, 'a failed attempt');
  return receiver;
}

export async function coapReceiver(t) {
  const receiver = inbox();
  const socket = createSocket('udp4', (datagram, from) => {
    const { messageId, token, options, payload } = parse(datagram);
    const option = (name) => options.find((each) => String(each.name) === name).value;
    const { serialization, value } = read(payload, option('Content-Format')[0] === 60);
    receiver.arrivals.push({ rqi: String(option('283')), serialization, pc: value });
    socket.send(generate({ ack: true, code: '2.04', messageId, token }), from.port, from.address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  t.teardown(() => socket.close());
  return { ...receiver, url: `coap://127.0.0.1:${socket.address().port}/inbox` };
}

/** It answers what comes on a oneM2M request topic. */
export async function mqttReceiver(t, broker, filter) {
  const receiver = inbox();
  const client = await connectAsync(broker.href, { reconnectPeriod: 0 });
  t.teardown(() => client.endAsync(true));
  client.on('message', (topic, payload) => {
    const { serialization, value } = read(payload, payload[0] !== '{'.charCodeAt(0));
    receiver.arrivals.push({ ...value, serialization, topic });
    const response = { rsc: Status.ok, rqi: value.rqi, rvi: '3' };
    if (topic.startsWith('/oneM2M/req/'))
      client.publish(
        topic.replace('/req/', '/resp/'),
        serialization === 'cbor' ? encode(response) : JSON.stringify(response),
      );
  });
  await client.subscribeAsync(filter, { qos: 1 });
  return { ...receiver, leave: () => client.endAsync() };
}

let sites = 0;

/** A new AE with a container, at `path`. */
export async function site(gateway, attributes) {
  const name = `site${++sites}`;
  const owner = gateway.as(`C${name}`);
  await owner.register(name, attributes);
  const [home, path] = [`gateway/${name}`, `gateway/${name}/box`];
  await owner.make(home, 'cnt', { rn: 'box' });
  const write = async (...contents) => {
    for (const con of contents) await owner.make(path, 'cin', { con });
  };
  const watch = (nu, more, { by = owner, on = path } = {}) =>
    by.make(on, 'sub', { nu: [nu].flat(), enc: ON_CREATE, ...more }, SUB);
  /** Puts the container under these rules, beside the owner's. Gives how to replace them. */
  const share = async (...rules) => {
    const own = { acor: [owner.from], acop: ALL };
    const { ri } = await owner.policy(home, [own, ...rules]);
    await owner.update(path, 'cnt', { acpi: [ri] });
    return (...next) => owner.update(ri, 'acp', { pv: { acr: [own, ...next] } });
  };
  return { owner, home, path, write, watch, share };
}

/** For `runGateway`: keeps the warnings. */
export function recordingLogger() {
  const warnings = [];
  const ignore = () => {};
  const keep = (details, message) => warnings.push({ ...details, message });
  return { warnings, debug: ignore, info: ignore, warn: keep, error: keep };
}
