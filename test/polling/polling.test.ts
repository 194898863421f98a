import { randomUUID } from 'node:crypto';
import { callControl } from '../../src/admin/control-client.js';
import { runGateway, until } from '../support/gateway.js';
import { ALL, Operation, ResourceType, Status } from '../support/names.js';
import { site } from '../subscriptions/support.js';
import t from '../support/tap.js';

const PCH = { ty: ResourceType.pollingChannel };
const gateway = await runGateway(t);

async function device(on = gateway, attributes = {}) {
  const place = await site(on);
  const { owner, home } = place;
  await owner.make(home, 'pch', { rn: 'channel', ...attributes }, PCH);
  const pcu = `${home}/channel/pcu`;
  const answer = (rqi, more) =>
    owner.send({ op: Operation.notify, to: pcu, pc: { 'm2m:rsp': { rsc: Status.ok, rqi, ...more } } });
  return { ...place, pcu, answer };
}

/** Of two polls one ends the other, which shows that the survivor is open. */
async function openPoll({ owner, pcu }) {
  const polls = [owner.retrieve(pcu), owner.retrieve(pcu)];
  const ended = await Promise.race(polls.map((poll, index) => poll.then(({ rsc }) => ({ rsc, index }))));
  t.equal(ended.rsc, Status.requestTimeout);
  return { open: polls[1 - ended.index] };
}

t.test('a channel is for its own AE alone, whatever the policies say', async (t) => {
  const { owner, home, pcu } = await device();
  const policy = await owner.policy(home, [{ acor: ['all'], acop: ALL }]);
  await owner.update(home, 'ae', { acpi: [policy.ri] });
  const stranger = gateway.as('Cstranger');
  for (const other of [stranger, gateway.admin]) {
    t.equal((await other.retrieve(pcu)).rsc, Status.noPrivilege);
    t.equal((await other.send({ op: Operation.notify, to: pcu, pc: {} })).rsc, Status.noPrivilege);
    t.equal((await other.create(home, 'pch', {}, PCH)).rsc, Status.noPrivilege);
  }
  t.equal((await stranger.delete(`${home}/channel`)).rsc, Status.noPrivilege);
  t.equal((await owner.create(home, 'pch', {}, PCH)).rsc, Status.badRequest);
  t.equal((await owner.delete(pcu)).rsc, Status.operationNotAllowed);
  t.equal((await owner.retrieve(pcu, { rqet: 300 })).rsc, Status.requestTimeout);
});

t.test('notifications wait for a poll, in order, over each binding', async (t) => {
  const { owner, pcu, answer, watch, write } = await device();
  await watch(owner.from);
  await write('http', 'coap', 'mqtt');
  for (const via of ['http', 'coap', 'mqtt']) {
    const { body } = await gateway.as(owner.from, { via }).retrieve(pcu);
    t.match(body, {
      op: Operation.notify,
      fr: '/mn-1',
      pc: { 'm2m:sgn': { nev: { rep: { 'm2m:cin': { con: via } } } } },
    });
    t.equal((await answer('another')).rsc, Status.badRequest);
    t.equal((await answer(body.rqi)).rsc, Status.ok);
  }
});

t.test('a request gets its own response, even where two share an ID', async (t) => {
  const { owner, home, pcu, answer } = await device(gateway, { rqag: true });
  const asked = [1, 2].map((n) =>
    gateway.admin.send({ op: Operation.notify, to: home, rqi: 'same', pc: { n } }),
  );
  const polled = [];
  await until(async () => polled.push(...(await owner.retrieve(pcu)).pc['m2m:agrp']) === 2);
  for (const { rqi, pc } of polled) await answer(rqi, { pc });
  t.match(
    await Promise.all(asked),
    [1, 2].map((n) => ({ rsc: Status.ok, rqi: 'same', pc: { n } })),
  );
});

t.test('a notification that is polled but not answered comes again', async (t) => {
  const { owner, pcu, watch, write } = await device(await runGateway(t, { delivery: { timeout: 1 } }));
  await watch(owner.from);
  await write('a');
  const poll = async () => (await owner.retrieve(pcu, { rqet: 15_000 })).body;
  const first = await poll();
  t.type(first.rqi, 'string');
  t.same(await poll(), first);
});

t.test('a poll ends with its channel, and with the gateway', async (t) => {
  const first = await device();
  const { open } = await openPoll(first);
  await first.owner.delete(first.home);
  t.match(await open, { rsc: Status.unreachable, cause: /deleted/ });

  const brief = await runGateway(t);
  const second = await device(brief);
  // A client that outlives the gateway's handle.
  const retrieve = async (to) => {
    const headers = { 'X-M2M-Origin': second.owner.from, 'X-M2M-RI': randomUUID() };
    const response = await fetch(new URL(to, brief.url('http')), { headers });
    return { rsc: Number(response.headers.get('X-M2M-RSC')), cause: await response.text() };
  };
  const last = await openPoll({ pcu: second.pcu, owner: { retrieve } });
  await brief.close();
  t.match(await last.open, { rsc: Status.unreachable, cause: /stopping/ });
});

t.test('an open poll gets nothing once its credential has changed or it was blocked', async (t) => {
  for (const commands of [['credential.add'], ['device.block', 'device.unblock']]) {
    const { owner, home, pcu } = await device();
    const { open } = await openPoll({ owner, pcu });
    let security;
    for (const command of commands)
      security = await callControl(gateway.settings.dataDir, command, { id: owner.from });
    const asked = gateway.admin.send({ op: Operation.notify, to: home, pc: { n: 1 } });
    const { rsc } = await open;
    if (!t.equal(rsc, Status.noPrivilege, commands[0])) continue;
    const renewed = gateway.as(owner.from, { security: security?.secret && security });
    const { rqi, pc } = (await renewed.retrieve(pcu)).body;
    t.same(pc, { n: 1 }, 'the request waits for the next poll');
    await renewed.send({ op: Operation.notify, to: pcu, pc: { 'm2m:rsp': { rsc: Status.ok, rqi } } });
    t.equal((await asked).rsc, Status.ok);
  }
});
