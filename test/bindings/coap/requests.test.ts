import { networkInterfaces } from 'node:os';
import { startCoap } from '../../../bindings/coap/server.js';
import { decode, encode } from '../../../src/protocol/codecs/index.js';
import { OperatorError } from '../../../src/protocol/errors.js';
import { Operation } from '../../../src/protocol/primitive.js';
import { ResourceType } from '../../../src/protocol/resource-types.js';
import { Status } from '../../../src/protocol/status.js';
import { bindingContext, limits } from '../../support/binding.js';
import { datagram, device, EC, empty, FR, RQET, RQI, RSC, RVI, serve, TY, until } from './support.js';
import t from '../../support/tap.js';

const oneM2M = { [FR]: 'Cpump', [RQI]: 'r1', [RVI]: '3' };

async function start(t, overrides) {
  const server = await serve(t, overrides);
  const last = () => JSON.parse(JSON.stringify(server.calls.at(-1).request));
  return { ...server, ...(await device(t, server.port)), last };
}

t.test('a request becomes a primitive, and its answer rides on the acknowledgement', async (t) => {
  const pc = { 'm2m:cin': { con: 'é', ri: 'cin7' } };
  const { ask, last, calls } = await start(t, {
    answer: ({ rqi, rvi }) => ({ rsc: Status.created, rqi, rvi, pc }),
  });
  const options = {
    ...oneM2M,
    [TY]: ResourceType.contentInstance,
    'Content-Format': 60,
    'Uri-Query': 'rcn=1',
    [RQET]: '5000',
    [EC]: 3,
  };
  const payload = encode(pc, 'cbor');
  const answer = await ask({ code: 'POST', path: '~/mn-1/-/é', options, payload, messageId: 7, token: 'ab' });
  const expected = {
    op: Operation.create,
    to: '/mn-1/-/é',
    fr: 'Cpump',
    rqi: 'r1',
    rvi: '3',
    ty: ResourceType.contentInstance,
    rcn: 1,
    ec: 3,
    pc,
  };
  t.strictSame(last(), { ...expected, rqet: '5000' });
  t.match(calls[0].peer, { via: 'coap', address: '127.0.0.1', serialization: 'cbor' });
  t.equal(calls[0].peer.identity, undefined);
  t.match(answer, { code: '2.01', ack: true, messageId: 7, token: Buffer.from('ab') });
  t.strictSame([answer.uint(RSC), answer.texts(RQI), answer.texts(RVI)], [Status.created, ['r1'], ['3']]);
  t.equal(answer.uint('Max-Age'), 0);
  t.strictSame(answer.texts('Location-Path'), ['~', 'mn-1', 'cin7']);
  t.strictSame(decode(answer.payload, 'cbor', limits), pc);
});

t.test('the method gives the operation', async (t) => {
  const { ask, last } = await start(t);
  for (const [code, op, query] of [
    ['GET', Operation.retrieve],
    ['PUT', Operation.update],
    ['DELETE', Operation.delete],
    ['POST', Operation.notify],
    ['POST', Operation.delete, 'op=4'],
  ]) {
    await ask({ code, options: { ...oneM2M, 'Uri-Query': query ?? [] } });
    t.equal(last().op, op, `${code} ${query ?? ''}`);
  }
  t.equal((await ask({ code: 'FETCH', options: oneM2M })).code, '4.05');
});

t.test('each status has its code', async (t) => {
  const { ask } = await start(t, { answer: ({ to }) => ({ rsc: Number(to) }) });
  const codes = { 2000: '2.05', 2002: '2.02', 2004: '2.04', 4000: '4.00', 4001: '5.01', 4008: '5.04' };
  const more = { 4103: '4.03', 4105: '4.03', 5103: '4.04', 5106: '4.00', 5207: '4.06', 5204: '5.00' };
  for (const [path, code] of Object.entries({ ...codes, ...more, 4999: '4.00' })) {
    const answer = await ask({ path, options: oneM2M });
    t.strictSame([answer.code, answer.uint(RSC)], [code, Number(path)]);
  }
  t.equal((await ask({ code: 'POST', path: '2000' })).code, '2.04', 'OK for a Notify');
});

t.test('a plain client gets no oneM2M option, and may use the query', async (t) => {
  const { ask, last } = await start(t);
  const answer = await ask({
    code: 'POST',
    options: { 'Uri-Query': ['fr=Cpump', 'ty=4'] },
    payload: '{"a":1}',
  });
  const first = last();
  t.match(first, {
    op: Operation.create,
    fr: 'Cpump',
    ty: ResourceType.contentInstance,
    rvi: '3',
    rqi: /./,
    pc: { a: 1 },
    fc: undefined,
  });
  t.strictSame(answer.names, ['Content-Format', 'Max-Age']);
  await ask({ code: 'POST', options: { [FR]: 'Cpump', [TY]: ResourceType.container } });
  t.match(last(), { op: Operation.create, fr: 'Cpump', ty: ResourceType.container });
  t.not(last().rqi, first.rqi);
  await ask({ options: { 'Uri-Query': ['fu=1', 'ty=4'] } });
  t.strictSame(
    [last().ty, last().fc],
    [undefined, { fu: 1, ty: [ResourceType.contentInstance] }],
    'on a GET, ty filters',
  );
  const twice = await ask({ options: { [FR]: 'Cpump', 'Uri-Query': 'fr=Cother' } });
  t.match([twice.code, twice.json()], ['4.00', { 'm2m:dbg': /fr twice/ }]);
});

