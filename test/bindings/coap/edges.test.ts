// What devices meet at the edges of the binding, in front of the real core.
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { callControl } from '../../../src/admin/control-client.js';
import { runGateway } from '../../support/gateway.js';
import { Status } from '../../support/names.js';
import {
  datagram,
  device,
  dtlsDevice,
  FR,
  needsAddon,
  openSocket,
  read,
  RQI,
  RSC,
  serve,
  until,
} from './support.js';
import t from '../../support/tap.js';

async function site(t) {
  const gateway = await runGateway(t, { mqtt: false });
  const owner = gateway.as('Cpump');
  await owner.register('pump');
  await owner.make('-/pump', 'cnt', { rn: 'box' });
  const sensor = await device(t, Number(gateway.url('coap').port));
  return { gateway, owner, sensor };
}

t.test('a path with an empty name changes nothing, as over HTTP', async (t) => {
  const { owner, sensor } = await site(t);
  const payload = '{"m2m:cnt":{"mni":0}}';
  for (const path of ['-/pump/box/', '-/pump//box', '-/pump/box//']) {
    for (const request of [{ code: 'DELETE' }, { code: 'PUT', payload }]) {
      const { code } = await sensor.call({ ...request, path, options: { [FR]: 'Cpump' } });
      t.match(code, /^4\.0[04]$/, `${request.code} ${path}`);
    }
  }
  const refusal = await sensor.call({
    code: 'DELETE',
    path: '-/pump/box/',
    options: { [FR]: 'Cpump', [RQI]: '1' },
  });
  t.equal(refusal.uint(RSC), (await owner.delete('-/pump/box/')).rsc);
  t.equal(refusal.uint(RSC), Status.badRequest);
  const box = await owner.retrieve('-/pump/box');
  t.strictSame([box.rsc, box.body.mni], [Status.ok, undefined]);
});

t.test('an observer of an empty container gets the first command', async (t) => {
  const { owner, sensor } = await site(t);
  const ask = (path, from, more) => sensor.call({ path, options: { [FR]: from, ...more } });
  t.equal((await ask('-/pump/box/la', 'Cpump')).code, '4.04', 'a plain read is still not found');
  t.equal((await ask('-/pump/box/la', 'Cstranger', { Observe: 0 })).code, '4.03');
  for (const path of ['-/pump/none/la', '-/pump/none', '-/pump/box/none']) {
    t.equal((await ask(path, 'Cpump', { Observe: 0 })).code, '4.04');
  }
  t.equal((await ask('-/pump/box/', 'Cpump')).code, '2.05', 'a final slash is tolerated on a read');
  const stateOf = (message) => {
    if (message.confirmable) sensor.confirm(message);
    const content = message.payload.length > 0 ? message.json()['m2m:cin']?.con : 'nothing';
    return [message.code, message.names.includes('Observe'), content];
  };
  t.strictSame(stateOf(await ask('-/pump/box/la', 'Cpump', { Observe: 0 })), ['2.05', true, 'nothing']);
  for (const con of ['on', 'off']) {
    await owner.make('-/pump/box', 'cin', { con });
    t.strictSame(stateOf(await sensor.next()), ['2.05', true, con]);
    await owner.delete('-/pump/box/la');
    t.strictSame(
      stateOf(await sensor.next()),
      ['2.05', true, 'nothing'],
      'and goes on once it is empty again',
    );
  }
  await owner.delete('-/pump/box');
  t.strictSame(stateOf(await sensor.next()), ['4.04', false, undefined]);

  await owner.make('-/pump', 'cnt', { rn: 'other' });
  const { ri } = await owner.make('-/pump/other', 'cin', { con: 'on' });
  await ask(ri, 'Cpump', { Observe: 0 });
  await owner.delete(ri);
  t.strictSame(
    stateOf(await sensor.next()),
    ['4.04', false, undefined],
    'one instance that is gone stays gone',
  );
});

