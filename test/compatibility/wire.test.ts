// HTTP and acknowledgements as small boards write them.
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { HeadRepair } from '../../bindings/http/head-repair.js';
import { open, raw, serve } from '../bindings/http/support.js';
import { ON_CREATE, SUB } from '../subscriptions/support.js';
import { fuzzRuns, mutateText, seededRandom } from '../support/fuzz.js';
import { until } from '../support/gateway.js';
import { Operation, Status } from '../support/names.js';
import { mqttDevice, runDialect, sketchServer } from './support.js';
import t from '../support/tap.js';

const BODY = '[1,\n\n2]';
const LENGTH = `Content-Length: ${BODY.length}`;
const HOST = 'Host: localhost';
const LAST = 'Connection: close';
const put = (target, headers, end = '\r\n') =>
  [`PUT ${target} HTTP/1.1`, 'Content-Type: application/json', ...headers, '', BODY].join(end);

const FORMS = {
  'bare LF': (last) => put('/a', [HOST, LENGTH, ...last], '\n'),
  'no Host': (last) => put('/a', [LENGTH, ...last]),
  'a target without its slash': (last) => put('a', [HOST, LENGTH, ...last]),
  'a repeated length': (last) => put('/a', [HOST, LENGTH, ...last, LENGTH.toLowerCase()]),
  'a list of equal lengths': (last) => put('/a', [HOST, `${LENGTH}, ${BODY.length}`, ...last]),
};

t.test('heads with one meaning are repaired, except under strict', async (t) => {
  const [tolerant, strict] = [await serve(t), await serve(t, { limits: { strictSyntax: true } })];
  const seen = () =>
    tolerant.calls.splice(0).map(({ request, peer }) => [request.to, request.pc, peer.address]);
  const expected = ['a', [1, 2], '127.0.0.1'];
  for (const [name, form] of Object.entries(FORMS)) {
    await raw(tolerant.url, `${form([])}\n${form([LAST])}\r\n`);
    t.strictSame(seen(), [expected, expected], `${name}, twice on a connection`);
    const socket = (await open(tolerant.url)).setNoDelay();
    for (const byte of form([LAST])) await nextTurn(socket.write(byte));
    t.match(await text(socket), /^HTTP\/1.1 200/);
    t.strictSame(seen(), [expected], `${name}, a byte at a time`);
    t.match(await raw(strict.url, form([LAST])), /^HTTP\/1.1 400/, `${name}, strict`);
  }
  await raw(tolerant.url, put('/a', [LENGTH, `${LAST}\n`]).replace('\n\r\n\r\n', '\r\n\n'));
  t.strictSame(
    seen(),
    [['a', [1, 2], undefined]],
    'mixed line ends could have fooled a proxy on this machine',
  );
  for (const other of ['Content-Length: 2', `${LENGTH}, 2`, `${LENGTH}0`, 'Transfer-Encoding: chunked'])
    for (const end of ['\r\n', '\n'])
      t.match(await raw(tolerant.url, put('/a', [LENGTH, other, LAST], end)), /^HTTP\/1.1 400/, other);
  t.match(await raw(tolerant.url, `GET /${'a'.repeat(40_000)}`), /^HTTP\/1.1 431/);
  t.strictSame([seen(), strict.calls], [[], []]);
});

t.test('fuzzed heads are repaired alike however they are split, and only once', async (t) => {
  const random = seededRandom();
  const seeds = Object.values(FORMS).map((form) => form([]).repeat(2));
  const repaired = (chunks) => {
    const repair = new HeadRepair(false);
    return chunks.map((chunk) => repair.next(Buffer.from(chunk, 'latin1')).toString('latin1')).join('');
  };
  let changed = 0;
  for (let run = fuzzRuns(3000); run > 0; run--) {
    const input = mutateText(random, random.pick(seeds), ['\r', '\r\n', '\n', LENGTH, 'Upgrade: a\n', ', 7']);
    const [whole, at] = [repaired([input]), random.below(input.length)];
    const faults = [repaired([input.slice(0, at), input.slice(at)]), repaired([whole])];
    if (faults.some((each) => each !== whole)) return t.fail(JSON.stringify([input, at]));
    if (whole !== input) changed++;
  }
  return t.ok(changed > 0);
});

