import { once } from 'node:events';
import { mock } from 'node:test';
import coap from 'coap';
import t from 'tap';
import { Block2Sender } from '../../../bindings/coap/block2-sender.js';
import { Code } from '../../../bindings/coap/codes.js';
import { parse } from '../../../bindings/coap/message.js';
import { Status } from '../../../src/protocol/status.js';
import { limits } from '../../support/binding.js';
import { block, datagram, device, FR, REQUEST_TAG, RQI, RSC, serve } from './support.js';

t.afterEach(() => mock.timers.reset());

const content = (length, letter = 'x') => JSON.stringify({ a: letter.repeat(length - 8) });

function part(payload, number, { size = 64, options, ...rest } = {}) {
  const Block1 = block(number, (number + 1) * size < payload.length, size);
  const slice = payload.slice(number * size, (number + 1) * size);
  return { code: 'POST', options: { Block1, ...options }, payload: slice, ...rest };
}

async function start(t, overrides) {
  const server = await serve(t, { answer: () => ({ rsc: Status.ok }), ...overrides });
  return { ...server, ...(await device(t, server.port)) };
}

t.test('an upload is handled once, whatever its tokens and repeats', async (t) => {
  const { ask, calls } = await start(t);
  const payload = content(200);
  for (const number of [0, 1, 1, 2]) {
    const answer = await ask(part(payload, number));
    t.strictSame([answer.code, answer.uint('Block1')], ['2.31', block(number, true, 64)]);
  }
  const last = datagram(part(payload, 3));
  for (const answer of [await ask(last), await ask(last)]) {
    t.strictSame([answer.code, answer.uint('Block1')], ['2.04', block(3, false, 64)]);
  }
  t.equal((await ask(part(payload, 3))).code, '4.08', 'the last block again, as a new message');
  t.strictSame(
    calls.map(({ request }) => JSON.stringify(request.pc)),
    [payload],
  );
});

t.test('an upload belongs to one peer and originator', async (t) => {
  const { ask, calls, port } = await start(t);
  const payload = content(100);
  const as = (from) => ({ options: { [FR]: from } });
  await ask(part(payload, 0, as('Cone')));
  t.equal((await ask(part(payload, 1, as('Ctwo')))).code, '4.08');
  t.equal((await (await device(t, port)).ask(part(payload, 1, as('Cone')))).code, '4.08');
  t.equal(calls.length, 0);
  t.equal((await ask(part(payload, 1, as('Cone')))).code, '2.04');
});

t.test('interleaved uploads are told apart by token or by Request-Tag', async (t) => {
  const { ask, calls } = await start(t);
  for (const mark of [(token) => ({ token }), (tag) => ({ options: { [REQUEST_TAG]: tag } })]) {
    for (const number of [0, 1, 2]) {
      for (const letter of 'ab') await ask(part(content(150, letter), number, mark(letter)));
    }
  }
  t.strictSame(
    calls.map(({ request }) => request.pc.a),
    Array.from('abab', (letter) => letter.repeat(142)),
  );
});

t.test('what is too large or out of place is refused before it is buffered', async (t) => {
  const { ask, calls } = await start(t, { limits: { payloadBytes: 128 } });
  const options = { [RQI]: 'r' };
  const over = content(129);
  await ask(part(over, 0, { options }));
  await ask(part(over, 1, { options }));
  for (const request of [
    part(over, 2, { options }),
    part(over, 0, { options: { ...options, Size1: 129 } }),
    { code: 'POST', options, payload: over },
    { code: 'POST', options: { ...options, Block1: block(0xfffff, false, 1024) }, payload: 'x' },
  ]) {
    const answer = await ask(request);
    t.strictSame([answer.code, answer.uint(RSC), answer.uint('Size1')], ['4.13', Status.badRequest, 128]);
  }
  t.equal(
    (await ask({ code: 'POST', options: { Block1: block(0, true, 64) }, payload: 'short' })).code,
    '4.00',
  );
  t.equal((await ask({ code: 'POST', options: { Block1: 0x0f }, payload: 'x' })).code, '4.00');
  t.equal(calls.length, 0);
  await ask(part(content(128), 0));
  t.equal((await ask(part(content(128), 1))).code, '2.04', 'the limit itself is allowed');
});

