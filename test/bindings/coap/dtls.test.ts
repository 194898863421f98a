import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { mock } from 'node:test';
import t from 'tap';
import { BUILD_SCRIPT, loadAddon } from '../../../bindings/coap/dtls/addon.js';
import { MAX_SESSIONS_PER_IDENTITY } from '../../../bindings/coap/dtls/session-cache.js';
import { Status } from '../../support/names.js';
import { changes, datagram, dtlsDevice, needsAddon, openSocket, serve, until } from './support.js';

t.afterEach(() => mock.timers.reset());

async function start(t, overrides) {
  const server = await serve(t, overrides, { dtlsPort: 0 });
  for (const id of ['Cone', 'Ctwo', 'Cthree']) server.authenticator.set(id, `key of ${id}`);
  const begin = (id, options) => dtlsDevice(t, server.dtlsPort, id, options?.key ?? `key of ${id}`, options);
  const connect = async (id, options) => {
    const device = await begin(id, options);
    await until(() => device.established || device.ended);
    return device;
  };
  const ended = () => server.logs.flatMap(({ details }) => details.reason ?? []);
  return { ...server, begin, connect, ended };
}

/** Of the first handshake message in a datagram: 1 ClientHello, 2 ServerHello, 3 HelloVerifyRequest, 16 ClientKeyExchange. */
const handshakeType = (bytes) => (bytes[0] === 22 && bytes[4] === 0 ? bytes[13] : undefined);

t.test('without a compiler the install goes on, and the error says how to build', async (t) => {
  const directory = t.testdir({ 'other.node': 'not an addon' });
  const output = join(directory, 'dtls.node');
  const env = { ...process.env, NODE_OPTIONS: '', CC: join(directory, 'no-cc') };
  const build = (...flags) =>
    spawnSync(process.execPath, [BUILD_SCRIPT, '--output', output, ...flags], { env });
  const optional = build('--optional');
  t.strictSame([optional.status, build().status], [0, 1]);
  t.match(optional.stderr.toString(), /was not built/);
  for (const file of [output, join(directory, 'other.node')]) {
    t.throws(() => loadAddon(file), { message: /^[^\n]*coap\.dtlsPort.*run: node ".*build\.js"$/ });
  }
});

t.test('a handshake starts with a cookie, and authenticates the device', needsAddon, async (t) => {
  const { connect, calls, binding, dtlsPort } = await start(t);
  t.equal(binding.urls[1], `coaps://127.0.0.1:${dtlsPort}`);
  const wire = [];
  const { ask } = await connect('Cone', { passes: (bytes) => wire.push(bytes) });
  t.strictSame(wire.slice(0, 2).map(handshakeType), [1, 3]);
  t.ok(wire[1].length < wire[0].length, 'which amplifies nothing');
  t.strictSame((await ask({ code: 'PUT', payload: '{"a":"private"}' })).json(), { a: 'private' });
  t.match(calls, [{ peer: { address: '127.0.0.1', identity: '//example.org/mn-1/Cone' } }]);
  t.notOk(wire.some((bytes) => bytes.includes('private')));
});

t.test('a cookie is good only from the port that it was sent to', needsAddon, async (t) => {
  const { connect, begin, dtlsPort } = await start(t);
  const hellos = [];
  await connect('Cone', { passes: (bytes) => handshakeType(bytes) !== 1 || hellos.push(bytes) });
  const answers = [];
  const { socket } = await begin('Ctwo', { passes: (bytes, way) => way === 'in' && !answers.push(bytes) });
  socket.send(hellos.at(-1), dtlsPort, '127.0.0.1');
  await until(() => answers.length > 0);
  t.equal(handshakeType(answers[0]), 3);
});

t.test('an unknown name or a wrong key is not authenticated', needsAddon, async (t) => {
  mock.timers.enable({ apis: ['setInterval'] });
  const { connect, begin, ended } = await start(t);
  t.match(await connect('Cnobody'), { established: false });
  let finished;
  const passes = (bytes) => (finished ||= handshakeType(bytes) === 16) || true;
  const wrong = await begin('Cone', { key: 'a guess', passes });
  await until(() => finished);
  await connect('Ctwo');
  mock.timers.tick(30_000);
  t.equal(wrong.established, false);
  t.equal(ended().length, 2, 'and neither handshake is kept');
});

t.test('a handshake survives the loss of any flight', needsAddon, async (t) => {
  const { connect } = await start(t);
  const flights = [3, 2, 16].map((type) => (bytes) => handshakeType(bytes) === type);
  flights.push((bytes, way) => way === 'in' && bytes[0] === 20);
  const codes = flights.map(async (matches) => {
    let lost = false;
    const { ask } = await connect('Cone', { passes: (bytes, way) => lost || !(lost = matches(bytes, way)) });
    return [lost, (await ask({})).code];
  });
  t.strictSame(
    await Promise.all(codes),
    flights.map(() => [true, '2.05']),
  );
});

