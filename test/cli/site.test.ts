// The commands with which an operator runs a site: device, readings, get and delete.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { typeName } from '../../src/cli/arguments.js';
import { readDeviceFile } from '../../src/cli/device-file.js';
import { parseMoment } from '../../src/cli/times.js';
import { ANNOUNCED } from '../../src/protocol/resource-types.js';
import { commandFor, fileWith, plant, runSite } from '../admin/support.js';
import { COMMAND, settingsWith } from '../support/gateway.js';
import { ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const KEY = '0123456789abcdef';
const site = await runSite(t);
const { cli, json } = commandFor({ ...site.settings, http: { port: Number(site.url('http').port) } });
const { owner } = await plant(site, { lbl: ['room:cellar'] });

t.test('device add prints a command that registers the device, and remove undoes it', async (t) => {
  const { stdout } = await cli('device', 'add', 'Cpump', '--name', 'Cellar pump', '--length', '16');
  t.match(stdout, /^secret +\w{16}$/m);
  await promisify(execFile)('sh', ['-c', /curl .*/.exec(stdout)[0]], { env: { PATH: process.env.PATH } });
  t.match((await cli('device', 'list')).stdout, /Cpump +Cellar pump +ok +\d+ s ago/);
  t.match(await cli('device', 'add', 'Cpump'), { code: 1, stderr: /already there/ });
  t.match(await cli('device', 'add', 'pump'), { code: 2, stderr: /such as Cpump/ });
  t.match((await cli('device', 'remove', 'Cpump')).stdout, /its credential and gateway\/pump/);
  t.same(
    (await json('device', 'list')).map(({ id }) => id),
    ['Cplant'],
  );
  t.match(await cli('device', 'remove', 'Cpump'), { code: 1, stderr: /no device/ });
});

t.test('device import takes all rows or none', async (t) => {
  const faulty = fileWith(`id,secret\nCa,${KEY}\nCb,hunter2\n/mn-1/Ca,\nCAdmin,\nCc,1.23457E+15\n`);
  const { code, stderr } = await cli('device', 'import', faulty);
  t.equal(code, 2);
  t.match(stderr, /:3: the secret of Cb.*:4: .* is also in .*:2.*:5: CAdmin is the admin.*:6: a spreadsheet/);
  t.notMatch(stderr, 'hunter2');
  t.same(await json('credential', 'list'), []);

  const file = fileWith(`id,secret,name\nCa,${KEY},Attic\nCb,,\n`);
  const [, made] = /^id,secret\nCb,(\w{32})\n$/.exec((await cli('device', 'import', file)).stdout);
  for (const [identity, secret] of [
    ['Ca', KEY],
    ['Cb', made],
  ]) {
    const device = site.as(identity, { security: { identity, secret } });
    t.equal((await device.create('-', 'ae', { api: 'Nx', rr: false, srv: ['3'] })).rsc, Status.created);
  }
  t.same(await json('device', 'import', file), { added: [], existing: 2 });
  t.match(await cli('device', 'import', fileWith(`id,secret\nCa,x${KEY}`)), {
    code: 2,
    stderr: /another secret/,
  });
  t.match(await cli('device', 'import', fileWith(`id,AppKey\nCd,${KEY}`)), {
    code: 2,
    stderr: /name it "secret"/,
  });

  const rows = Array.from({ length: 10_000 }, (_, index) => `C${index},${KEY}${index}`);
  const offline = commandFor(settingsWith());
  t.match(
    (await offline.cli('device', 'import', fileWith(['id,secret', ...rows].join('\n')))).stdout,
    '10,000 devices added',
  );
});

t.test('a device file is read as spreadsheets save it', async (t) => {
  const forms = [
    `\uFEFFsep=;\r\nID;Secret;Name\r\nCa;${KEY};Küche, links\r\n;;\r\n`,
    Buffer.from(`\uFEFFSensors\n\nName\tDevice ID\tPSK\nKüche, links\t Ca \t="${KEY}"\n`, 'utf16le'),
    `"id","secret","name",\n"Ca","${KEY}","Küche, links",`,
  ];
  for (const form of forms)
    t.match(readDeviceFile(fileWith(form)).devices, {
      length: 1,
      0: { id: /^Ca$/, secret: KEY, name: 'Küche, links' },
    });
  t.throws(() => readDeviceFile(fileWith(`Ca,${KEY}`)), /no header/);
  t.throws(() => readDeviceFile(fileWith(`id,name\nCa,Küche, links`)), /:2: this row has more cells/);
  t.throws(() => readDeviceFile(fileWith(`id,name\nCa,"Küche\nCb,Bad`)), /is not closed/);
});

t.test('readings come as a table, CSV or JSON, and text never becomes a formula', async (t) => {
  const values = [-1.5, '-2', 7, '=1+1', ' @x', 'a;=b', 'say "hi"\u001b', { a: 1 }];
  for (const con of values) await owner.make('Cplant/boiler', 'cin', { con });
  const csv = async (...words) =>
    (await cli('readings', ...words, '--csv')).stdout.replace(/^\d[^,]*Z,/gm, '');
  t.equal(
    await csv('gateway/plant/boiler', '--since', '2h'),
    `time,value\n-1.5\n-2\n7\n'=1+1\n' @x\n"a;'=b"\n"say ""hi""\u001b"\n"{""a"":1}"\n`,
  );
  t.equal(await csv('gateway/plant/boiler', '--until', 'yesterday'), 'time,value\n');
  t.same(
    (await json('readings', 'gateway/plant/boiler')).map(({ value }) => value),
    values,
  );
  const table = (await cli('readings', 'gateway/plant/boiler')).stdout;
  t.match(table, /▁▁█ {2}min -2, max 7\n8 readings/);
  t.notMatch(table, '\u001b');

  await owner.make('Cplant', 'cnt', { rn: 'air' });
  await owner.make('Cplant/air', 'cin', { con: { t: 21.5, '=h': 40 } });
  t.equal(await csv('Cplant/air'), "time,t,'=h,other\n21.5,40,\n");
  t.match(
    await csv('Cplant', '--last', '1'),
    /^time,container,value\n.*plant\/boiler,.*\n.*plant\/air,.*\n$/,
  );
  await cli('create', 'Cplant/air', 'cin', 'con=18446744073709551615');
  t.equal(await csv('Cplant/air', '--last', '1'), 'time,value\n18446744073709551615\n');
  t.match(await cli('readings', 'Cplant/air', '--since', '01/02/2026'), { code: 2, stderr: /year first/ });
  t.match(await cli('readings', 'Cplant/none'), { code: 1, stderr: /nothing at/ });
});

t.test('times are read as people type them', async (t) => {
  const now = new Date(2026, 2, 2, 12).getTime();
  const cases = {
    '1h30m': now - 5_400_000,
    '2 Days ago': now - 172_800_000,
    yesterday: new Date(2026, 2, 1).getTime(),
    '9:15': new Date(2026, 2, 2, 9, 15).getTime(),
    '2026-03-01': new Date(2026, 2, 1).getTime(),
    '2026-03-01 09:00+01:00': Date.UTC(2026, 2, 1, 8),
    '2026-03-01T09:00:00.250Z': Date.UTC(2026, 2, 1, 9, 0, 0, 250),
    '20260301T090000': Date.UTC(2026, 2, 1, 9),
  };
  for (const [text, time] of Object.entries(cases)) t.equal(parseMoment(text, now), time, text);
  for (const text of ['', '5', '2026-02-30', '25:00', '3 months'])
    t.equal(parseMoment(text, now), undefined, text);
});

t.test('get finds resources by filters', async (t) => {
  const found = async (...words) => (await cli('get', 'gateway', ...words)).stdout;
  t.equal(await found('--type', 'container', '--label', 'room:cellar'), 'gateway/plant/boiler\n');
  t.equal(await found('--where', 'rn=ai*', '--since', '1h'), 'gateway/plant/air\n');
  t.equal(await found('--type', 'cnt', '--until', '1h'), '');
  t.match(await found('--type', 'cin', '--where', 'con=7', '--full'), /"con": 7/);
  t.equal(typeName(ResourceType.container + ANNOUNCED), 'containerAnnc');
});

t.test('on a terminal, delete counts and asks', async (t) => {
  const answering = async (answer) => {
    const command = `${process.execPath} ${COMMAND} delete gateway/plant`;
    const child = spawn('script', ['-qec', command, '/dev/null'], { env: { ...process.env, ...site.env } });
    let output = '';
    child.stdout.on('data', (text) => {
      output += text;
      if (String(text).includes('[y/N]')) child.stdin.write(answer);
    });
    await once(child, 'close');
    return output;
  };
  t.match(await answering('\n'), /with 2 resources and 10 readings\?[^]*nothing was deleted/);
  t.equal((await owner.retrieve('gateway/plant')).rsc, Status.ok);
  t.match(await answering('y\n'), 'Deleted gateway/plant with 2 resources and 10 readings.');
  t.equal((await site.admin.retrieve('gateway/plant')).rsc, Status.notFound);
});
