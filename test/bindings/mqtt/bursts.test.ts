// Small packets that each cause much work, sent to a gateway with a heap that cannot hold that work at once.
import { spawnGateway } from '../../support/gateway.js';
import { Status } from '../../support/names.js';
import { RawClient, retrieve, until } from './support.js';
import t from '../../support/tap.js';

t.setTimeout(120_000);

async function smallGateway(t) {
  const env = { NODE_OPTIONS: '--max-old-space-size=96' };
  const site = await spawnGateway(t, { coap: false, http: false }, { env });
  const join = () => RawClient.join(t, Number(site.url('mqtt').port));
  const answer = async () =>
    (await (await join()).ask('CAdmin', retrieve('r', { to: '-', fr: 'CAdmin' })))?.rsc;
  return { join, answer, kill: site.kill };
}

t.test('a burst of messages for many subscriptions is delivered a little at a time', async (t) => {
  const { join, answer } = await smallGateway(t);
  const client = await join();
  const filters = Array.from({ length: 1024 }, (_, n) =>
    ['a', ...n.toString(2).padStart(10, '0').replaceAll('0', '+').split('')].join('/'),
  );
  await client.subscribe(...filters);
  const count = 700;
  client.write(...Array.from({ length: count }, (_, n) => client.packet(filters.at(-1), n, { qos: 0 })));
  t.equal(await answer(), Status.ok);
  await until(() => client.closed || client.packets.length >= count);
  t.same(
    client.packets.map(({ payload }) => Number(payload)),
    [...Array(count).keys()],
  );
});

t.test('a burst of subscriptions to many retained messages leaves the gateway running', async (t) => {
  const { join, answer, kill } = await smallGateway(t);
  const client = await join();
  client.write(...Array.from({ length: 3000 }, (_, n) => client.packet(`a/${n}`, 1, { retain: true })));
  await until(() => client.packets.splice(0).some(({ messageId }) => messageId === 3000));
  const subscriptions = [{ topic: 'a/#', qos: 0 }];
  let acknowledged = 0;
  client.write(
    ...Array.from({ length: 6000 }, (_, n) => ({ cmd: 'subscribe', messageId: n + 1, subscriptions })),
  );
  await until(() => {
    acknowledged += client.packets.splice(0).filter(({ cmd }) => cmd === 'suback').length;
    return client.closed || acknowledged === 6000;
  });
  client.socket.destroy();
  t.equal(await answer(), Status.ok);
  await kill();
});