const settings = { delivery: { timeout: 1 } };
const [tolerant, strict] = [
  await runDialect(t, 'tolerant', settings),
  await runDialect(t, 'strict', settings),
];

async function switchOnAndOff(device, nu) {
  const { ri } = await device.make(device.from, 'cnt', {});
  await device.make(ri, 'sub', { enc: ON_CREATE, nu: [nu] }, SUB);
  for (const con of ['ON', 'OFF']) await device.make(ri, 'cin', { con });
}

t.test('a status line alone acknowledges a notification', async (t) => {
  const [lamp, strictLamp] = [tolerant.as('Clamp'), strict.as('Clamp')];
  await Promise.all([lamp.register('lamp'), strictLamp.register('lamp')]);
  const verified = async (client, reply) => {
    const { url } = await sketchServer(t, reply);
    return (await client.create('Clamp', 'sub', { nu: [url] }, SUB)).rsc;
  };
  const acknowledgements = [
    (socket) => socket.end('HTTP/1.1 200 OK\r\n'),
    (socket) => socket.end('HTTP/1.1 200 OK\n'),
    (socket) => socket.end('HTTP/1.1 200 OK\nX-M2M-RSC: 2000\n\n'),
    (socket) => socket.write('HTTP/1.1 200 OK\r\n'),
    (socket) => socket.write('HTTP/1.1 200 OK\r\n\r\n'),
  ].map(async (reply) => {
    const { url, heard } = await sketchServer(t, reply);
    await switchOnAndOff(lamp, url);
    await until(() => heard.at(-1).includes('"OFF"'), 'OFF');
    t.equal(heard.filter((each) => each.includes('"ON"')).length, 1, String(reply));
    t.equal(await verified(strictLamp, reply), Status.verificationFailed);
  });
  await Promise.all(acknowledgements);
  for (const answer of [
    '',
    'OK\r\n',
    'HTTP/1.1 500 No\r\n',
    'HTTP/1.1 200\nX-M2M-RSC: 4103\n',
    'HTTP/1.1 200\nX-M2M-RI: x\n',
  ])
    t.equal(await verified(lamp, (socket) => socket.end(answer)), Status.verificationFailed, answer);
});

t.test('a status as text acknowledges a notification over MQTT', async (t) => {
  const answer = ({ rqi }) => ({ rsc: String(Status.ok), rqi });
  const [fan, strictFan] = [
    await mqttDevice(t, tolerant, 'Cfan', answer),
    await mqttDevice(t, strict, 'Cfan', answer),
  ];
  for (const device of [fan, strictFan]) await Promise.all([device.register('fan'), device.listen()]);
  await switchOnAndOff(fan, 'Cfan');
  await fan.hears('OFF');
  t.equal(fan.notifications.length, 2);
  const notify = { op: Operation.notify, to: 'Cfan', pc: { 'm2m:sgn': {} } };
  t.equal((await strictFan.send(notify)).rsc, Status.requestTimeout);
});

t.test('an escaped question mark in a path starts no query', async (t) => {
  await tolerant.admin.make('gateway', 'cnt', { rn: 'kept' });
  for (const name of ['kept%3F', 'kept%3Frcn=0']) {
    const url = new URL(`/gateway/${name}`, tolerant.url('http'));
    const { headers } = await fetch(url, {
      method: 'DELETE',
      headers: { 'X-M2M-Origin': tolerant.admin.from },
    });
    t.equal(Number(headers.get('X-M2M-RSC')), Status.badRequest, name);
  }
  t.equal((await tolerant.admin.retrieve('gateway/kept')).rsc, Status.ok);
});