t.test('the older option numbers are answered in kind', async (t) => {
  const { ask, last } = await start(t);
  const answer = await ask({
    code: 'POST',
    options: { 256: 'Cold', 257: 'r2', [TY]: ResourceType.contentInstance },
  });
  t.match(last(), { op: Operation.create, fr: 'Cold', rqi: 'r2', rvi: '2a' });
  t.strictSame(
    [answer.names, answer.texts(257), answer.uint(265)],
    [['Max-Age', '257', '265'], ['r2'], Status.ok],
  );
});

t.test('content formats', async (t) => {
  const { ask, calls } = await start(t);
  const pc = { a: [1] };
  const formats = { json: [50, 10001, 10003], cbor: [60, 10010, 10011] };
  for (const [kind, numbers] of Object.entries(formats)) {
    const payload = encode(pc, kind);
    for (const format of [...numbers, []]) {
      const answer = await ask({ code: 'PUT', options: { 'Content-Format': format }, payload });
      t.strictSame(
        [answer.uint('Content-Format'), answer.payload],
        [[format].flat()[0] ?? numbers[0], payload],
      );
    }
  }
  const other = await ask({
    code: 'PUT',
    options: { 'Content-Format': 50, Accept: 10010 },
    payload: '{"a":[1]}',
  });
  t.strictSame([other.uint('Content-Format'), other.payload], [10010, encode(pc, 'cbor')]);

  calls.length = 0;
  for (const [options, code, rsc] of [
    [{ 'Content-Format': 41 }, '4.15', Status.unsupportedMediaType],
    [{ Accept: 41 }, '4.06', Status.notAcceptable],
    [{ 'Content-Format': 50 }, '4.00', Status.badRequest],
    [{ 2001: 'x' }, '4.02', Status.badRequest],
    [{ [FR]: ['Ca', 'Cb'] }, '4.02', Status.badRequest],
    [{ [FR]: 'C'.repeat(256) }, '4.02', Status.badRequest],
    [{ 'Proxy-Uri': 'coap://example.org' }, '5.05', Status.notImplemented],
  ]) {
    const answer = await ask({ code: 'PUT', options: { ...oneM2M, ...options }, payload: '<a/>' });
    t.match(
      [answer.code, answer.uint(RSC), answer.texts(RQI), answer.json()],
      [code, rsc, ['r1'], { 'm2m:dbg': /./ }],
    );
  }
  t.equal(calls.length, 0, 'none of those was handled');
  t.equal((await ask({ options: { 2000: 'x' } })).code, '2.05', 'an unknown elective option is ignored');
});

t.test('NON, ping and malformed messages', async (t) => {
  const { ask, send, isQuiet, calls } = await start(t);
  t.match(await ask({ confirmable: false, token: 'n' }), { confirmable: false, ack: false, code: '2.05' });
  t.match(await ask(empty({ confirmable: true, messageId: 9 })), { reset: true, messageId: 9 });
  const malformed = {
    token: '44010005ab',
    option: '40010005b5aa',
    extension: '40010005d0',
    marker: '40010005ff',
  };
  for (const [name, hex] of Object.entries({ ...malformed, response: '40450005' })) {
    t.match(await ask(Buffer.from(hex, 'hex')), { reset: true, messageId: 5 }, name);
  }
  for (const hex of ['', '40', '80010005', '54010005ab', '60000005', '70000005'])
    send(Buffer.from(hex, 'hex'));
  t.ok(await isQuiet(), 'what is not confirmable is dropped in silence');
  t.equal(calls.length, 1);
});

t.test('a fault behind the binding is logged, and not shown', async (t) => {
  const { ask, logs } = await start(t, { answer: () => Promise.reject(new Error('secret')) });
  const answer = await ask({});
  t.equal(answer.code, '5.00');
  t.notMatch(answer.payload.toString(), 'secret');
  t.match(logs, [{ level: 'error' }]);
});

t.test('what is too long for an option is left out or reported', async (t) => {
  const long = 'x'.repeat(70_000);
  const answers = [
    { rsc: Status.created, pc: { 'm2m:uri': long } },
    { rsc: Status.ok, vsi: long },
  ];
  const { ask } = await start(t, { answer: async () => answers.shift() });
  const created = await ask({ code: 'POST', options: oneM2M });
  t.strictSame([created.code, created.texts('Location-Path')], ['2.01', []]);
  t.match((await ask({ options: oneM2M })).json(), { 'm2m:dbg': /vsi is too long/ });
});

const addresses = Object.values(networkInterfaces()).flat();
const needsIpv6 = { skip: !addresses.some(({ address }) => address === '::1') && 'there is no ::1' };

t.test(':: takes both families', needsIpv6, async (t) => {
  const { port, calls, binding } = await serve(t, {}, { host: '::' });
  t.strictSame(binding.urls, [`coap://[::]:${port}`]);
  for (const host of ['::1', '127.0.0.1']) {
    t.equal((await (await device(t, port, host)).ask({})).code, '2.05');
    t.equal(calls.at(-1).peer.address, host);
  }
});

t.test('a port in use is one clear line', async (t) => {
  const { port } = await serve(t);
  const error = await startCoap({ host: '127.0.0.1', port }, bindingContext()).catch((cause) => cause);
  t.type(error, OperatorError);
  t.match(error.message, /coap\.port.*in use/);
});

t.test('closing refuses new requests and answers those in flight', async (t) => {
  let finish;
  const { send, binding, port, inbox } = await start(t, {
    answer: () => new Promise((done) => (finish = done)),
  });
  send(datagram({ code: 'DELETE' }));
  await until(() => finish);
  const closed = binding.close();
  t.equal((await (await device(t, port)).ask({})).code, '5.03');
  finish({ rsc: Status.deleted });
  await closed;
  await until(() => inbox.some((bytes) => bytes[1] === 0x42));
  await (await startCoap({ host: '127.0.0.1', port }, bindingContext())).close();
});
