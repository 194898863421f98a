// What a gateway must do on a full disk, however the test fills it.
import { httpReceiver, site } from '../subscriptions/support.js';
import { until } from '../support/gateway.js';
import { EventType, isSuccess, Privilege, ResourceType, Status } from '../support/names.js';
import { contentsOf, healthOf, limitLeft, storeCheck, upTo } from './support.js';

const LIMIT = 1000;
const UNWRITABLE = { rsc: Status.internalError, cause: /^the store cannot be written: \w/ };

/** `disk` has `start(settings)`, `fill(gateway)` and `makeRoom(gateway)`, which gives the gateway to go on with. */
export async function survivesFullDisk(t, disk) {
  let gateway = await disk.start({ coap: false, mqtt: false });
  const { owner, path, watch, share } = await site(gateway);
  await share({ acor: ['Cguest'], acop: Privilege.retrieve, acco: [{ acl: LIMIT }] });
  const [policy] = (await owner.retrieve(path)).body.acpi;
  const receiver = await httpReceiver(t);
  await watch(receiver.url, { enc: { net: [EventType.childCreated], chty: [ResourceType.contentInstance] } });
  const stored = [];
  let serial = 0;
  const post = async (size = 20_000) => {
    const con = `${++serial}`.padEnd(size);
    const response = await gateway.as(owner.from).create(path, 'cin', { con });
    if (response.rsc === Status.created) stored.push(con);
    return response;
  };
  let permits = 0;
  const visit = async () => {
    const response = await gateway.as('Cguest').retrieve(path);
    if (response.rsc === Status.ok) permits++;
    return response;
  };
  const firstFailure = async (request) => {
    for (let tries = 0; tries < LIMIT / 4; tries++) {
      const response = await request();
      if (!isSuccess(response.rsc)) return response;
    }
    return undefined;
  };
  const holdsWhatWasAcknowledged = async (when) => {
    const reader = gateway.as(owner.from);
    t.same((await contentsOf(reader, path)).map(Number), stored.map(Number), `${when}: every reading`);
    t.equal((await reader.retrieve(path)).body.cni, stored.length, `${when}: their count`);
    t.equal(await limitLeft(reader, policy), LIMIT - permits, `${when}: every permit was paid for`);
  };

  await post();
  await visit();
  await disk.fill(gateway);
  t.match(await firstFailure(post), UNWRITABLE, 'a write fails, and says why');
  // A limit is spent in pages that are free already, for as long as there are any.
  if (disk.refusesEveryWrite) t.match(await visit(), UNWRITABLE, 'a permit is not given unpaid');
  await Promise.all(upTo(40).map((turn) => (turn % 4 === 0 ? visit() : post())));
  t.match(await post(200_000), UNWRITABLE);
  // Health goes by the last write, and a small one of the gateway's own may have fitted since.
  const health = await until(async () => {
    const found = await post(200_000).then(() => healthOf(gateway));
    return found.store !== 'ok' && found;
  }, 'health to fail');
  t.has(health, { http: 503, status: 'failing', store: 'unwritable' });
  await holdsWhatWasAcknowledged('on the full disk');
  await receiver.hears(stored.at(-1));

  await gateway.kill();
  gateway = await disk.start(gateway.settings);
  await holdsWhatWasAcknowledged('after a restart on it');
  t.match(await post(200_000), UNWRITABLE);

  gateway = await disk.makeRoom(gateway);
  t.same([(await post(200_000)).rsc, (await visit()).rsc], [Status.created, Status.ok], 'writes resume');
  t.has(await healthOf(gateway), { http: 200, store: 'ok' });
  await holdsWhatWasAcknowledged('with room again');
  await receiver.hears(stored.at(-1));
  t.same(
    [...new Set(receiver.contents())].map(Number),
    stored.map(Number),
    'only what was stored is notified',
  );
  t.has(await storeCheck(gateway), { code: 0, faultCount: 0 });
}