t.test('the server repeats its flight by itself', needsAddon, async (t) => {
  const { begin } = await start(t);
  let hellos = 0;
  await begin('Cone', { passes: (bytes) => (hellos += handshakeType(bytes) === 2 ? 1 : 0) === 0 });
  await until(() => hellos === 2);
  t.pass();
});

t.test('a device may reboot and return from the same port', needsAddon, async (t) => {
  const { connect, calls, ended } = await start(t, { limits: { connections: 1 } });
  const request = datagram({ code: 'DELETE' });
  const before = await connect('Cone');
  await before.ask(request);
  const after = await connect('Ctwo', { socket: before.socket });
  await after.ask(request);
  t.match(calls, [{ peer: { identity: /Cone$/ } }, { peer: { identity: /Ctwo$/ } }]);
  t.strictSame(ended(), ['the device has connected again']);
});

t.test('replayed and forged datagrams neither act nor end a connection', needsAddon, async (t) => {
  const { connect, calls, dtlsPort } = await start(t);
  const sent = [];
  const { ask, socket } = await connect('Cone', { passes: (bytes, way) => way === 'in' || sent.push(bytes) });
  await ask({ code: 'DELETE' });
  const forged = [
    '15fefd000000000000006300020228',
    '17fefd00010000000000630001aa',
    '15fefd000100000000006400020100',
  ];
  for (const bytes of [...sent, ...forged.map((hex) => Buffer.from(hex, 'hex'))]) {
    socket.send(bytes, dtlsPort, '127.0.0.1');
  }
  t.equal((await ask({})).code, '2.05');
  t.equal(calls.length, 2);
});

t.test('a changed credential ends its connections, observations and handshakes', needsAddon, async (t) => {
  const { listeners, watcher } = changes();
  const { connect, authenticator, dtlsPort } = await start(t, { watcher });
  const [one, two] = [await connect('Cone'), await connect('Ctwo')];
  await one.ask({ options: { Observe: 0 } });
  t.equal(listeners.size, 1);
  authenticator.remove('Cone');
  t.equal(listeners.size, 0);
  await until(() => one.ended);
  t.equal((await two.ask({})).code, '2.05');

  // The key changes just after the handshake has looked it up.
  mock.method(authenticator, 'preSharedKey', (name) => ({ identity: name, key: Buffer.from('old') }), {
    times: 1,
  });
  const late = await dtlsDevice(t, dtlsPort, 'Cthree', 'old');
  await until(() => late.ended);
});

t.test('at a cap, the connection that is least needed gives way', needsAddon, async (t) => {
  for (const limits of [{ connections: 3 }, { connectionsPerPeer: 3, includeLoopback: true }]) {
    const { connect, authenticator } = await start(t, { limits, watcher: changes().watcher });
    for (const id of ['Cfour', 'Cfive']) authenticator.set(id, `key of ${id}`);
    const observer = await connect('Cone');
    await observer.ask({ options: { Observe: 0 } });
    const [two, abandoned] = [await connect('Ctwo'), await connect('Cthree')];
    const three = await connect('Cthree');
    await until(() => abandoned.ended);
    t.equal((await two.ask({})).code, '2.05', 'a device displaces its own first');
    const four = await connect('Cfour');
    await until(() => three.ended);
    const five = await connect('Cfive');
    await until(() => two.ended);
    for (const device of [observer, four, five]) t.equal((await device.ask({})).code, '2.05');
  }
});

t.test("one device's abandoned connections go before another's only one", needsAddon, async (t) => {
  const { connect } = await start(t, { limits: { connections: 3 } });
  const [quiet, abandoned] = [await connect('Cone'), await connect('Ctwo'), await connect('Ctwo')];
  const newcomer = await connect('Cthree');
  await until(() => abandoned.ended);
  for (const device of [quiet, newcomer]) t.equal((await device.ask({})).code, '2.05');
});

t.test('a session resumes without its key, until the credential changes', needsAddon, async (t) => {
  const { connect, calls, authenticator } = await start(t);
  const resumes = async (id, resume) => {
    const types = [];
    const device = await connect(id, { resume, passes: (bytes) => types.push(handshakeType(bytes)) });
    return device.established && (await device.ask({})).code === '2.05' && !types.includes(16);
  };
  const [one, two] = [(await connect('Cone')).save(), (await connect('Ctwo')).save()];
  t.ok(await resumes('Cthree', one));
  t.match(
    calls.at(-1).peer,
    { identity: /Cone$/ },
    'as the device that made the session, whatever it now claims',
  );

  authenticator.set('Cone', 'a new key');
  const rotated = await connect('Cone', { resume: one, key: 'a new key' });
  t.not(rotated.save().id, one.id, 'after a rotation it gets a full handshake');
  const latest = rotated.save();
  authenticator.remove('Cone');
  t.match(await connect('Cone', { resume: latest, key: 'a new key' }), { established: false });

  const three = (await connect('Cthree')).save();
  for (let i = 0; i < MAX_SESSIONS_PER_IDENTITY; i++) await connect('Cthree');
  t.strictSame([await resumes('Cthree', three), await resumes('Ctwo', two)], [false, true]);

  const removeOnServerHello = (bytes) => (handshakeType(bytes) === 2 && authenticator.remove('Ctwo')) || true;
  const overtaken = await connect('Ctwo', { resume: two, passes: removeOnServerHello });
  await t.resolves(
    until(() => overtaken.ended),
    'a removal during the handshake also counts',
  );
  const elsewhere = await start(t);
  t.not((await elsewhere.connect('Ctwo', { resume: two })).save().id, two.id, 'no other gateway knows it');
});

