// A client that sends exactly the packets it is told to, and a gateway end to point it at.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { generate, parser } from 'mqtt-packet';
import { startMqtt } from '../../../bindings/mqtt/server.js';
import { bindingContext } from '../../support/binding.js';
import { Operation, ResourceType } from '../../support/names.js';

export const REFUSED = 128;
export const PATIENT = { serialization: 'json', timeoutMs: 20_000 };

export async function until(condition, what = String(condition)) {
  for (const deadline = Date.now() + 90_000; Date.now() < deadline; await sleep(3)) {
    const result = await condition();
    if (result) return result;
  }
  throw new Error(`gave up waiting for ${what}`);
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((done) => server.close(done));
  return port;
}

export function retrieve(rqi, more = {}) {
  return { op: Operation.retrieve, to: 'gateway/box', rqi, rvi: '3', ...more };
}

export function create(rqi, con = 1, more = {}) {
  return {
    op: Operation.create,
    ty: ResourceType.contentInstance,
    to: 'gateway/box',
    rqi,
    rvi: '3',
    pc: { 'm2m:cin': { con } },
    ...more,
  };
}

/** The binding with a context of its own. `join` connects a `RawClient` to it. */
export async function gateway(t, overrides = {}, settings = {}) {
  const context = bindingContext(overrides);
  const defaults = { host: '127.0.0.1', port: 0, brokerProvesIdentities: false };
  const binding = await startMqtt({ ...defaults, ...settings }, context);
  t.teardown(() => binding.close());
  const [port, tlsPort] = binding.urls.map((url) => Number(new URL(url).port));
  const join = (options = {}) => RawClient.join(t, options.tls ? tlsPort : port, options);
  const login = (id, options = {}) =>
    join({ username: id, password: Buffer.from(`secret of ${id}`), ...options });
  const enrol = (...ids) => ids.forEach((id) => context.authenticator.set(id, `secret of ${id}`));
  return { ...context, context, binding, port, join, login, enrol };
}

let clients = 0;

export class RawClient {
  packets = [];
  closed = false;
  acknowledges = true;
  #lastId = 0;

  static async join(t, port, { tls, localAddress, ...fields } = {}) {
    const address = { host: '127.0.0.1', port, localAddress };
    const client = new RawClient(tls ? connectTls({ ...address, ...tls }) : connect(address));
    t.teardown(() => client.socket.destroy());
    client.write({ cmd: 'connect', clientId: `raw-${++clients}`, ...fields });
    client.connack = await client.next('connack');
    return client;
  }

  constructor(socket) {
    this.socket = socket.setNoDelay(true);
    const reader = parser().on('packet', (packet) => {
      this.packets.push(packet);
      if (packet.cmd === 'publish' && packet.qos === 1 && this.acknowledges)
        this.write({ cmd: 'puback', messageId: packet.messageId });
    });
    socket.on('data', (bytes) => reader.parse(bytes));
    socket.on('error', () => socket.destroy());
    socket.on('close', () => (this.closed = true));
  }

  write(...packets) {
    this.socket.write(Buffer.concat(packets.map((packet) => generate(packet))));
  }

  /** Takes the next packet of this type. Undefined if the connection ends first. */
  async next(cmd) {
    const index = () => this.packets.findIndex((packet) => packet.cmd === cmd);
    await until(() => index() >= 0 || this.closed, `a ${cmd}`);
    return index() < 0 ? undefined : this.packets.splice(index(), 1)[0];
  }

  /** Resolves to the granted QoS of each. */
  async subscribe(...topics) {
    const subscriptions = topics.map((topic) => ({ topic, qos: 1 }));
    this.write({ cmd: 'subscribe', messageId: ++this.#lastId, subscriptions });
    return (await this.next('suback'))?.granted;
  }

  packet(topic, value, fields = {}) {
    const payload = Buffer.isBuffer(value) ? value : JSON.stringify(value);
    return { cmd: 'publish', topic, payload, qos: 1, messageId: ++this.#lastId, ...fields };
  }

  /** Resolves to whether the broker took it. */
  async publish(topic, value, fields = {}) {
    this.write(this.packet(topic, value, fields));
    return fields.qos === 0 || (await this.next('puback')) !== undefined;
  }

  /** The next message, as JSON. */
  async message() {
    const packet = await this.next('publish');
    return packet && { ...packet, value: JSON.parse(packet.payload.toString()) };
  }

  /** Sends a request as `id` and resolves to the next response. */
  async ask(id, request, fields = {}) {
    await this.subscribe(`/oneM2M/resp/${id}/+/#`);
    await this.publish(`/oneM2M/req/${id}/mn-1/json`, request, fields);
    return (await this.message())?.value;
  }

  /** Takes the messages that came before a few round trips were done, to show that some did not come. */
  async heard() {
    for (let trip = 0; trip < 4; trip++) {
      this.write({ cmd: 'pingreq' });
      await this.next('pingresp');
    }
    const messages = this.packets.filter(({ cmd }) => cmd === 'publish');
    this.packets = this.packets.filter(({ cmd }) => cmd !== 'publish');
    return messages;
  }

  async leave() {
    this.write({ cmd: 'disconnect' });
    await until(() => this.closed);
  }
}
