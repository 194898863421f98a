// Clients that write their own bytes, as the sketches on small boards do.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { connectAsync } from 'mqtt';
import { originator, runGateway, until } from '../support/gateway.js';

export function runDialect(t, dialect, overrides = {}) {
  const compatibility = { dialect, ...overrides.compatibility };
  return runGateway(t, { log: { level: 'silent' }, ...overrides, compatibility });
}

/** An originator whose primitives go over MQTT as they are written. `answer` replies to a notification. */
export async function mqttDevice(t, gateway, from, answer = () => undefined) {
  const client = await connectAsync(gateway.url('mqtt').href, { reconnectPeriod: 0 });
  t.teardown(() => client.endAsync(true));
  const [responses, notifications] = [[], []];
  client.on('message', (topic, payload) => {
    const primitive = JSON.parse(payload);
    if (topic.includes('resp/')) return responses.shift()?.(primitive);
    notifications.push(primitive.pc['m2m:sgn']);
    const response = answer(primitive);
    if (response) client.publish(topic.replace('/req/', '/resp/'), JSON.stringify(response));
  });
  await client.subscribeAsync([`/oneM2M/resp/${from}/+/#`, `/oneM2M/reg_resp/${from}/+/#`]);
  const transmit = (request, kind = 'req') =>
    new Promise((resolve) => {
      responses.push(resolve);
      client.publish(`/oneM2M/${kind}/${from}/mn-1/json`, JSON.stringify(request), { qos: 1 });
    });
  return {
    ...originator(from, transmit),
    transmit,
    notifications,
    listen: (prefix = '') => client.subscribeAsync(`${prefix}/oneM2M/req/+/${from}/#`),
    hears: (con) => until(() => notifications.find(({ nev }) => nev?.rep['m2m:cin']?.con === con), con),
  };
}

/** A server that answers each notification with `reply(socket)`. `heard` is the text of each request. */
export async function sketchServer(t, reply) {
  const [heard, sockets] = [[], []];
  const server = createServer((socket) => {
    let text = '';
    sockets.push(socket.on('error', () => {}));
    socket.on('data', (chunk) => {
      if (!(text += chunk).endsWith('}}')) return;
      heard.push(text);
      text = '';
      reply(socket);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  return { heard, url: `http://127.0.0.1:${server.address().port}` };
}