t.test('a resumption survives the loss of its last flight', needsAddon, async (t) => {
  const { connect } = await start(t);
  const resume = (await connect('Cone')).save();
  let lost = false;
  const passes = (bytes, way) => lost || !(lost = way === 'out' && bytes[0] === 20);
  const device = await connect('Cone', { resume, passes });
  device.send(datagram());
  t.strictSame([lost, (await device.next()).code, device.save().id], [true, '2.05', resume.id]);
});

t.test('a connection follows its device to another port', needsAddon, async (t) => {
  const { watcher, announce } = changes();
  let state = 0;
  const answer = ({ rqi }) => ({ rsc: Status.ok, rqi, pc: { state } });
  const { connect, calls, dtlsPort, ended } = await start(t, { watcher, answer });
  const sent = [];
  const two = await connect('Ctwo');
  const one = await connect('Cone', { passes: (bytes, way) => way === 'in' || sent.push(bytes) });
  await one.ask({ options: { Observe: 0 } });
  one.moveTo(await openSocket(t));
  t.equal((await one.ask({})).code, '2.05', 'with no handshake');

  const stranger = await openSocket(t);
  stranger.on('message', () => t.fail('a replay was answered'));
  for (const bytes of sent.filter(([type]) => type === 23)) stranger.send(bytes, dtlsPort, '127.0.0.1');
  await two.ask({});
  state++;
  announce();
  const notification = await one.next();
  t.strictSame(notification.json(), { state: 1 }, 'its observation follows, and a replay moves nothing');
  one.confirm(notification);

  const reused = two.socket;
  two.moveTo(await openSocket(t));
  one.moveTo(reused);
  for (const device of [one, two]) await device.ask({});
  t.match(
    calls.slice(-2),
    [{ peer: { identity: /Cone$/ } }, { peer: { identity: /Ctwo$/ } }],
    "also to another's old port",
  );
  t.strictSame(ended(), []);
});

t.test('only a wrong key is reported as one, and once for each handshake', needsAddon, async (t) => {
  const refusals = [];
  const { connect, begin, dtlsPort } = await start(t, { onRefusedConnection: (it) => refusals.push(it) });
  let last;
  const wrong = await begin('Cone', {
    key: 'a guess',
    passes: (bytes, way) => way === 'in' || (last = bytes),
  });
  await until(() => refusals.length > 0);
  wrong.socket.send(last, dtlsPort, '127.0.0.1');
  await connect('Ctwo', { resume: (await connect('Ctwo')).save() });
  t.strictSame(refusals, [
    { via: 'coap', address: '127.0.0.1', name: 'Cone', cause: 'the pre-shared key is wrong' },
  ]);
});

t.test('stalled handshakes give way, and idle connections end', needsAddon, async (t) => {
  mock.timers.enable({ apis: ['setInterval'] });
  const { begin, connect, ended } = await start(t, { limits: { includeLoopback: true } });
  let stalled = 0;
  const passes = (bytes) => handshakeType(bytes) !== 16 || !++stalled;
  for (let i = 0; i < 16; i++) await begin('Cone', { passes });
  await until(() => stalled === 16);
  const [idle, active] = [await connect('Cone'), await connect('Ctwo')];
  t.strictSame(ended(), ['too many handshakes']);
  for (let minutes = 0; minutes < 16; minutes++) {
    mock.timers.tick(60_000);
    await active.ask({});
  }
  await until(() => idle.ended);
  t.strictSame(ended().slice(1), [...Array(15).fill('the handshake timed out'), 'it was idle']);
});

t.test('the addon refuses wrong arguments', needsAddon, async (t) => {
  const { create, receive, listen } = loadAddon();
  const bytes = Buffer.alloc(512);
  for (const call of [
    () => receive(),
    () => receive({}, bytes, bytes),
    () => receive(create(), 'x', bytes),
  ]) {
    t.throws(call, TypeError);
  }
  t.throws(() => listen(create(), bytes, bytes, bytes), TypeError);
});
