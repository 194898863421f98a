import { AssertionError } from 'node:assert';
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkStore } from '../../src/admin/files/check.js';
import { inspect } from '../../src/admin/files/disk.js';
import { httpReceiver, SUB } from '../subscriptions/support.js';
import { launch } from '../support/cli.js';
import { seededRandom } from '../support/fuzz.js';
import { spawnGateway, until } from '../support/gateway.js';
import { EventType, ResourceType, Status } from '../support/names.js';
import { contentsOf, LONG, storeCheck, timeout, upTo } from './support.js';
import { limits, OWNER, policyChanges, readings, subtrees } from './workloads.js';
import t from '../support/tap.js';

const KILLS = LONG ? 200 : 5;
const CSE = '//example.org/mn-1';
t.setTimeout(timeout);

/** Runs the workloads, and kills the gateway `delay` after so many of their steps, or after `event`. */
async function killUnderLoad(gateway, workloads, { steps, event, delay }) {
  const progress = new EventEmitter();
  const moment = (event ?? once(progress, `${steps}`)).then(() => sleep(delay));
  let [done, killed] = [0, false];
  const work = async (workload) => {
    try {
      while (!killed) {
        await workload.step(gateway);
        progress.emit(`${++done}`);
      }
    } catch (error) {
      if (!killed || error instanceof AssertionError) throw error;
    }
  };
  const working = Promise.all(workloads.flatMap((each) => upTo(each.streams ?? 1).map(() => work(each))));
  await Promise.race([moment, working]);
  killed = true;
  await gateway.kill();
  // Or a CoAP request would be sent again, perhaps to the next gateway.
  await gateway.close();
  await working;
}

async function killWhileStarting({ config }, milliseconds) {
  const { child, ended } = launch(['start', '--config', config]);
  await sleep(milliseconds);
  child.kill('SIGKILL');
  await ended;
}

await t.test(`${KILLS} times kill -9 under load`, { timeout }, async (t) => {
  const [random, schedule] = [seededRandom(), seededRandom()];
  let deleting = () => {};
  const [log, ring, rare] = [readings('http'), readings('coap', 20), readings('mqtt')];
  const [policies, tickets, trees] = [policyChanges(), limits(random), subtrees(random, () => deleting())];
  const workloads = [log, ring, rare, policies, tickets, trees];

  let gateway = await spawnGateway(t);
  await gateway.as(OWNER).register('plant');
  for (const workload of workloads) await workload.prepare(gateway);
  const [steady, flaky, batched] = [await httpReceiver(t), await httpReceiver(t), await httpReceiver(t)];
  const subscribe = ({ path }, { url }, more) =>
    gateway
      .as(OWNER)
      .make(
        path,
        'sub',
        { nu: [url], enc: { net: [EventType.childCreated], chty: [ResourceType.contentInstance] }, ...more },
        SUB,
      );
  await subscribe(log, steady);
  await subscribe(ring, flaky);
  await subscribe(rare, batched, { bn: { num: 7, dur: 'PT1S' } });

  for (let kill = 1; kill <= KILLS; kill++) {
    const event = schedule.chance(0.25) ? new Promise((resolve) => (deleting = resolve)) : undefined;
    flaky.answer = schedule.chance(0.5) ? Status.ok : 'hang up';
    await killUnderLoad(gateway, workloads, {
      steps: 1 + schedule.below(250),
      event,
      delay: schedule.below(25),
    });
    if (schedule.chance(0.15)) await killWhileStarting(gateway, schedule.below(500));
    // Not every time, since the gateway must also be the first to open what the kill left.
    if (schedule.chance(0.25)) {
      const { faults } = await inspect(gateway.settings.dataDir, CSE, (store) => checkStore(store, CSE));
      t.same(faults, [], `the store is sound after kill ${kill}`);
    }
    if (kill === KILLS) flaky.answer = Status.ok;
    gateway = await spawnGateway(t, gateway.settings);
    for (const workload of workloads) await workload.verify(gateway);
  }

  for (const { path, last } of [log, rare])
    t.same(await contentsOf(gateway.as(OWNER), path), upTo(last), `${path} holds all ${last} readings`);
  for (const [receiver, { path, last }] of [
    [steady, log],
    [flaky, ring],
    [batched, rare],
  ]) {
    await until(() => receiver.contents().includes(last), `the last notification of ${path}`, timeout / 4);
    t.same([...new Set(receiver.contents())], upTo(last), `all ${last} of ${path} were notified in order`);
  }
  t.ok(
    policies.last > 0 && tickets.usedUp > 0 && trees.deleted > 0 && flaky.failed.length > 0,
    `${policies.last} policy changes, ${tickets.usedUp} limits used up, ${trees.deleted} subtrees deleted, ` +
      `${flaky.failed.length} failed deliveries`,
  );
  t.has(await storeCheck(gateway), { code: 0, faultCount: 0 });
});
