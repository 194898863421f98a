// A gateway below an IN-CSE that knows only the standard's registration and dynamic authorization.
import { setTimeout as sleep } from 'node:timers/promises';
import { formatTimestamp } from '../../src/protocol/time.js';
import { DOOR, furnish, granting } from '../delegation/support.js';
import { runGateway, until } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import { gatewaySettings, mockCse } from './support.js';
import t from '../support/tap.js';

/** It grants a Retrieve to whoever is asked about. `register` and `other` answer the rest. */
async function below(t, { register = () => [Status.created], other = () => [Status.notFound], pl = 60_000 }) {
  const cloud = await mockCse(t, ({ body }) => {
    const dreq = body['m2m:seci']?.dreq;
    if (dreq) return [Status.ok, granting([{ acor: [dreq.or], acop: Privilege.retrieve }], pl).pc];
    return body['m2m:csr'] ? register() : other();
  });
  return { cloud, gateway: await runGateway(t, gatewaySettings('/mn-1', cloud.url)) };
}

t.test('a conflict whatever the name means that the gateway is registered already', async (t) => {
  const pl = formatTimestamp(Date.now() + 60_000);
  const { gateway } = await below(t, { register: () => [Status.conflict], pl });
  const { fitter, grants } = await furnish(gateway);
  await until(async () => (await fitter.retrieve(DOOR)).rsc === Status.ok, 'a grant', 5000);
  t.equal((await gateway.admin.retrieve((await grants())[0])).body.et, pl);
});

t.test('a request that comes while the gateway first registers waits for that', async (t) => {
  const { gateway } = await below(t, { register: () => sleep(500, [Status.created]) });
  t.match(await gateway.as('Cfitter').retrieve('gateway'), { rsc: Status.ok });
});

t.test('the link serves once the registration is answered, before the IN is mirrored', async (t) => {
  const answers = [[Status.internalError], [Status.created]];
  const other = () => (answers.length > 0 ? [Status.notFound] : undefined);
  const { cloud, gateway } = await below(t, { register: () => answers.shift(), other });
  await until(() => answers.length === 0 && cloud.heard.at(-1).method === 'GET');
  t.match(await gateway.as('Cfitter').retrieve('gateway'), { rsc: Status.ok });
});
