// `postern store rename` leaves who may do what as it was.
import { renameStore } from '../../src/admin/files/rename.js';
import { parseSettings } from '../../src/config/parse.js';
import { DOOR, granting, RETRIEVE, scriptedSite } from '../delegation/support.js';
import { runGateway } from '../support/gateway.js';
import { Status } from '../support/names.js';
import t from '../support/tap.js';

const reader = (id, more) => ({ acor: [id], acop: RETRIEVE, ...more });

t.test('rules, site policies, limits and blocks follow the new ID, and grants end', async (t) => {
  const { gateway, server, control, govern, grants, owner } = await scriptedSite(t);
  const team = await owner.make('gateway/site', 'grp', {
    rn: 'team',
    mnm: 5,
    mid: [(await gateway.as('Cmember').register('member')).ri],
  });
  await govern([
    reader('//Example.ORG/mn-1/Ccapitals'),
    reader('/mn-1/Cblocked'),
    reader('Conce', { acco: [{ acl: 1 }] }),
    reader(`mn-1/site/${team.rn}`),
    reader('Cbelow', { acre: ['/mn-1/mn-1/*'] }),
    reader('/mn-9/Cremote'),
  ]);
  await control('policy.apply', {
    policies: [{ name: 'everywhere', pv: [reader('Csite')], attachTo: ['-/*'] }],
  });
  await control('device.block', { id: 'Cblocked' });
  const readersAt = async (host, ids) => {
    const answers = await Promise.all(ids.map((id) => host.as(id).retrieve(DOOR)));
    return ids.filter((_, index) => answers[index].rsc === Status.ok);
  };
  const lasting = ['Cowner', 'Ccapitals', 'Cmember', 'Cbelow', 'Csite', '/mn-9/Cremote'];
  t.same(await readersAt(gateway, [...lasting, 'Conce', 'Cblocked']), [...lasting, 'Conce']);
  const { reply } = server;
  server.reply = () => granting([reader('/mn-1/Cfitter')]);
  t.same(await readersAt(gateway, ['Cfitter']), ['Cfitter']);
  t.equal((await grants()).length, 1);
  server.reply = reply;
  await gateway.close();

  const settingsFor = (id) => ({ ...gateway.settings, cse: { id } });
  await t.rejects(
    renameStore(parseSettings(settingsFor('/mn-9'))),
    /already names \/mn-9/,
    'or a local Cremote could read',
  );
  await renameStore(parseSettings(settingsFor('/mn-2')));
  const renamed = await runGateway(t, settingsFor('/mn-2'));
  const refused = [
    'Conce',
    'Cblocked',
    'Cfitter',
    'Cremote',
    '/mn-1/Cfitter',
    '/mn-1/Ccapitals',
    '/mn-1/Cowner',
  ];
  t.same(await readersAt(renamed, [...lasting, ...refused]), lasting);
});
