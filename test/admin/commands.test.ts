import { launch } from '../support/cli.js';
import { testAuthority } from '../support/certificates.js';
import { until } from '../support/gateway.js';
import { Privilege, ResourceType, Status } from '../support/names.js';
import { fileWith, plant, runSite } from './support.js';
import t from '../support/tap.js';

t.setTimeout(240_000);
const BOILER = 'gateway/plant/boiler';

t.test('a newcomer builds a tree, locally and through each binding', async (t) => {
  const site = await runSite(t, { limits: { results: 2 } });
  const { cli, json } = site;
  const at = (scheme, path) => `${scheme}://${site.url(scheme).host}/${path}`;
  t.match(await json('create', 'gateway', 'ae', 'rn=plant', '--from', 'Cplant'), {
    'm2m:ae': { aei: 'Cplant' },
  });
  const made = await json(
    'create',
    at('coap', 'gateway/plant'),
    'container',
    'rn=7',
    'mni=5',
    'lbl=a,b',
    '--from=Cplant',
  );
  t.has(made['m2m:cnt'], { rn: '7', mni: 5, lbl: ['a', 'b'] });
  await Promise.all([
    json(
      'create',
      at('mqtt', 'gateway/plant/7'),
      'cin',
      '-f',
      fileWith('con: "\\e[2J\\u202e"'),
      '--from=Cplant',
    ),
    json('update', 'gateway/plant/7', 'mni=null'),
    json('update', at('http', '~/mn-1/gateway/plant/7'), 'mia=900', '--type=cnt', '--from=Cplant'),
    site.admin.make('gateway/plant', 'cnt', { rn: 'other' }),
  ]);
  const { body } = await site.admin.retrieve('gateway/plant/7');
  t.strictSame([body.mni, body.mia, body.cni], [undefined, 900, 1]);
  const [reading, tree, refused] = await Promise.all([
    cli('get', 'gateway/plant/7/la'),
    cli('tree'),
    cli('delete', at('coap', 'gateway/plant'), '--from', 'Cother'),
  ]);
  t.ok(reading.stdout.includes('con  \\u001b[2J\\u202e\n'), "a device's text stays text");
  t.equal(
    tree.stdout,
    'gateway\n└─ plant  (ae)\n   ├─ 7  (container)\n   └─ other  (container)\n',
    'over two pages',
  );
  t.match(refused, { code: 1, stderr: /4103 no privilege.*postern explain/ });
  t.match(await cli('delete', 'gateway/plant'), { code: 0 });
  t.equal((await site.admin.retrieve('gateway/plant')).rsc, Status.notFound);
});

t.test('a secret comes from a file, and only travels where it is safe', async (t) => {
  const authority = await testAuthority();
  const { cert, key } = authority.server;
  const site = await runSite(t, {
    http: { port: 0, tlsPort: 0 },
    tls: { cert: fileWith(cert), key: fileWith(key) },
  });
  await plant(site);
  const secret = fileWith(JSON.stringify(await site.control('credential.add', { id: 'Cplant' })));
  const url = `https://${site.url('https').host}/${BOILER}`;
  const [proved, unverified, unproved, inUrl, clear] = await Promise.all([
    site.cli('get', url, '--ca', fileWith(authority.ca), '--secret-file', secret),
    site.cli('get', url, '--secret-file', secret),
    site.cli('get', url, '--ca', fileWith(authority.ca), '--from', 'Cplant'),
    site.cli('get', url.replace('//', '//Cplant:hunter2@')),
    site.cli('get', `coap://${site.url('coap').host}/${BOILER}`, '--secret-file', secret),
  ]);
  t.match(proved, { code: 0, stdout: /rn +boiler/ });
  t.match(unverified, { code: 1, stderr: /certificate/ });
  t.match(unproved, { code: 1, stderr: /4107.*--secret-file/ });
  t.match(inUrl, { code: 2, stderr: /--secret-file/ });
  t.notMatch(inUrl.stderr, 'hunter2');
  t.match(clear, { code: 2, stderr: /needs coaps:/ });
});

