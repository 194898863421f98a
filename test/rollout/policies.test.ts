// Policy files from an IN-CSE: who gets which, what a later one ends, and what a gateway refuses.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { cpSync } from 'node:fs';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import t from 'tap';
import { policyFileSchema } from '../../src/admin/policies/schemas.js';
import { isSignedFor, signOffer } from '../../src/admin/rollout/signature.js';
import { readGatewayPattern } from '../../src/admin/rollout/versions.js';
import { blockFileSchema, packFile, unpackFile } from '../../src/admin/rollout/wire.js';
import { pack } from '../../src/network/batching/batch-format.js';
import { compileOriginators } from '../../src/policy/originator-patterns.js';
import { OperatorError } from '../../src/protocol/errors.js';
import { registerCse } from '../network/support.js';
import { fuzzRuns, mutateBytes, mutateText, seededRandom } from '../support/fuzz.js';
import { scratch, until } from '../support/gateway.js';
import { Operation, Status } from '../support/names.js';
import { control, fileOf, readers, startFleet } from './support.js';

t.setTimeout(240_000);
const fileFor = (reader, root = '-') =>
  fileOf(`policies:
  - name: readers
    rules:
      - originators: [${reader}]
        operations: [retrieve]
    attachTo: [${root}/door]
`);

