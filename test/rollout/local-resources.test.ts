// A fleet's policy file beside what a gateway's own operator and tenants have made.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatTimestamp } from '../../src/protocol/time.js';
import { postern } from '../support/cli.js';
import { scratch } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import t from '../support/tap.js';
import { control, readers, startFleet } from './support.js';

t.setTimeout(240_000);

await t.test('a policy file and local resources', async (t) => {
  const fleet = await startFleet(t);
  const site = await fleet.add('/mn-1');
  const apply = async (...policies) => fleet.holds('/mn-1', (await fleet.publish(policies)).version);
  const tenant = () => site.gateway.as('Ctenant');
  await tenant().register('tenant');

  await t.test("whoever takes a group's name later is not let in by the next version", async (t) => {
    await apply(readers(['-/fitters']));
    await tenant().make('-', 'grp', { rn: 'fitters', mnm: 5, mid: ['Ctenant'] });
    t.notOk(await site.mayRead('Ctenant'));
    for (const name of ['readers', 'renamed']) {
      const { warnings } = await apply(readers(['-/fitters', 'Canna'], ['-/door'], name));
      t.same([await site.mayRead('Ctenant'), await site.mayRead('Canna')], [false, true]);
      t.match(warnings[0], /fitters" does not count: it belongs to another originator/);
    }
    await apply(readers(['Canna']));
    const { warnings } = await apply(readers(['-/fitters']));
    t.match(warnings[0], /it trusts .*fitters, which \/mn-1\/Ctenant controls/);
    t.ok(await site.mayRead('Ctenant'));
  });

  await t.test("a tenant's policy of the same name keeps nothing that the tenant set", async (t) => {
    const own = { acr: [{ acor: ['Ctenant'], acop: Privilege.retrieve | Privilege.update }] };
    const et = formatTimestamp(Date.now() + 3_600_000);
    const before = await tenant().make('-', 'acp', { rn: 'night', pv: own, pvs: own, et, adri: ['/in-1'] });
    const { warnings } = await apply(readers(['Canna'], ['-/door'], 'night'));
    t.match(warnings[0], /night: it replaces the rules of a policy that \/mn-1\/Ctenant made/);
    const { body } = await site.gateway.admin.retrieve('-/night');
    t.same([body.ri, body.adri, body.et > before.et], [before.ri, undefined, true]);
    t.equal((await tenant().update('-/night', 'acp', { pv: own })).rsc, Status.noPrivilege);
  });

  await t.test('a file that a name holds up is applied once that name is free', async (t) => {
    await tenant().make('-', 'cnt', { rn: 'day' });
    const { version } = await fleet.publish([readers(['Cbert'], ['-/door'], 'day')]);
    t.match((await fleet.shows('/mn-1', { state: 'failed' })).error, /day is a <container>/);
    await site.gateway.admin.delete('-/day');
    await fleet.holds('/mn-1', version);
    t.ok(await site.mayRead('Cbert'));
  });

  await t.test(
    'a withdrawal is announced, and opens nothing that was shut before the fleet came',
    async (t) => {
      const paths = ['-/safe', '-/gate', '-/shed'];
      for (const path of paths) await site.gateway.as('Cowner').make('-', 'cnt', { rn: path.slice(2) });
      await control(site.gateway, 'policy.apply', { policies: [readers(['Clocal'], paths, 'guards')] });
      const access = (from) => Promise.all([...paths, '-/door'].map((path) => site.mayRead(from, path)));
      await apply(readers(['Canna'], ['-/safe', '-/gate', '-/door'], 'guards'));
      await apply(readers(['Canna'], ['-/safe', '-/door'], 'guards'));
      t.same(await access('Canna'), [true, false, true, true]);
      t.same(await access('Cowner'), [false, false, false, false]);
      const plan = await control(fleet.cloud, 'fleet.plan', {
        policies: [{ name: 'shut', pv: [], attachTo: ['gateway/safe'] }],
        to: ['all'],
      });
      t.match(plan.warnings, [/no longer governs -\/door, so the creator/]);
      t.match((await apply()).warnings, [/door: its parent's policies or its creator govern it again/]);
      t.same(await access('Canna'), [false, false, false, false]);
      t.same(await access('Cowner'), [false, false, false, true]);
    },
  );

  await t.test('after an export and an import it knows its version, and what to withdraw', async (t) => {
    const { version } = await apply(readers(['Ccarl'], ['-/door'], 'guests'));
    site.link.cut();
    await site.gateway.close();
    const [file, dataDir] = [join(scratch(), 'export.jsonl'), scratch()];
    const run = (command, changes) => {
      const config = join(scratch(), 'gateway.json');
      writeFileSync(config, JSON.stringify({ ...site.gateway.settings, ...changes }));
      return postern([command, file, '--config', config]);
    };
    t.match([await run('export'), await run('import', { dataDir })], [{ code: 0 }, { code: 0 }]);
    await site.restart({ dataDir });
    t.ok(await site.mayRead('Ccarl'));
    await fleet.restartCloud({ dataDir: scratch() });
    await fleet.publish([readers(['Cold'])]);
    site.link.restore();
    await fleet.shows('/mn-1', { state: 'refused', version });
    await apply();
    t.same([await site.mayRead('Ccarl'), await site.mayRead('Cold')], [false, false]);
  });

  await t.test('with acceptPolicies turned off the file stays, and the IN-CSE shows it as off', async (t) => {
    await apply(readers(['Cdora'], ['-/door'], 'guests'));
    await site.restart({ upstream: { ...site.gateway.settings.upstream, acceptPolicies: false } });
    await fleet.shows('/mn-1', { state: 'off' });
    t.ok(await site.mayRead('Cdora'));
    await t.rejects(fleet.publish([], ['all'], { canary: 1 }), /no gateway of all takes policies/);
  });
});
