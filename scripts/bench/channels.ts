// Light clients: a request is encoded once, and each copy gets only a new serial number.
import { once } from 'node:events';
import { connect } from 'node:net';
import { generate as mqttPacket } from 'mqtt-packet';
import { ClientSocket, type PreSharedKey } from '../../bindings/coap/client-socket.js';
import { ackOf, generate, type MessageOption, parse, Type } from '../../bindings/coap/message.js';
import { Option } from '../../bindings/coap/options.js';
import { encode } from '../../src/protocol/codecs/index.js';
import type { Channel } from './load.js';
import { primitiveOf, type Send, type Work } from './site.js';

/** Stands for the serial number in a request ID. */
const BLANK = '########';
const CONTENT_FORMAT = { cbor: 60, json: 50 };
const [GET, POST] = [1, 2];

function numbered(template: Buffer): (serial: number) => Buffer {
  const at = template.indexOf(BLANK);
  return (serial) => {
    const copy = Buffer.from(template);
    for (let digit = 0; digit < BLANK.length; digit++)
      copy[at + digit] = 0x61 + ((serial >> (4 * digit)) & 15);
    return copy;
  };
}

export function coapDatagram({ from, to, ty, pc, serialization }: Work): Buffer {
  const options: MessageOption[] = [
    ...to.split('/').map((value) => ({ number: Option.uriPath, value })),
    { number: pc ? Option.contentFormat : Option.accept, value: CONTENT_FORMAT[serialization] },
    ...(ty === undefined ? [] : [{ number: Option.ty, value: ty }]),
    { number: Option.rvi, value: '3' },
    { number: Option.fr, value: from },
    { number: Option.rqi, value: BLANK },
  ];
  const payload = pc ? encode(pc, serialization) : Buffer.alloc(0);
  return generate(Type.confirmable, 0, '....', { code: pc ? POST : GET, options, payload });
}

/** With several works, it takes them in turn. */
export function coapChannel(url: URL, works: readonly Work[], key?: PreSharedKey): Channel {
  const makers = works.map((work) => numbered(coapDatagram(work)));
  return (answered) =>
    new Promise((resolve, reject) => {
      const send = (serial: number): void => {
        const datagram = makers[serial % makers.length]?.(serial) ?? Buffer.alloc(0);
        datagram.writeUInt16BE(serial & 0xffff, 2);
        datagram.writeUInt32BE(serial, 4);
        link.send(datagram);
      };
      const link = new ClientSocket(url.hostname, Number(url.port || 5683), key, {
        ready: () => resolve({ send, close: () => link.close() }),
        ended: (reason) => reject(new Error(reason)),
        message(bytes) {
          const separate = (bytes.readUInt8(0) & 0x30) === 0 ? parse(bytes) : undefined;
          if (separate) link.send(ackOf(separate));
          if (bytes.length >= 8) answered(bytes.readUInt32BE(4), bytes.readUInt8(1) >> 5 === 2);
        },
      });
    });
}

const [PUBLISH, PUBACK, SUBACK] = [3, 4, 9];
const SERIAL = /rqi(?:":\s*"|h)([a-p]{8})/;
/** 2000 or 2001, in JSON or CBOR. */
const SUCCESS = /rsc(?:":\s*200[01]|.{2}[\xd0\xd1])/s;

/** One connection, with QoS 1 both ways as TS-0010 asks. `cseId` is without its slash. */
export function mqttChannel(url: URL, cseId: string, work: Work): Channel {
  const { from, serialization } = work;
  const tail = `${from}/${cseId}/${serialization}`;
  const payload = encode({ ...primitiveOf(work), rqi: BLANK, rvi: '3' }, serialization);
  const topic = `/oneM2M/req/${tail}`;
  const template = mqttPacket({
    cmd: 'publish',
    topic,
    payload,
    qos: 1,
    messageId: 1,
    dup: false,
    retain: false,
  });
  const make = numbered(template);
  return async (answered) => {
    const socket = connect({ host: url.hostname, port: Number(url.port || 1883), noDelay: true });
    let pending: Buffer = Buffer.alloc(0);
    socket.on('data', (chunk) => {
      socket.cork();
      pending = eachPacket(pending.length > 0 ? Buffer.concat([pending, chunk]) : chunk, (head, body) => {
        if (head >> 4 === SUBACK) socket.emit('subscribed');
        if (head >> 4 !== PUBLISH) return;
        const afterTopic = 2 + body.readUInt16BE(0);
        if (head & 2)
          socket.write(
            Buffer.from([PUBACK << 4, 2, body.readUInt8(afterTopic), body.readUInt8(afterTopic + 1)]),
          );
        const text = body.toString('latin1', afterTopic);
        answered(serialOf(SERIAL.exec(text)?.[1] ?? ''), SUCCESS.test(text));
      });
      socket.uncork();
    });
    socket.write(mqttPacket({ cmd: 'connect', clientId: `bench${Math.random()}`.slice(0, 23), clean: true }));
    await once(socket, 'data');
    socket.write(
      mqttPacket({
        cmd: 'subscribe',
        messageId: 1,
        subscriptions: [{ topic: `/oneM2M/resp/${tail}`, qos: 1 }],
      }),
    );
    await once(socket, 'subscribed');
    const send = (serial: number): void => {
      const packet = make(serial);
      packet.writeUInt16BE((serial % 0xffff) + 1, template.length - payload.length - 2);
      socket.write(packet);
    };
    return { send, close: () => socket.end() };
  };
}

/** Each request has a connection to itself. So there must be as many channels as requests in flight. */
export function separately(channels: readonly Channel[]): Channel {
  return async (answered) => {
    const idle = channels.map((_, index) => index);
    const opened = await Promise.all(
      channels.map((channel, index) =>
        channel((serial, succeeded) => {
          idle.push(index);
          answered(serial, succeeded);
        }),
      ),
    );
    return {
      send: (serial) => opened[idle.shift() ?? 0]?.send(serial),
      close: () => opened.forEach((each) => each.close()),
    };
  };
}

function serialOf(digits: string): number {
  let serial = 0;
  for (let digit = 0; digit < digits.length; digit++)
    serial |= (digits.charCodeAt(digit) - 0x61) << (4 * digit);
  return serial;
}

/** Returns the bytes of a packet that is not whole yet. */
function eachPacket(bytes: Buffer, handle: (head: number, body: Buffer) => void): Buffer {
  for (let start = 0; ;) {
    let at = start + 1;
    let length = 0;
    for (let shift = 0, more = true; more; shift += 7) {
      const byte = bytes[at++];
      if (byte === undefined) return bytes.subarray(start);
      length |= (byte & 127) << shift;
      more = byte > 127;
    }
    if (at + length > bytes.length) return bytes.subarray(start);
    handle(bytes.readUInt8(start), bytes.subarray(at, at + length));
    start = at + length;
  }
}

/** For a binding with no light client here. The client may then be the limit. */
export function clientChannel(send: Send, work: Work): Channel {
  return async (answered) => ({
    send: (serial) =>
      void send(primitiveOf(work)).then(
        () => answered(serial, true),
        () => answered(serial, false),
      ),
    close() {},
  });
}
