// What a batch carries is held to the limits and the credential that would bind it if it came by itself.
import { pack } from '../../src/network/batching/batch-format.js';
import { RequestReceiver } from '../../src/network/batching/request-receiver.js';
import { parseJsonContent } from '../../src/protocol/codecs/content/encoded.js';
import { runSite } from '../admin/support.js';
import { scratch, until } from '../support/gateway.js';
import { ALL, Operation, ResourceType, Status } from '../support/names.js';
import { box, cloudSettings, credentialFor, registerCse } from './support.js';
import t from '../support/tap.js';

const HELLO = { version: 1, store: 's', boot: 'b', time: 0, payloadBytes: 65536, status: {} };

async function greeted(t) {
  const settings = cloudSettings({ dataDir: scratch() });
  const security = { identity: '/mn-1', secret: await credentialFor('/mn-1', settings) };
  const cloud = await runSite(t, settings);
  const gateway = cloud.as('/mn-1', { serialization: 'cbor', security });
  await registerCse({ as: () => gateway }, '/mn-1');
  await box(cloud.admin, 'inbox', [{ acor: ['/mn-1'], acop: ALL }]);
  const update = (pc) => gateway.send({ op: Operation.update, to: 'cloud/mn-1/postern-sync', pc });
  const { session } = (await update({ 'pst:hello': HELLO })).body;
  const send = (items) => update({ 'pst:batch': [session, 1, pack('requests', [20_000, items], 1 << 20)] });
  const stored = async () => (await cloud.admin.retrieve('cloud/inbox')).body.cni;
  return { cloud, send, stored };
}

const post = (con) => ({
  op: Operation.create,
  to: 'cloud/inbox',
  fr: '/mn-1',
  rqi: 'r',
  ty: ResourceType.contentInstance,
  pc: { 'm2m:cin': { con } },
});

t.test('content in a batch is held to the nesting limit, also where it is kept as bytes', async (t) => {
  const { send, stored } = await greeted(t);
  const nested = (levels, text) => parseJsonContent('['.repeat(levels) + text + ']'.repeat(levels));
  const contents = [nested(31, '1'), nested(31, '1.0'), nested(30, '1'), nested(30, '1.0')];
  const { body } = await send(contents.map((con, index) => [String(index), null, post(con)]));
  t.match(body[1], [[Status.badRequest, /nested/], Status.badRequest, Status.created, Status.created]);
  t.equal(await stored(), 2);
});

t.test('a request that waits in a batch ends with the credential that sent it', async (t) => {
  const { cloud, send, stored } = await greeted(t);
  const answered = send([
    ['first', null, post(1)],
    ['wait', 'first', { ...post(2), oet: 2000 }],
    ['last', 'wait', post(3)],
  ]).catch(() => undefined);
  await until(stored, 'the first request');
  await cloud.control('credential.rotate', { id: '/mn-1' });
  await answered;
  // It ends after the wait in the batch, and its write comes after any that the batch made.
  await cloud.admin.make('cloud/inbox', 'cin', { con: 'marker' }, { oet: 2500 });
  t.equal(await stored(), 2);
});

t.test("repeats that wait for their first attempt count against the gateway's share", async (t) => {
  let finish;
  const receiver = new RequestReceiver({ handle: () => new Promise((resolve) => (finish = resolve)) });
  const context = { call: {}, gateway: '/mn-1', limits: { nesting: 32 }, hasLapsed: () => false };
  const send = async () =>
    (await receiver.receive([20_000, [['a', null, post('x'.repeat(1 << 20))]]], context)).answer;
  const answers = Array.from({ length: 6 }, send);
  await until(() => finish, 'the first attempt');
  finish({ rsc: Status.created });
  t.same((await Promise.all(answers)).flat(), [
    ...Array(4).fill(Status.created),
    ...Array(2).fill(Status.requestTimeout),
  ]);
  t.same(await send(), [Status.created], 'the outcome is remembered');
});