t.test('explain agrees with the gateway, gives both values, and spends nothing', async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site);
  const policy = await owner.policy('gateway/plant', [
    {
      acor: ['Cpanel'],
      acop: Privilege.retrieve,
      acco: [{ acip: { ipv4: ['10.0.0.0/8'] }, actw: ['* * 8-17 * * * *'] }],
    },
    { acor: ['Conce'], acop: Privilege.retrieve, acco: [{ acl: 1 }] },
    { acor: ['Cwriter'], acop: Privilege.create | Privilege.update },
    { acor: ['fitter@site'], acop: Privilege.delete, acaf: true },
  ]);
  await owner.update(BOILER, 'cnt', { acpi: [policy.ri] });
  const explain = (from, operation, more) =>
    site.control('explain', { from, operation, to: BOILER, ...more });
  const permits = async (...words) => (await explain(...words)).permitted;

  const { stdout } = await site.cli(
    'explain',
    '--from=Cpanel',
    BOILER,
    '--address=192.168.1.9',
    '--time=2026-03-02T09:00Z',
  );
  t.match(
    stdout,
    /^Refused.*governed by the policies in its acpi.*acip.*10\.0\.0\.0\/8.*192\.168\.1\.9.*then dynamic/s,
  );
  t.ok(await permits('Cpanel', 'retrieve', { address: '10.1.1.1', time: '2026-03-02T09:00Z' }));
  t.notOk(await permits('Cpanel', 'retrieve', { address: '10.1.1.1', time: '2026-03-02T09:00+02:00' }));
  t.ok(await permits('Cany', 'delete', { roles: ['fitter@site'], authenticated: true }));
  t.notOk(await permits('Cany', 'delete', { roles: ['fitter@site'] }));
  t.match((await explain('Cany', 'delete', { tokens: ['a.b.c'] })).accesses[0].steps[0], {
    step: 'tokens',
    outcome: 'failed',
  });

  t.ok((await permits('Conce', 'retrieve')) && (await permits('Conce', 'retrieve')));
  t.equal((await site.as('Conce').retrieve(BOILER)).rsc, Status.ok, 'the one use was still there');
  t.notOk(await permits('Conce', 'retrieve'));

  const writer = site.as('Cwriter');
  t.ok(await permits('Cwriter', 'create'), 'a Create makes a reading, unless told otherwise');
  t.ok(await permits('Cwriter', 'update', { attributes: ['lbl'] }));
  t.match(await explain('Cwriter', 'update', { attributes: ['acpi'] }), {
    permitted: false,
    accesses: [{ policies: [{ list: 'pvs' }] }],
  });
  t.equal((await writer.update(BOILER, 'cnt', { acpi: [policy.ri] })).rsc, Status.noPrivilege);
  t.match(await explain('Cwriter', 'create', { childType: 23 }), {
    permitted: false,
    accesses: [
      { operation: 'create', permitted: true },
      { operation: 'retrieve', permitted: false },
    ],
  });
  t.equal(
    (await writer.create(BOILER, 'sub', { nu: ['Cwriter'] }, { ty: ResourceType.subscription })).rsc,
    Status.noPrivilege,
  );

  await owner.make('gateway/plant', 'grp', { rn: 'all', mnm: 5, mid: [BOILER], macp: [policy.ri] });
  t.match(await explain('Cwriter', 'update', { to: 'gateway/plant/all/fopt' }), {
    permitted: true,
    accesses: [{ governedBy: /macp/ }],
  });
  await site.control('credential.add', { id: 'Cwriter' });
  t.match((await explain('Cwriter', 'update')).notes, [/refused before any rule/]);
  await t.rejects(explain('Cpanel', 'retrieve', { time: '2026-02-30T09:00Z' }), /must be real/);
  await t.rejects(explain('Cpanel', 'retrieve', { address: 'pi.local' }), /IP address/);
  await t.rejects(explain('Cpanel', 'retrieve', { to: 'gateway/none' }), /no resource/);
});

t.test('status and watch show what happens', async (t) => {
  const site = await runSite(t);
  const watch = launch(['watch', '--refusals'], { env: site.env });
  t.teardown(() => watch.child.kill());
  await until(() => watch.output.stderr.includes('watching'));
  const { owner } = await plant(site);
  await owner.policy('gateway/plant', []);
  await site.as('C\u001b[2J', { via: 'coap' }).retrieve(BOILER);
  await until(() => watch.output.stdout.includes('\n'));
  t.match(
    watch.output.stdout,
    /^\S+ refused +4103 C\\u001b\[2J retrieve gateway\/plant\/boiler \(coap 127.0.0.1\).*\n$/,
  );
  t.has(await site.json('status'), {
    listeners: site.urls,
    requests: { served: 3, refused: 1 },
    compilations: 2,
  });
  await site.close();
  t.match(await watch.ended, { code: 1, stderr: /stopp/ });
  t.match(await site.cli('status'), { code: 1, stderr: /no gateway is running/ });
});