t.test('half-done uploads are capped for each peer, and expire', async (t) => {
  mock.timers.enable({ apis: ['setTimeout'] });
  const begin = async ({ ask }, path) => (await ask(part(content(100), 0, { path }))).code;
  const capped = await start(t, { limits: { transfersPerPeer: 2, includeLoopback: true } });
  const free = await start(t, { limits: { transfersPerPeer: 2 } });
  for (const [path, code] of [
    ['a', '2.31'],
    ['b', '2.31'],
    ['c', '5.03'],
  ]) {
    t.strictSame([await begin(capped, path), await begin(free, path)], [code, '2.31']);
  }
  mock.timers.tick(93_000);
  t.equal((await capped.ask(part(content(100), 1, { path: 'a' }))).code, '4.08');
  t.equal(await begin(capped, 'c'), '2.31');
});

t.test('half-done uploads are capped for all together, in number and in bytes', async (t) => {
  const begun = async (path) => {
    const { ask } = await start(t);
    const begin = (count) => ask(part(content(2048), 0, { size: 1024, path: `${path}${count}` }));
    let count = 0;
    while (count < 2000 && (await begin(count)).code === '2.31') count++;
    return count;
  };
  t.equal(await begun('p'), 1024);
  const bulky = await begun('p'.repeat(31 * 1024));
  t.ok(bulky > 250 && bulky <= 256, `${bulky} of 32 KiB each`);
});

function versions(length) {
  let version = 0;
  return () => ({ rsc: Status.ok, pc: { a: String(++version % 10).repeat(length - 8) } });
}

t.test('the blocks of an answer are of one representation, and a POST acts once', async (t) => {
  const { ask, calls, port } = await start(t, { answer: versions(2500) });
  const get = (Block2, from = 'Cone') => ({ code: 'POST', options: { [FR]: from, Block2 } });
  const parts = [await ask(get([]))];
  t.strictSame([parts[0].uint('Block2'), parts[0].uint('Size2')], [block(0, true, 1024), 2500]);
  t.equal((await ask(get(block(1, false, 1024), 'Ctwo'))).code, '4.08', 'not for another originator');
  t.equal((await (await device(t, port)).ask(get(block(1, false, 1024)))).code, '4.08', 'nor another peer');
  t.equal((await ask(get(block(9, false, 1024)))).code, '4.00');
  for (const number of [2, 3]) parts.push(await ask(get(block(number, false, 512))));
  const last = datagram(get(block(4, false, 512)));
  parts.push(await ask(last));
  t.strictSame((await ask(last)).bytes, parts[3].bytes);
  t.equal(parts.map(({ payload }) => payload).join(''), content(2500, '1'));
  t.equal(new Set(parts.map((it) => it.hex('ETag'))).size, 1);
  t.equal(calls.length, 1);
  t.not((await ask(get(block(0, false, 32)))).hex('ETag'), parts[0].hex('ETag'));
});

t.test("past a peer's cap, its oldest kept answer gives way", async (t) => {
  const { ask } = await start(t, {
    answer: versions(100),
    limits: { transfersPerPeer: 2, includeLoopback: true },
  });
  const get = async (path, number) =>
    (await ask({ path, options: { Block2: block(number, false, 64) } })).code;
  for (const path of 'abc') await get(path, 0);
  t.strictSame([await get('a', 1), await get('b', 1), await get('c', 1)], ['4.08', '2.05', '2.05']);
});

t.test('a small kept answer holds no more memory than it is counted for', async (t) => {
  const downloads = new Block2Sender(limits);
  t.teardown(() => downloads.transfers.close());
  const reply = { code: Code.content, options: [], payload: Buffer.from(content(100)), status: Status.ok };
  const { payload } = downloads.firstBlock({ key: 'a', address: '192.0.2.1' }, parse(datagram()), reply, 16);
  t.equal(payload.buffer.byteLength, 100);
});

t.test('a small datagram draws only a small answer', async (t) => {
  const { ask } = await start(t, { answer: versions(5000), limits: { includeLoopback: true } });
  t.equal((await ask({ path: '', token: '' })).payload.length, 256);
  const later = await ask({ path: '', token: '', options: { Block2: block(1, false, 1024) } });
  t.strictSame([later.payload.length, later.uint('Block2')], [256, block(4, true, 256)]);
  t.equal((await ask({ path: 'x'.repeat(100) })).payload.length, 1024);
});

t.test('the coap package uploads and downloads', async (t) => {
  const { port } = await serve(t);
  const request = coap.request({ host: '127.0.0.1', port, method: 'POST', pathname: '/a', agent: false });
  request.setOption('Block1', Buffer.from([5]));
  const [answer] = await once(request.end(content(5000)), 'response');
  t.equal(answer.payload.toString(), content(5000));
});
