// Stored sessions and retained messages, in front of the real core and its store.
import { readFile } from 'node:fs/promises';
import { RetainedMessages } from '../../../bindings/mqtt/broker/retained.js';
import { SavedState } from '../../../bindings/mqtt/broker/saved-state.js';
import { SESSION_LIMITS } from '../../../bindings/mqtt/broker/sessions.js';
import { callControl } from '../../../src/admin/control-client.js';
import { Credentials } from '../../../src/authentication/credentials.js';
import { home } from '../../support/binding.js';
import { runGateway, spawnGateway } from '../../support/gateway.js';
import { gateway, RawClient, until } from './support.js';
import t from '../../support/tap.js';

const silent = { debug() {}, info() {}, warn() {}, error() {} };
const stored = (clientId, more) => ({ clientId, clean: false, ...more });
const summary = (messages) => messages.map(({ topic, payload, qos }) => `${topic} ${payload} q${qos}`);

async function subscribe(client, subscriptions) {
  const list = Object.entries(subscriptions).map(([topic, qos]) => ({ topic, qos }));
  client.write({ cmd: 'subscribe', messageId: 500, subscriptions: list });
  return (await client.next('suback')).granted;
}

async function publishAtQos2(client, topic, value, fields) {
  const packet = client.packet(topic, value, { qos: 2, ...fields });
  client.write(packet);
  await client.next('pubrec');
  client.write({ cmd: 'pubrel', messageId: packet.messageId });
  await client.next('pubcomp');
}

/** Waits for `count` messages, and then for any more. */
async function heard(client, count) {
  await until(() => client.packets.filter(({ cmd }) => cmd === 'publish').length >= count);
  return summary(await client.heard());
}

async function restartable(t) {
  let site = await runGateway(t, { admin: {}, coap: false, http: false });
  return {
    join: (options) => RawClient.join(t, Number(site.url('mqtt').port), options),
    control: (command, input) => callControl(site.settings.dataDir, command, input),
    restart: async (whileDown) => {
      await site.close();
      await whileDown?.(new Credentials(site.settings.dataDir, home, silent));
      site = await runGateway(t, site.settings);
    },
  };
}

t.test('a message goes at the granted QoS, whether live, stored or retained', async (t) => {
  const { join } = await gateway(t);
  const source = await join();
  await publishAtQos2(source, 'kept/a', 0, { retain: true });
  const [low, middle, mixed] = [await join(), await join(stored('middle')), await join(stored('mixed'))];
  t.same(await subscribe(low, { 'kept/#': 0, 'news/#': 0 }), [0, 0]);
  t.same(await subscribe(middle, { 'kept/+': 1, 'news/+': 1 }), [1, 1]);
  t.same(await subscribe(mixed, { 'news/a': 0, 'news/#': 1 }), [0, 1]);
  await publishAtQos2(source, 'news/a', 1);
  t.same(await heard(low, 2), ['kept/a 0 q0', 'news/a 1 q0']);
  t.same(await heard(middle, 2), ['kept/a 0 q1', 'news/a 1 q1']);
  t.same(await heard(mixed, 1), ['news/a 1 q1'], 'the highest, where subscriptions overlap');
  for (const client of [middle, mixed]) await client.leave();
  await publishAtQos2(source, 'news/a', 2);
  for (const id of ['middle', 'mixed']) t.same(await heard(await join(stored(id)), 1), ['news/a 2 q1']);
});

t.test('Session Present tells whether there was a session, with or without subscriptions', async (t) => {
  const { join, logs } = await gateway(t);
  const present = [];
  for (const clean of [false, false, true, false, false]) {
    const client = await join({ clientId: 'sensor', clean });
    present.push(client.connack.sessionPresent);
    await client.leave();
  }
  t.same(present, [false, true, false, false, true]);
  t.same(
    logs.filter(({ level }) => level === 'warn'),
    [],
  );
});

t.test('sessions, their messages and retained messages survive a restart', async (t) => {
  const { join, restart } = await restartable(t);
  const [display, source] = [await join(stored('display')), await join(stored('source'))];
  await subscribe(display, { 'news/#': 1, gone: 1 });
  display.write({ cmd: 'unsubscribe', messageId: 9, unsubscriptions: ['gone'] });
  await source.publish('news/a', 1);
  await heard(display, 1);
  display.acknowledges = false;
  await source.publish('news/a', 2);
  const { messageId } = await display.message();
  await display.leave();
  await source.publish('news/a', 3);
  const halfDone = source.packet('news/a', 4, { qos: 2 });
  source.write(halfDone);
  await source.next('pubrec');
  for (const [topic, value] of [
    ['state/a', 5],
    ['state/b', 6],
    ['state/a', 7],
    ['state/b', Buffer.alloc(0)],
  ]) {
    await source.publish(topic, value, { retain: true });
  }
  await (await join(stored('cleaned'))).leave();
  await (await join({ clientId: 'cleaned' })).leave();

  await restart();
  const again = await join(stored('source'));
  t.match(again.connack, { sessionPresent: true });
  again.write({ ...halfDone, dup: true });
  await again.next('pubrec');
  for (const topic of ['gone', 'news/b']) await again.publish(topic, 8);
  await again.heard();
  await restart();
  const back = await join(stored('display'));
  t.match(await back.message(), { value: 2, dup: true, messageId });
  t.same(await heard(back, 3), ['news/a 3 q1', 'news/a 4 q1', 'news/b 8 q1'], 'each once, in order');
  t.match((await join(stored('cleaned'))).connack, { sessionPresent: false });
  await back.subscribe('state/#');
  t.same(await heard(back, 1), ['state/a 7 q1']);
  await restart();
  t.same(await (await join(stored('display'))).heard(), [], 'and what was acknowledged stays so');
});