await t.test('the commands', async (t) => {
  const fleet = await startFleet(t);
  const one = await fleet.add('/mn-1');
  const two = await fleet.add('/mn-2', { name: 'site' });
  const closed = await fleet.add('/mn-3', { upstream: { acceptPolicies: false } });
  const whoReads = (from) => Promise.all([one, two, closed].map((site) => site.mayRead(from)));

  await t.test('a dry run shows the diff and the warnings, and publishes nothing', async (t) => {
    const { code, stdout } = await fleet.command(
      'fleet',
      'apply',
      fileFor('Canna', 'gateway'),
      '--to',
      '/mn-*',
      '--dry-run',
    );
    t.equal(code, 0);
    t.match(stdout, /3 gateways with no version:\nNewly permitted:\n {2}\+ Canna: retrieve on gateway\/door/);
    t.match(stdout, /have not said that they take policies.*: \/mn-3\n/);
    t.match(stdout, /begin with "gateway".*another name on: \/mn-2\n/);
    t.same((await control(fleet.cloud, 'fleet.versions')).versions, []);
  });

  await t.test('a file reaches the gateways that accept it, whatever their CSEBase is called', async (t) => {
    const { code, stdout } = await fleet.command(
      'fleet',
      'apply',
      fileFor('Canna'),
      '--to',
      '/mn-*',
      '--wait',
      60,
    );
    t.equal(code, 0, stdout);
    t.match(stdout, /Version 1 is offered to \/mn-\*/);
    t.match(stdout, /\/mn-2 +1 +1 +current +applied: site\/readers: this locks out Cowner/);
    t.same(await whoReads('Canna'), [true, true, false]);
    t.same(await whoReads('Cbert'), [false, false, false]);
    t.match((await one.audit('policy')).at(-1), {
      from: '/in-1',
      via: 'uplink',
      target: 'version 1 applied',
    });
  });

  await t.test('a canary comes first, and one that has not applied it stops the promotion', async (t) => {
    two.link.cut();
    const words = ['fleet', 'apply', fileFor('Cbert'), '--to', '/mn-*', '--canary', '/mn-2', '--json'];
    t.match(JSON.parse((await fleet.command(...words)).stdout), {
      version: 2,
      canary: ['/mn-2'],
      changes: [{ from: 1, gained: [{ originator: 'Cbert' }], lost: [{ originator: 'Canna' }] }],
    });
    t.match(await fleet.command('fleet', 'promote'), { code: 1, stderr: /not in force on \/mn-2/ });
    two.link.restore();
    await fleet.holds('/mn-2', 2);
    t.same(await whoReads('Cbert'), [false, true, false]);
    t.match(await fleet.command('fleet', 'promote', '--wait', 60), { code: 0 });
    t.same(await whoReads('Cbert'), [true, true, false]);
    t.same(await whoReads('Canna'), [false, false, false]);
  });

  await t.test('a roll-back is a higher version with the earlier content', async (t) => {
    t.match(await fleet.command('fleet', 'rollback', '--wait', 60), {
      code: 0,
      stdout: /Version 3, with the content of 1/,
    });
    t.same(
      [await whoReads('Canna'), await whoReads('Cbert')],
      [
        [true, true, false],
        [false, false, false],
      ],
    );
    const { stdout } = await fleet.command('fleet', 'versions');
    t.match(stdout, /^3 .* policies.yaml \(as in 1\) +\/mn-\* +2 of 3$/m);
    t.match(stdout, /^\/mn-3 +3 +off/m);
  });

  await t.test('the latest version that fits wins, also on a gateway that comes later', async (t) => {
    await fleet.publish([readers(['Ccarl'])], ['/mn-1']);
    await fleet.holds('/mn-1', 4);
    t.same(
      [await whoReads('Ccarl'), await whoReads('Canna')],
      [
        [true, false, false],
        [false, true, false],
      ],
    );
    const late = await fleet.add('/mn-4');
    await fleet.holds('/mn-4', 3);
    t.ok(await late.mayRead('Canna'));
    const { version, canary } = await fleet.publish([], ['/mn-*'], { canary: 2 });
    t.same(canary, ['/mn-1', '/mn-2']);
    await t.rejects(control(fleet.cloud, 'fleet.plan'), /had different files before it/);
    await t.rejects(fleet.publish([], ['all'], { latest: version - 1 }), /published meanwhile/);
  });

  await t.test('wrong usage is named, and changes nothing', async (t) => {
    const before = (await control(fleet.cloud, 'fleet.versions')).versions;
    const apply = (file, ...words) => fleet.command('fleet', 'apply', file, '--to', ...words);
    const faulty = fileOf('policies:\n  - name: x\n    rules: [{originators: [Ca], operations: [fly]}]\n');
    t.match(await apply(faulty, 'all'), { code: 2, stderr: /policies.yaml:3/ });
    t.match(await apply(fileFor('Ca'), '/mn-1/Cpump'), { code: 2, stderr: /names no gateways/ });
    t.match(await apply(fileFor('Ca'), '/mn-1', '--canary', '/mn-2'), {
      code: 2,
      stderr: /no gateway of \/mn-1/,
    });
    t.match(await fleet.command('fleet', 'rollback', 99), { code: 1, stderr: /no version 99/ });
    await t.rejects(control(one.gateway, 'fleet.versions'), /no IN-CSE/);
    t.same((await control(fleet.cloud, 'fleet.versions')).versions, before);
  });

  await t.test("no gateway fetches another's file, and no AE prompts a gateway", async (t) => {
    const { digest, bytes } = await fleet.publish([readers(['Cdora'])], ['/mn-1']);
    await registerCse(fleet.cloud, '/mn-9');
    const other = fleet.cloud.as('/mn-9', { serialization: 'cbor' });
    const update = (pc, name = 'mn-9') =>
      other.send({ op: Operation.update, to: `cloud/${name}/postern-sync`, pc });
    const status = { policy: { version: 0 } };
    const hello = {
      'pst:hello': { version: 1, store: 's', boot: 'b', time: 0, payloadBytes: 65536, status },
    };
    const { session } = (await update(hello)).body;
    const part = (number) => ({
      'pst:batch': [session, number, pack('rollout-part', [digest, 0, bytes], 65536)],
    });
    t.equal((await update(part(1))).body[1], null);
    t.equal((await update(part(2), 'mn-1')).rsc, Status.noPrivilege);
    await fleet.publish([readers(['Cdora'])], ['/mn-9']);
    t.equal((await update(part(2))).body[1].length, bytes);
    const prompt = { op: Operation.notify, to: '-', pc: { 'pst:report': {} } };
    t.equal((await one.gateway.as('Cowner').send(prompt)).rsc, Status.noPrivilege);

    const publishAfterClaim = async (number, version) => {
      await update({ 'pst:batch': [session, number, pack('rollout', { policy: { version } }, 65536)] });
      return (await fleet.publish([], ['/mn-9'])).version;
    };
    t.ok((await publishAfterClaim(3, Number.MAX_SAFE_INTEGER - 1)) < 100, 'no gateway uses up the numbers');
    t.equal(await publishAfterClaim(4, 1e9), 1e9 + 1);
    t.equal(await publishAfterClaim(5, 1e9 + 5), 1e9 + 6, 'or stops the recovery from a restore');
  });
});