t.test('/.well-known/core names the root', async (t) => {
  const { port, calls } = await serve(t);
  const { ask } = await device(t, port);
  const path = '.well-known/core';
  for (const options of [{}, { Accept: 40 }, { 'Uri-Query': 'rt=oneM2M*' }]) {
    const answer = await ask({ path, options });
    t.strictSame(
      [answer.code, answer.uint('Content-Format'), String(answer.payload)],
      ['2.05', 40, '</gateway>;rt="oneM2M.CSEBase";ct="50 60"'],
    );
  }
  t.equal((await ask({ path, code: 'DELETE' })).code, '4.05');
  t.equal((await ask({ path, options: { Accept: 50 } })).code, '4.06');
  t.equal((await ask({ options: { Accept: 40 } })).code, '4.06');
  t.equal(calls.length, 0);
});

t.test('a refusal says where to get a token', async (t) => {
  const issuer = { id: 'Cissuer', url: 'https://tokens.example.org/' };
  const gateway = await runGateway(t, { mqtt: false, authorization: { issuers: [issuer] } });
  await gateway.as('Cpump').register('pump');
  const adviceOver = async (via) =>
    (await gateway.as('Cguest', { via }).retrieve('-/pump', { tqi: true })).tqf;
  const advice = await adviceOver('coap');
  t.match(advice, { dasi: [{ uri: issuer.url }] });
  t.strictSame(advice, await adviceOver('http'));
});

const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

for (const host of ['0.0.0.0', ...(hasIpv6 ? ['::'] : [])]) {
  t.test(`listening on ${host}, an answer leaves from the address that was asked`, needsAddon, async (t) => {
    const { port, dtlsPort, calls, authenticator } = await serve(t, {}, { host, dtlsPort: 0 });
    const request = datagram({ code: 'PUT', payload: '{}' });
    for (const asked of ['127.0.0.1', '127.0.1.1', ...(host === '::' ? ['::1'] : [])]) {
      const socket = await openSocket(t, asked === '::1' ? asked : '127.0.0.1');
      socket.send(request, port, asked);
      const [bytes, { address }] = await once(socket, 'message');
      t.strictSame([address, read(bytes).code], [asked, '2.04']);
    }
    t.equal(calls[1].peer.address, '127.0.0.1');

    authenticator.set('Cpump', 'secret');
    const socket = await openSocket(t);
    await once(socket.connect(dtlsPort, '127.0.1.1') ?? socket, 'connect');
    const send = socket.send.bind(socket);
    socket.send = (bytes) => send(bytes);
    const secure = await dtlsDevice(t, dtlsPort, 'Cpump', 'secret', { socket });
    await until(() => secure.established);
    t.equal((await secure.ask({})).code, '2.05');
    await t.rejects(serve(t, {}, { host, port }), { message: /coap\.port.*in use/ });
  });
}

t.test('a wrong key or identity shows in the log, watch, audit and metrics', needsAddon, async (t) => {
  const warnings = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (_details, message) => warnings.push(message) };
  const gateway = await runGateway(t, { mqtt: false, coap: { port: 0, dtlsPort: 0 } }, { logger });
  const { dataDir } = gateway.settings;
  await callControl(dataDir, 'credential.add', { id: 'Cpump' });
  const watched = [];
  callControl(dataDir, 'watch', { refusals: true }, { onItem: (item) => void watched.push(item) }).catch(
    () => {},
  );
  await until(() => watched.length === 1);
  for (const name of ['Cpump', 'Cpump', 'Cpumq']) {
    const before = watched.length;
    await dtlsDevice(t, Number(gateway.url('coaps').port), name, 'not the right key');
    await until(() => watched.length > before);
  }
  const facts = { operation: 'connect', via: 'coap', address: '127.0.0.1', status: Status.notAuthenticated };
  const wrongKey = { ...facts, from: 'Cpump', cause: /key is wrong/ };
  t.match(watched.slice(1), [wrongKey, wrongKey, { ...facts, from: 'Cpumq', cause: /no credential/ }]);
  t.strictSame(
    warnings,
    ['refused a DTLS handshake as "Cpump": the pre-shared key is wrong'],
    'once a minute',
  );
  t.match(await callControl(dataDir, 'audit', { kinds: ['refusal'], limit: 10 }), [
    { ...facts, from: 'Cpump', count: 2 },
    { ...facts, from: 'Cpumq' },
  ]);
  const metrics = await (await fetch(new URL('/_/metrics', gateway.url('http')))).text();
  t.match(metrics, /^postern_connections_refused_total\{via="coap"\} 3$/m);
});
