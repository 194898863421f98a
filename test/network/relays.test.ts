import { runGateway, scratch } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import { box, cloudSettings, credentialFor, registerCse } from './support.js';
import t from '../support/tap.js';

t.test('a gateway speaks only for the CSEs that lie behind it', async (t) => {
  const settings = cloudSettings({ dataDir: scratch() });
  const logins = {};
  for (const id of ['/mn-1', '/mn-2']) logins[id] = await credentialFor(id, settings);
  const cloud = await runGateway(t, settings);
  const through = (relay, from = relay) =>
    cloud.as(from, { security: { identity: relay, secret: logins[relay] } });
  await registerCse({ as: through }, '/mn-1', { dcse: ['/asn-1'] });
  await registerCse({ as: through }, '/mn-2');
  await box(cloud.admin, 'door', [{ acor: ['all'], acop: Privilege.retrieve }]);
  const open = async (client) => (await client.retrieve('cloud/door')).rsc;
  for (const from of ['/asn-1', '/asn-1/Ckey']) {
    t.equal(await open(through('/mn-1', from)), Status.ok);
    t.equal(await open(through('/mn-2', from)), Status.notAuthenticated, `${from} is another's descendant`);
    t.equal(
      await open(cloud.as(from)),
      Status.securityAssociationRequired,
      'nor can it be claimed without proof',
    );
  }
  t.equal(await open(through('/mn-2', '/asn-9/Ckey')), Status.notAuthenticated, 'one that nobody lists');
  t.equal(await open(through('/mn-2', '/Sroaming')), Status.ok);
});
