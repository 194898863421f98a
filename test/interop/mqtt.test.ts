// Debian's Mosquitto: its clients against the embedded broker, and its broker with the settings that we ship.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createMqttClient } from '../../bindings/mqtt/client.js';
import { create, freePort, gateway, PATIENT, RawClient, retrieve, until } from '../bindings/mqtt/support.js';
import { home, limits } from '../support/binding.js';
import { testAuthority } from '../support/certificates.js';
import { ALL, originator, runGateway } from '../support/gateway.js';
import { EventType, Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const run = promisify(execFile);
const shipped = (name) => readFileSync(new URL(`../../../config/${name}`, import.meta.url), 'utf8');
// Debian installs the broker outside an ordinary user's path.
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
const passwordOf = (user) => `secret of ${user}`;

async function roundTrip(port, id, request, options = []) {
  const topics = ['-t', `/oneM2M/req/${id}/mn-1/json`, '-e', `/oneM2M/resp/${id}/mn-1/json`];
  const common = ['-h', '127.0.0.1', '-p', String(port), '-V', '311', '-q', '1', '-W', '20'];
  const { stdout } = await run('mosquitto_rr', [
    ...common,
    ...topics,
    '-m',
    JSON.stringify(request),
    ...options,
  ]);
  return JSON.parse(stdout);
}

async function mosquitto(t, edit = (settings) => settings) {
  const [directory, port] = [
    t.testdir({ 'postern.acl': shipped('mosquitto.acl'), 'postern.passwd': '' }),
    await freePort(),
  ];
  for (const user of ['mn-1', 'Cpump', 'Cdoor'])
    await run('mosquitto_passwd', ['-b', join(directory, 'postern.passwd'), user, passwordOf(user)]);
  const settings = shipped('mosquitto.conf')
    .replaceAll('/etc/mosquitto', directory)
    .replace('listener 1883', `listener ${port}`);
  const file = join(directory, 'mosquitto.conf');
  writeFileSync(file, `user ${userInfo().username}\n${edit(settings)}`);
  let broker;
  const accepts = () => {
    const socket = connect(port, '127.0.0.1');
    return once(socket, 'connect').then(
      () => socket.destroy(),
      () => false,
    );
  };
  const start = () => {
    broker = spawn('mosquitto', ['-c', file], { env, stdio: 'ignore' });
    return until(accepts);
  };
  const stop = () => broker?.kill('SIGKILL') && once(broker, 'exit');
  t.teardown(stop);
  const login = (username, more = {}) =>
    RawClient.join(t, port, { username, password: Buffer.from(passwordOf(username)), ...more });
  return { port, url: `mqtt://127.0.0.1:${port}`, start, stop, login };
}

async function gatewayOn(t, { url }, settings = {}) {
  const site = await gateway(t, {}, { url, username: 'mn-1', password: passwordOf('mn-1'), ...settings });
  const connected = (times) => until(() => site.logs.filter(({ level }) => level === 'info').length >= times);
  return { ...site, connected };
}

t.test('mosquitto_rr reaches the embedded broker: plain, by password, key and certificate', async (t) => {
  const pki = await testAuthority();
  const directory = t.testdir(await pki.client('Cdoor'));
  const { binding, port, enrol, calls } = await gateway(t, { certificates: pki.server }, { tlsPort: 0 });
  const tlsPort = new URL(binding.urls[1]).port;
  enrol('Cdoor');
  t.match(await roundTrip(port, 'Cpump', create('plain', 21)), {
    rsc: Status.ok,
    pc: { 'm2m:cin': { con: 21 } },
  });
  t.equal(calls.pop().peer.identity, undefined);
  const password = ['-u', 'Cdoor', '-P', passwordOf('Cdoor')];
  const authority = ['--cafile', join(directory, 'ca')];
  for (const [at, options] of [
    [port, password],
    [tlsPort, [...authority, ...password]],
    [tlsPort, [...authority, '--cert', join(directory, 'cert'), '--key', join(directory, 'key')]],
    [tlsPort, ['--psk-identity', 'Cdoor', '--psk', Buffer.from(passwordOf('Cdoor')).toString('hex')]],
  ]) {
    t.match(await roundTrip(at, 'Cdoor', retrieve('proved'), options), { rsc: Status.ok });
    t.equal(calls.pop().peer.identity, '//example.org/mn-1/Cdoor');
  }
});

/** The pump stores a reading that the door may not read, until the pump's policy says so. */
async function shareReading(t, as) {
  const [pump, door] = [as('Cpump'), as('Cdoor')];
  await pump.register('pump');
  await door.register('door');
  const own = { acor: ['Cpump'], acop: ALL };
  const policy = await pump.policy('gateway/pump', [own]);
  await pump.make('gateway/pump', 'cnt', { rn: 'flow', acpi: [policy.ri] });
  await pump.make('gateway/pump/flow', 'cin', { con: '21.5' });
  t.match(await door.retrieve('gateway/pump/flow/la'), { rsc: Status.noPrivilege });
  await pump.update(policy.ri, 'acp', { pv: { acr: [own, { acor: ['Cdoor'], acop: Privilege.retrieve }] } });
  t.match(await door.retrieve('gateway/pump/flow/la'), { rsc: Status.ok, body: { con: '21.5' } });
  t.match(
    await door.retrieve('gateway/pump', { fr: 'Cpump' }),
    { rsc: Status.notAuthenticated },
    'From must fit the topic',
  );
}

t.test('mosquitto_rr drives a whole gateway on its embedded broker', async (t) => {
  const { port } = (await runGateway(t)).url('mqtt');
  await shareReading(t, (id) => originator(id, (request) => roundTrip(port, id, request)));
});

t.test('mosquitto_rr drives a whole gateway through Mosquitto, and is notified there', async (t) => {
  const broker = await mosquitto(t);
  await broker.start();
  const mqtt = {
    url: broker.url,
    username: 'mn-1',
    password: passwordOf('mn-1'),
    brokerProvesIdentities: true,
  };
  await runGateway(t, { mqtt, requireAuthentication: true });
  const probe = await broker.login('Cpump');
  await probe.subscribe('/oneM2M/resp/Cpump/+/#');
  await until(async () => {
    await probe.publish('/oneM2M/req/Cpump/mn-1/json', retrieve('ready'));
    return (await probe.heard()).length > 0;
  });
  await probe.leave();
  const login = (id) => ['-u', id, '-P', passwordOf(id)];
  const as = (id) => originator(id, (request) => roundTrip(broker.port, id, request, login(id)));
  await shareReading(t, as);

  // The shipped settings make the user name the client ID, so the door listens while the pump acts.
  const watch = (nu) =>
    as('Cdoor').create(
      'gateway/pump/flow',
      'sub',
      { nu, enc: { net: [EventType.childCreated] } },
      { ty: ResourceType.subscription },
    );
  await as('Cpump').policy(
    'gateway/pump',
    [{ acor: ['Cdoor', 'Cpump'], acop: Privilege.create | Privilege.retrieve }],
    { rn: 'open' },
  );
  await as('Cpump').update('gateway/pump/flow', 'cnt', { acpi: ['gateway/pump/open'] });
  t.match(await watch([`${broker.url}/Cpump/alarms`]), { rsc: Status.noPrivilege, cause: /somebody else's/ });
  t.match(await watch(['Cdoor', `${broker.url}/Cdoor/alarms`]), { rsc: Status.created });
  const door = await broker.login('Cdoor');
  await door.subscribe('/oneM2M/req/+/Cdoor/#', 'Cdoor/alarms');
  for (const con of ['a', 'b']) await as('Cpump').make('gateway/pump/flow', 'cin', { con });
  const heard = { '/oneM2M/req/mn-1/Cdoor/json': [], 'Cdoor/alarms': [] };
  for (let count = 0; count < 4; count++) {
    const { topic, value } = await door.message();
    heard[topic].push(value.pc['m2m:sgn'].nev.rep['m2m:cin'].con);
    if (topic.startsWith('/'))
      await door.publish('/oneM2M/resp/mn-1/Cdoor/json', { rsc: Status.ok, rqi: value.rqi });
  }
  t.same(Object.values(heard), [
    ['a', 'b'],
    ['a', 'b'],
  ]);
});

for (const protocolVersion of [4, 5]) {
  t.test(
    `the gateway works through Mosquitto at protocol level ${protocolVersion}, across a restart`,
    async (t) => {
      const broker = await mosquitto(t);
      const { binding, calls, connected } = await gatewayOn(t, broker, { protocolVersion });
      await t.rejects(
        binding.send('Cpump', create('early'), PATIENT),
        { status: Status.unreachable },
        'it starts without the broker',
      );
      const login = ['-u', 'Cpump', '-P', passwordOf('Cpump'), '-V', protocolVersion === 5 ? '5' : '311'];
      for (const times of [1, 2]) {
        await broker.start();
        await connected(times);
        t.match(await roundTrip(broker.port, 'Cpump', create('once'), login), {
          rsc: Status.ok,
          rqi: 'once',
        });
        const pump = await broker.login('Cpump');
        await pump.subscribe('/oneM2M/req/+/Cpump/#');
        const answer = binding.send('Cpump', create(`down-${times}`), PATIENT);
        await pump.publish('/oneM2M/resp/mn-1/Cpump/json', {
          rsc: Status.created,
          rqi: (await pump.message()).value.rqi,
        });
        t.match(await answer, { rsc: Status.created });
        await broker.stop();
      }
      const peer = {
        via: 'mqtt',
        address: undefined,
        identity: undefined,
        sender: 'Cpump',
        serialization: 'json',
      };
      t.same(calls, [{ request: create('once'), peer }], 'the repeat did not act, and nothing was proved');
    },
  );

  t.test(`held, retained and huge requests at protocol level ${protocolVersion}`, async (t) => {
    const broker = await mosquitto(t, (settings) =>
      settings.replace(/^(max_packet_size|retain_available) .*/gm, ''),
    );
    await broker.start();
    const pump = await broker.login('Cpump');
    await pump.subscribe('/oneM2M/resp/Cpump/+/#');
    await pump.publish('/oneM2M/req/Cpump/mn-1/json', create('retained'), { retain: true });
    const first = await gatewayOn(t, broker, { protocolVersion });
    await first.connected(1);
    await first.binding.close();
    await pump.publish('/oneM2M/req/Cpump/mn-1/json', Buffer.alloc(3 << 20));
    await pump.publish('/oneM2M/req/Cpump/mn-1/json', create('held'));
    const second = await gatewayOn(t, broker, { protocolVersion });
    t.match((await pump.message()).value, { rsc: Status.badRequest, pc: { 'm2m:dbg': /over the limit/ } });
    t.match((await pump.message()).value, { rsc: Status.ok, rqi: 'held' });
    await second.connected(1);
    t.match(await pump.ask('Cpump', retrieve('last')), { rqi: 'last' });
    t.same(
      [...first.calls, ...second.calls].map(({ request }) => request.rqi),
      ['held', 'last'],
    );
  });
}

t.test('with the shipped ACL, Mosquitto proves the ID in a topic', async (t) => {
  const broker = await mosquitto(t);
  await broker.start();
  const { binding, calls, connected } = await gatewayOn(t, broker, { brokerProvesIdentities: true });
  await connected(1);
  t.match((await RawClient.join(t, broker.port)).connack, { returnCode: 5 }, 'nobody is anonymous');
  const door = await broker.login('Cdoor', { clientId: 'door' });
  const pump = await broker.login('Cpump', { clientId: 'door' });
  await door.subscribe(
    '/oneM2M/req/+/Cdoor/#',
    '/oneM2M/resp/Cdoor/+/#',
    '/oneM2M/reg_resp/Cdoor/#',
    'Cdoor/#',
  );
  await pump.subscribe('#', '$share/all/#', '/oneM2M/resp/Cdoor/mn-1/json');
  const forged = [
    'req/Cdoor/mn-1',
    'req/mn-1:Cdoor/mn-1',
    'reg_req/Cdoor/mn-1',
    'req/mn-1/Cdoor',
    'req/Cpump/Cdoor',
  ];
  for (const middle of [...forged, 'resp/Cdoor/mn-1'])
    await pump.publish(`/oneM2M/${middle}/json`, create('forged', 1, { ty: ResourceType.ae }));
  t.match(await door.ask('Cdoor', retrieve('real')), { rqi: 'real' });
  await door.publish('/oneM2M/reg_req/Cdoor/mn-1/json', create('hello', 1, { ty: ResourceType.ae }));
  t.match((await door.message()).value, { rsc: Status.ok, rqi: 'hello' });
  t.same(
    calls.map(({ peer }) => peer.identity),
    ['//example.org/mn-1/Cdoor', '//example.org/mn-1/Cdoor'],
  );
  const answer = binding.send('Cdoor', create('down'), PATIENT);
  await door.message();
  await pump.publish('/oneM2M/resp/mn-1/Cdoor/json', { rsc: Status.badRequest, rqi: 'down' });
  await door.publish('/oneM2M/resp/mn-1/Cdoor/json', { rsc: Status.created, rqi: 'down' });
  t.match(await answer, { rsc: Status.created });
  await binding.send('Cdoor', create('alarm'), { ...PATIENT, topic: 'Cdoor/alarms' });
  t.match(await door.message(), { topic: 'Cdoor/alarms' });
  t.same(await pump.heard(), []);
  const client = createMqttClient(home, limits);
  t.teardown(() => client.close());
  const security = { identity: 'Cpump', secret: passwordOf('Cpump') };
  t.match(await client.send(new URL(broker.url), retrieve('cli'), { ...PATIENT, security }), {
    rsc: Status.ok,
  });
});