t.test('they survive kill -9 too, once they are written', async (t) => {
  const site = await spawnGateway(t, { coap: false, http: false });
  const client = await RawClient.join(t, Number(site.url('mqtt').port), stored('display'));
  await client.publish('state/a', 'worth keeping', { retain: true });
  await until(async () => (await readFile(`${site.settings.dataDir}/journal.wal`)).includes('worth keeping'));
  // Writes are in order, so this one follows the commit of that.
  await site.as('Cpump', { via: 'mqtt' }).register('pump');
  await site.kill();
  const back = await RawClient.join(
    t,
    Number((await runGateway(t, site.settings)).url('mqtt').port),
    stored('display'),
  );
  t.match(back.connack, { sessionPresent: true });
  await back.subscribe('state/#');
  t.match(await back.message(), { value: 'worth keeping', retain: true });
});

t.test('nothing that is kept outlasts its credential, changed while running or while down', async (t) => {
  const { join, restart, control } = await restartable(t);
  const ids = ['Ckept', 'Cearly', 'Crotated', 'Cremoved', 'Cblocked', 'Clate'];
  const secrets = {};
  const login = (id) => join(stored('same', { username: id, password: Buffer.from(secrets[id]) }));
  for (const id of [...ids, 'CAdmin']) secrets[id] = (await control('credential.add', { id })).secret;
  const anonymous = await join(stored('same'));
  for (const id of [...ids, 'Cclaimed']) {
    const client = id in secrets ? await login(id) : anonymous;
    await client.subscribe(`${id}/#`);
    client.acknowledges = false;
    await client.publish(`${id}/state`, 1, { retain: true });
    await client.message();
  }
  secrets.Cearly = (await control('credential.rotate', { id: 'Cearly' })).secret;
  await restart(async (credentials) => {
    secrets.Crotated = (await credentials.rotate('Crotated', { keepSubscriptions: true })).secret;
    await credentials.remove('Cremoved');
    await credentials.add('Cclaimed');
  });
  secrets.Cremoved = (await control('credential.add', { id: 'Cremoved' })).secret;
  secrets.Clate = (await control('credential.rotate', { id: 'Clate' })).secret;
  await control('device.block', { id: 'Cblocked' });
  await control('device.unblock', { id: 'Cblocked' });

  for (const id of ids) {
    const client = await login(id);
    const kept = id === 'Ckept';
    t.same(
      [client.connack.sessionPresent, await heard(client, +kept)],
      [kept, kept ? ['Ckept/state 1 q1'] : []],
      id,
    );
  }
  t.same(
    await (await join(stored('same'))).heard(),
    [],
    'an anonymous session loses what is no longer for it',
  );
  const admin = await login('CAdmin');
  await admin.subscribe('#');
  t.same(await heard(admin, 1), ['Ckept/state 1 q1']);
});

t.test('what is saved is bounded, and a failed write is made up for', async (t) => {
  const records = new Map([[1, { kind: 'from a later version' }]]);
  let failures = 1;
  const brokerStorage = {
    isEmpty: () => records.size === 0,
    entries: () => [...records].map(([key, value]) => ({ key, value })),
    credentialDigestOf: () => '',
    async write(changes) {
      if (failures-- > 0) throw new Error('the disk is full');
      for (const { key, value } of changes) {
        if (value) records.set(key, value);
        else records.delete(key);
      }
    },
  };
  const { join, binding, logs } = await gateway(t, { brokerStorage });
  const [away, source] = [await join(stored('away')), await join()];
  await away.subscribe('news');
  await away.leave();
  await until(() => logs.some(({ message }) => /cannot save/.test(message)));
  source.write(
    ...Array.from({ length: SESSION_LIMITS.queuedMessages + 50 }, (_, n) => source.packet('news', n)),
  );
  await source.heard();
  await binding.close();
  t.same(
    [...records.values()].map(({ kind }) => kind),
    ['session', ...Array(SESSION_LIMITS.queuedMessages).fill('queued')],
  );
});

t.test('many new credentials cost one check of each retained message', async (t) => {
  const checked = [];
  const authorizer = { mayPublish: (topic) => (checked.push(topic), topic !== 'C7/state') };
  const retained = new RetainedMessages(authorizer, new SavedState());
  const retain = (topic, peer) => retained.set({ topic, payload: Buffer.from('on'), qos: 0 }, peer);
  retain('C7/state', { address: '192.0.2.1' });
  retain('lamp/state', { address: '192.0.2.1' });
  retain('door/state', { identity: '//example.org/mn-1/C3' });
  for (let count = 0; count < 1000; count++) retained.revoke(`//example.org/mn-1/C${count}`);
  await Promise.resolve();
  t.same(checked, ['C7/state', 'lamp/state']);
  t.same(
    retained.matching(['#']).map(({ topic }) => topic),
    ['lamp/state'],
  );
});
