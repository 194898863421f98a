import { spawnGateway, until } from '../support/gateway.js';
import { EventType, ResourceType, ResultContent, Status } from '../support/names.js';
import { coapReceiver, httpReceiver, site } from './support.js';
import t from '../support/tap.js';

const INSTANCES = { enc: { net: [EventType.childCreated], chty: [ResourceType.contentInstance] } };

t.test('across kill -9, each acknowledged write is notified in order, under one request ID', async (t) => {
  let gateway = await spawnGateway(t);
  const { owner, path, watch } = await site(gateway);
  const [away, present, batched] = [await httpReceiver(t), await coapReceiver(t), await httpReceiver(t)];
  await watch([away.url, present.url], INSTANCES);
  const batch = await watch(batched.url, { ...INSTANCES, bn: { dur: 'PT1H' } });
  away.answer = 'hang up';

  const acknowledged = [];
  let next = 0;
  for (const goal of [15, 30]) {
    const writer = gateway.as(owner.from);
    const writing = (async () => {
      for (;;) acknowledged.push((await writer.make(path, 'cin', { con: next++ })).con);
    })().catch(() => {});
    await until(() => acknowledged.length >= goal && away.failed.length + away.arrivals.length > 1);
    await gateway.kill();
    await writing;
    away.answer = Status.ok;
    gateway = await spawnGateway(t, gateway.settings);
  }
  const again = gateway.as(owner.from);
  await again.make(path, 'cin', { con: 'end' });
  await again.delete(batch.ri);
  const stored = (
    await again.retrieve(path, { rcn: ResultContent.children, fc: { ty: [ResourceType.contentInstance] } })
  ).body['m2m:cin'].map(({ con }) => con);
  t.same(
    acknowledged.filter((con) => !stored.includes(con)),
    [],
  );

  for (const receiver of [away, present, batched]) {
    await receiver.hears('end');
    t.same([...new Set(receiver.contents())], stored, 'exactly what was stored, in order');
  }
  for (const attempts of [[...away.failed, ...away.arrivals.slice(1)], present.arrivals.slice(1)]) {
    const pairs = new Set(attempts.map(({ rqi, pc }) => rqi + JSON.stringify(pc)));
    t.same([pairs.size, new Set(attempts.map(({ rqi }) => rqi)).size], [stored.length, stored.length]);
  }
});

t.test('a batch keeps its appointment across kill -9', async (t) => {
  const gateway = await spawnGateway(t);
  const { watch, write } = await site(gateway);
  const receiver = await httpReceiver(t);
  await watch(receiver.url, { bn: { dur: 'PT1S' } });
  await write('a');
  await gateway.kill();
  await spawnGateway(t, gateway.settings);
  await receiver.hears('a');
  t.ok(receiver.arrivals[1].pc['m2m:agn']);
});
