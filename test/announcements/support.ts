// A gateway and its IN-CSE on either side of a link that can fail, and what a test does to each.
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { callControl } from '../../src/admin/control-client.js';
import { cloudSettings, gatewaySettings } from '../network/support.js';
import { runGateway, scratch, until } from '../support/gateway.js';
import { ResultContent, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';

export const PLANT = 'gateway/plant';

export const statusOf = ({ settings }) => callControl(settings.dataDir, 'status');

/** Waits until nothing waits to be sent. After a start, that includes what only the comparison finds. */
export function drained(gateway, timeoutMs?) {
  const isEmpty = async () => {
    const { outbox, uplink } = await statusOf(gateway);
    return uplink.state === 'up' && uplink.synchronized && outbox.backlog === 0;
  };
  return until(isEmpty, 'an empty backlog', timeoutMs);
}

/** The instances of a copy, oldest first. None if there is no copy. */
export async function instancesAt(cloud, copy) {
  const { body } = await cloud.admin.retrieve(copy, { rcn: ResultContent.attributesAndChildren });
  return body['m2m:cinA'] ?? body['m2m:tsiA'] ?? [];
}

export async function contentsAt(cloud, copy) {
  return (await instancesAt(cloud, copy)).map(({ con }) => con);
}

/** The store's files as a power cut would leave them now. At most one commit can run meanwhile, and that overwrites nothing. */
export function imageOf({ settings }) {
  const file = join(settings.dataDir, 'data.mdb');
  for (;;) {
    const image = readFileSync(file);
    if (image.length === statSync(file).size)
      return { 'data.mdb': image, 'journal.wal': readFileSync(join(settings.dataDir, 'journal.wal')) };
  }
}

/**
 * Stands before an IN-CSE on HTTP. `onRequest` may delay each request. `onAnswer` gets each request and its answer,
 * which it may delay or change. With `isStandard` it answers for batches as a CSE that knows only the standard would.
 */
async function startFront(t, target, isStandard, { onRequest, onAnswer }) {
  const server = createServer(async (incoming, outgoing) => {
    const { method, url, headers } = incoming;
    if (isStandard && url.includes('postern-sync'))
      return void outgoing
        .writeHead(404, { 'X-M2M-RSC': Status.notFound, 'X-M2M-RI': headers['x-m2m-ri'] })
        .end();
    await onRequest?.(incoming);
    const passOn = async (received) => {
      const answer = { status: received.statusCode, headers: received.headers, body: await buffer(received) };
      await onAnswer?.(incoming, answer);
      outgoing.writeHead(answer.status, { ...answer.headers, connection: 'keep-alive' }).end(answer.body);
    };
    const onward = request(new URL(url, target()), { method, headers, agent: false }, (received) => {
      passOn(received).catch(() => outgoing.destroy());
    });
    incoming.pipe(onward.on('error', () => outgoing.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/**
 * The gateway replicates all below `PLANT`, an AE of `Cplant`. `via` is a scheme, or `standard` for HTTP to an IN-CSE
 * that takes no batches. `restart` starts one end again: on an image of its store, on `null` for none, or as it is.
 * `onRequest` and `onAnswer` are for `http` and `standard`, as in `startFront`.
 */
export async function startPair(
  t,
  { via = 'mqtt', cloud = {}, gateway = {}, times = {}, onRequest = null, onAnswer = null } = {},
) {
  const pair = { cloud: await runGateway(t, cloudSettings(cloud), { time: times.cloud }) };
  const front =
    (via === 'standard' || onRequest || onAnswer) &&
    (await startFront(t, () => pair.cloud.url('http'), via === 'standard', { onRequest, onAnswer }));
  pair.link = await startProxy(t, front || pair.cloud.url(via));
  const upstream = { replicate: [`${PLANT}/*`], checkInterval: 1, ...gateway.upstream };
  const settings = gatewaySettings('/mn-1', pair.link.url, {
    coap: false,
    mqtt: false,
    ...gateway,
    upstream,
  });
  pair.gateway = await runGateway(t, settings, { time: times.gateway });
  pair.plant = () => pair.gateway.as('Cplant');
  pair.container = (rn, attributes) => pair.plant().make(PLANT, 'cnt', { rn, ...attributes });
  pair.post = async ({ ri }, ...values) => {
    for (const con of values) await pair.plant().make(ri, 'cin', { con });
  };
  pair.restart = async (end, image, overrides) => {
    await pair[end].close();
    const dataDir = image === undefined ? pair[end].settings.dataDir : scratch();
    for (const [name, bytes] of Object.entries(image ?? {})) writeFileSync(join(dataDir, name), bytes);
    pair[end] = await runGateway(t, { ...pair[end].settings, dataDir, ...overrides }, { time: times[end] });
    if (end === 'cloud' && !front) pair.link.retarget(pair.cloud.url(via));
  };
  await pair.plant().register('plant');
  await drained(pair.gateway);
  return pair;
}
