import { writeFileSync } from 'node:fs';
import { join as pathOf } from 'node:path';
import { parseSettings } from '../../src/config/parse.js';
import { needsAddon } from '../bindings/coap/support.js';
import { testAuthority } from '../support/certificates.js';
import { runGateway, scratch } from '../support/gateway.js';
import { Privilege, ResourceType, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import {
  box,
  cloudSettings,
  credentialFor,
  eventually,
  gatewaySettings,
  join,
  linked,
  runCloud,
  unlinked,
} from './support.js';
import t from '../support/tap.js';

function fileWith(text) {
  const path = pathOf(scratch(), 'file.pem');
  writeFileSync(path, text);
  return path;
}

t.test('settings that would expose the uplink are refused', async (t) => {
  const read = (url, upstream) => () => parseSettings(gatewaySettings('/mn-1', url, { upstream }));
  for (const scheme of ['mqtt', 'http', 'coap']) {
    t.throws(
      read(`${scheme}://cloud.example.org`),
      new RegExp(`upstream.url .*use ${scheme}s://.*upstream.insecure`),
    );
    t.doesNotThrow(read(`${scheme}://cloud.example.org`, { insecure: true }));
    t.doesNotThrow(read(`${scheme}s://cloud.example.org`, { secret: 'word' }));
    t.doesNotThrow(read(`${scheme}://localhost`));
  }
  t.throws(read('mqtt://127.0.0.1.example.org'), /without TLS/);
  t.throws(read('coaps://cloud.example.org'), /needs a secret/);
  t.throws(
    read('http://cloud.example.org', { insecure: true, secret: 'word' }),
    /upstream.secret needs https/,
  );
  t.throws(read('http://localhost', { ca: 'ca.pem' }), /upstream.ca needs/);
  t.throws(read('https://localhost', { cert: 'cert.pem' }), /go together/);
  t.throws(read('https://localhost/onem2m'), /only a host and a port/);
});

t.test('through outages', async (t) => {
  const cloud = await runCloud(t);
  await box(cloud.admin, 'inbox', [{ acor: ['all'], acop: Privilege.retrieve }]);
  const story = async (via) => {
    const id = `/mn-${via}`;
    const proxy = await startProxy(t, cloud.url(via));
    proxy.cut();
    const options = { upstream: { checkInterval: 1 }, routing: { timeout: 1 } };
    let gateway = await runGateway(t, gatewaySettings(id, proxy.url, options));
    t.equal(
      (await gateway.as('Cpump').register('pump')).aei,
      'Cpump',
      `${via}: it serves before the IN is there`,
    );
    await unlinked(gateway);
    proxy.restore();
    t.match(await eventually(gateway.admin, 'gateway/in-1'), {
      ty: ResourceType.remoteCse,
      csi: '/in-1',
      cb: '/in-1/cloud',
      cst: 1,
    });
    t.match(await eventually(cloud.admin, `cloud${id}`), { csi: id, cb: `${id}/gateway`, cst: 2, rr: true });
    await linked(gateway);

    proxy.drop();
    await unlinked(gateway);
    t.match(await gateway.as('Cpump').retrieve('/in-1/cloud/inbox'), {
      rsc: Status.unreachable,
      cause: /uplink is down: .+/,
    });
    proxy.restore();
    await eventually(gateway.as('Cpump'), '/in-1/cloud/inbox');

    await cloud.admin.delete(`cloud${id}`);
    const { ct } = await eventually(cloud.admin, `cloud${id}`);
    await gateway.close();
    gateway = await runGateway(t, gateway.settings);
    await linked(gateway);
    t.equal(
      (await cloud.admin.retrieve(`cloud${id}`)).body.ct,
      ct,
      `${via}: a restart keeps the registration`,
    );
    t.equal(
      (await cloud.as('Capp').retrieve(`${id}/gateway/none`)).rsc,
      Status.notFound,
      'and is reached on its new port',
    );
  };
  await Promise.all(['mqtt', 'http', 'coap'].map(story));
});

t.test('a refused registration is told, and a taken name is avoided', async (t) => {
  const cloud = await runCloud(t);
  const stranger = await runGateway(t, gatewaySettings('/stranger', cloud.url('http')));
  t.match(await unlinked(stranger, /refused/), /\/in-1 refused the registration with 4103/);

  await cloud.admin.make('cloud', 'cnt', { rn: 'mn-1' });
  const first = await join(t, '/mn-1', cloud.url('http'));
  await first.close();
  await linked(await runGateway(t, first.settings));
  t.equal(
    (await cloud.admin.retrieve('/mn-1/gateway/none')).rsc,
    Status.notFound,
    'it found its registration again',
  );

  const other = await join(t, '/mn-2', cloud.url('http'));
  await other.close();
  const alone = await runGateway(t, { ...other.settings, upstream: undefined });
  t.match(
    await eventually(alone.admin, 'gateway/in-1', Status.notFound),
    /no resource/,
    'a former IN is no longer mirrored',
  );
});

t.test('with proved identities and no trust in loopback', async (t) => {
  const [authority, rival] = await Promise.all([testAuthority(), testAuthority('Another')]);
  const [ca, tls] = [
    fileWith(authority.ca),
    { cert: fileWith(authority.server.cert), key: fileWith(authority.server.key) },
  ];
  const ports = { port: 0, tlsPort: 0 };
  const settings = cloudSettings({
    dataDir: scratch(),
    admin: {},
    tls: { ...tls, clientCa: ca },
    mqtt: ports,
    http: ports,
  });
  const secret = await credentialFor('/mn-1', settings);
  const site = { dataDir: scratch(), cse: { id: '/mn-2' } };
  const proxy = await startProxy(t, 'https://127.0.0.1:1');
  const downlinks = [{ id: '/mn-2', url: proxy.url, ca, secret: await credentialFor('/in-1', site) }];
  const cloud = await runGateway(t, { ...settings, routing: { downlinks } });

  const start = (id, via, upstream, more) =>
    runGateway(t, gatewaySettings(id, cloud.url(via), { admin: {}, upstream, ...more }));
  const { cert, key } = await authority.client('/mn-2');
  const first = await start('/mn-1', 'mqtts', { ca, secret, serialization: 'cbor' }, { coap: false });
  const second = await start(
    '/mn-2',
    'https',
    { ca, cert: fileWith(cert), key: fileWith(key) },
    { ...site, tls, http: ports },
  );
  proxy.retarget(second.url('https'));
  for (const gateway of [first, second]) {
    const door = gateway.as('Cdoor');
    await door.register('door');
    await box(door, 'lock', [{ acor: ['/mn-*/Ckey'], acop: Privilege.retrieve }]);
  }
  t.match(await eventually(first.as('Ckey'), '/mn-2/gateway/lock'), { rn: 'lock' });
  t.match(await eventually(second.as('Ckey'), '/mn-1/gateway/lock'), { rn: 'lock' });
  t.equal(
    (await cloud.as('/mn-2/Ckey').retrieve('/mn-1/gateway/lock')).rsc,
    Status.noPrivilege,
    'an unproved claim is not passed down',
  );
  t.equal((await first.as('/mn-3/Ckey').retrieve('/mn-2/gateway/lock')).rsc, Status.noPrivilege, 'nor up');

  const doubter = await start('/mn-3', 'https', { ca: fileWith(rival.ca) });
  t.match(await unlinked({ admin: doubter.as('Cx') }, /certificate/), /uplink is down/);
  t.match(
    await cloud.as('Cx').retrieve('/mn-3/gateway'),
    { cause: /no route/ },
    'an unverified server hears nothing',
  );
});

t.test('over coaps, with a pre-shared key each way', needsAddon, async (t) => {
  const coap = { port: 0, dtlsPort: 0 };
  const above = cloudSettings({ dataDir: scratch(), coap });
  const secret = await credentialFor('/mn-1', above);
  const site = { dataDir: scratch(), admin: {}, coap };
  const proxy = await startProxy(t, 'coaps://127.0.0.1:1');
  const downlinks = [{ id: '/mn-1', url: proxy.url, secret: await credentialFor('/in-1', site) }];
  const cloud = await runGateway(t, { ...above, routing: { downlinks } });
  const rule = { acor: ['/mn-1/Ckey', 'Capp'], acop: Privilege.retrieve, acre: ['/mn-1/gateway/door'] };
  await cloud.admin.update('cloud/fleetPolicy', 'acp', { pv: { acr: [rule] } });
  const start = (id, upstream, more) =>
    runGateway(t, gatewaySettings(id, cloud.url('coaps'), { upstream, ...more }));

  const gateway = await start('/mn-1', { secret, checkInterval: 1 }, { ...site, routing: { timeout: 1 } });
  proxy.retarget(gateway.url('coaps'));
  await gateway.as('Cdoor').register('door');
  t.match(await eventually(gateway.as('Ckey'), 'gateway/door'), { rn: 'door' }, 'a grant comes');
  t.match(await eventually(cloud.as('Capp'), '/mn-1/gateway/door'), { rn: 'door' }, 'a request goes down');

  await cloud.close();
  const dtlsPort = Number(cloud.url('coaps').port);
  await runGateway(t, { ...cloud.settings, coap: { port: 0, dtlsPort } });
  t.match(
    await eventually(gateway.as('Ckey'), '/in-1/cloud', Status.noPrivilege),
    /privilege/,
    'the IN may restart',
  );

  const impostor = await start('/mn-1', { secret: 'not-the-key' }, { routing: { timeout: 1 } });
  t.match(await unlinked(impostor, /down: (?!it is still)/), /uplink is down/);
});