await t.test('on one gateway', async (t) => {
  const fleet = await startFleet(t);
  const site = await fleet.add('/mn-1');
  const apply = async (...policies) => fleet.holds('/mn-1', (await fleet.publish(policies)).version);
  site.link.delay(15);

  await t.test('what a later file lacks ends, and local policies stay', async (t) => {
    await site.gateway.admin.make('-', 'cnt', { rn: 'gate' });
    await control(site.gateway, 'policy.apply', { policies: [readers(['Clocal'], ['-/gate'], 'local')] });
    await apply(readers(['Canna'], ['-/door', '-/gate']), readers(['Cbert'], ['-/*'], 'everywhere'));
    const access = () =>
      Promise.all([
        site.mayRead('Canna'),
        site.mayRead('Canna', '-/gate'),
        site.mayRead('Cbert'),
        site.mayRead('Cowner'),
      ]);
    t.same(await access(), [true, true, true, false]);
    await site.restart();
    await apply(readers(['Canna']));
    t.same(await access(), [true, false, false, false]);
    t.equal((await site.gateway.admin.retrieve('-/everywhere')).rsc, Status.notFound);
    await apply();
    t.same(await access(), [false, false, false, true]);
    t.ok(await site.mayRead('Clocal', '-/gate'));
  });

  await t.test('a file that fails changes nothing, and is applied once its resource exists', async (t) => {
    const { version } = await apply(readers(['Canna']));
    await fleet.publish([readers(['Cbert']), readers(['Cbert'], ['-/boiler'], 'heating')]);
    const { error } = await fleet.shows('/mn-1', { state: 'failed', version });
    t.match(error, /policy heating: attachTo: there is no resource "-\/boiler"/);
    t.same([await site.mayRead('Canna'), await site.mayRead('Cbert')], [true, false]);
    const listed = async () => (await control(fleet.cloud, 'fleet.list'))[0].policy;
    await until(async () => (await listed()).error !== undefined, 'the status');
    t.match(await listed(), { version, refused: version + 1, error });
    await site.gateway.admin.make('-', 'cnt', { rn: 'boiler' });
    await fleet.holds('/mn-1', version + 1);
    t.same([await site.mayRead('Canna'), await site.mayRead('Cbert', '-/boiler')], [false, true]);
  });

  await t.test('it holds offline and across a restart, and an IN-CSE from a backup is refused', async (t) => {
    const backup = scratch();
    await fleet.restartCloud({}, async () =>
      cpSync(fleet.cloud.settings.dataDir, backup, { recursive: true }),
    );
    const { version } = await apply(readers(['Ccarl']));
    site.link.cut();
    await site.restart();
    t.ok(await site.mayRead('Ccarl'));
    await fleet.restartCloud({ dataDir: backup });
    site.link.restore();
    await fleet.shows('/mn-1', { state: 'refused', version, wanted: version - 1 });
    t.same([await site.mayRead('Ccarl'), await site.mayRead('Cbert')], [true, false]);
    const listed = async () => (await control(fleet.cloud, 'fleet.list'))[0].policy;
    await until(async () => (await listed())?.error !== undefined, 'the status');
    t.same(await listed(), { version, refused: version - 1, error: `version ${version} is in force` });
    const refusal = `version ${version - 1} refused, since version ${version} is in force`;
    await until(async () => (await site.audit('policy')).at(-1).target === refusal, 'the audit entry');
    await control(fleet.cloud, 'fleet.publish', { restores: version - 1 });
    await fleet.holds('/mn-1', version + 1);
    t.same([await site.mayRead('Ccarl'), await site.mayRead('Cbert')], [false, true]);
  });

  await t.test('a wiped IN-CSE takes nothing away, and goes on above what the gateway holds', async (t) => {
    const { version } = await fleet.resultOf('/mn-1');
    await fleet.restartCloud({ dataDir: scratch() });
    await fleet.shows('/mn-1', { state: 'none', version });
    t.ok(await site.mayRead('Cbert'));
    t.equal((await apply(readers(['Cdora']))).version, version + 1);
    t.same([await site.mayRead('Cbert'), await site.mayRead('Cdora')], [false, true]);
  });
});

await t.test('a file of many payloads crosses a slow link that is cut on the way', async (t) => {
  const limits = { payloadBytes: 4096 };
  const fleet = await startFleet(t, { limits });
  const names = Array.from({ length: 1200 }, () => `C${randomBytes(16).toString('hex')}`);
  const sites = [];
  for (const via of ['mqtt', 'http', 'coap']) {
    const upstream = via === 'mqtt' ? {} : { checkInterval: 1, poa: [] };
    const site = await fleet.add(`/mn-${via}`, { via, upstream, limits, routing: { timeout: 2 } });
    site.link.throttle(128_000);
    site.link.delay(10);
    sites.push({ ...site, id: `/mn-${via}`, before: site.link.traffic.down });
  }
  const { version, bytes } = await fleet.publish([readers(names)]);
  t.ok(bytes > 5 * limits.payloadBytes);
  await Promise.all(
    sites.map(async ({ id, link, before, mayRead }) => {
      await until(() => link.traffic.down - before > bytes / 2, 'half of the file');
      link.cut();
      t.notOk(await mayRead(names[0]), `${id} has applied no part`);
      link.restore();
      await fleet.holds(id, version);
      t.ok(await mayRead(names.at(-1)), id);
    }),
  );
});

await t.test('a gateway with upstream.policyKey takes only what is signed for it', async (t) => {
  const [ours, theirs] = [0, 1].map(() => generateKeyPairSync('ed25519'));
  const pem = (key) => fileOf(key.export({ type: key.type === 'public' ? 'spki' : 'pkcs8', format: 'pem' }));
  const fleet = await startFleet(t);
  const site = await fleet.add('/mn-1', { upstream: { policyKey: pem(ours.publicKey) } });
  await fleet.publish([readers(['Canna'])]);
  await control(fleet.cloud, 'device.block', { id: '/mn-1/Cowner' });
  t.match(await fleet.shows('/mn-1', { state: 'failed' }), { error: /not signed/, blocks: 'pending' });
  t.same([await site.mayRead('Canna'), await site.mayRead('Cowner')], [false, true]);
  await fleet.restartCloud({ authority: { signingKey: pem(ours.privateKey) } });
  await fleet.shows('/mn-1', { state: 'applied', blocks: 'current' });
  t.ok(await site.mayRead('Canna'));

  const offer = {
    policy: { version: 2, digest: 'p', bytes: 1 },
    blocks: { digest: 'b', bytes: 1 },
    grants: '',
  };
  const recipient = { gateway: '//example.org/mn-1', challenge: 'now' };
  const passes = (changes, to = {}, key = ours) => {
    const signature = signOffer({ ...offer, ...changes }, { ...recipient, ...to }, key.privateKey);
    return isSignedFor({ ...offer, signature }, recipient, ours.publicKey);
  };
  t.ok(passes({}));
  t.notOk(passes({}, {}, theirs), 'another key');
  t.notOk(passes({}, { challenge: 'earlier' }), 'a replay');
  t.notOk(passes({}, { gateway: '//example.org/mn-2' }), "another gateway's");
  for (const policy of [
    { version: 1, digest: 'p' },
    { version: 2, digest: 'q' },
  ])
    t.notOk(passes({ policy }));
  t.notOk(passes({ blocks: { digest: 'c' } }));
  await t.rejects(
    fleet.restartCloud({ authority: { signingKey: fileOf('x'.repeat(40)) } }),
    /authority.signingKey: .* no Ed25519 key/,
  );
});

t.test('damaged files and patterns are refused in words', async (t) => {
  const random = seededRandom();
  const samples = [
    [policyFileSchema, packFile({ policies: [readers(['Canna'])] })],
    [blockFileSchema, packFile({ stamp: 5, blocked: [{ kind: 'id', value: '//a/b' }], lifted: [] })],
  ];
  const home = { spId: '//example.org', id: '/in-1', name: 'cloud' };
  const outcomes = new Set();
  const attempt = (read) => {
    try {
      read();
      outcomes.add('read');
    } catch (error) {
      outcomes.add(error instanceof OperatorError ? 'refused' : error);
    }
  };
  for (let run = 0; run < fuzzRuns(1500); run++) {
    const [schema, packed] = random.pick(samples);
    const damaged = random.chance(0.2)
      ? mutateBytes(random, packed)
      : deflateRawSync(mutateBytes(random, inflateRawSync(packed)));
    attempt(() => unpackFile(schema, damaged));
    attempt(() => compileOriginators([readGatewayPattern(mutateText(random, '//example.org/mn-*'))], home));
  }
  t.same(outcomes, new Set(['read', 'refused']));
  t.throws(() => unpackFile(policyFileSchema, deflateRawSync(Buffer.alloc(9 << 20))), /cannot be read/);
  t.throws(() => readGatewayPattern(`/${'n'.repeat(300)}*`), /names no gateways/);
});
