import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import t from 'tap';
import { ask } from '../bindings/http/support.js';
import { consoleOf, stallNotifications } from '../console/support.js';
import { Privilege, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import { launchBrowser, plantRoom } from './support.js';

// Chromium alone may take most of the default on a small machine.
t.setTimeout(180_000);
const [browser, { gateway, boiler }] = await Promise.all([launchBrowser(t), plantRoom(t)]);
const site = consoleOf(gateway);
const context = await browser.newContext();
const page = await context.newPage();
const [problems, requests] = [[], []];
page.on('pageerror', (error) => problems.push(error.message));
page.on(
  'console',
  (message) => /Content Security|Trusted/.test(message.text()) && problems.push(message.text()),
);
page.on('request', (request) => requests.push(request.url().split('#')[0]));

const link = await site.link();
const HOME = link.split('#')[0];
const visit = (address) => page.goto(`${HOME}#${address}`);
const click = (role, name, within = page) => within.getByRole(role, { name, exact: true }).click();
const shows = (t, text, where = page) => t.resolves(where.getByText(text).first().waitFor(), `shows ${text}`);
const dialog = page.getByRole('dialog');
const row = (hasText) => page.locator('.entry', { hasText });
const fitsWidth = () => page.evaluate('document.documentElement.scrollWidth <= innerWidth');

t.test('the link logs in every tab of one browser, and leaves no trace', async (t) => {
  const earlier = await context.newPage();
  await earlier.goto(new URL('/', HOME).href);
  await shows(t, 'run this on the gateway', earlier);
  await page.goto(link);
  await shows(t, 'Healthy');
  t.equal(page.url(), HOME);
  t.strictSame(await context.cookies(), []);
  await shows(t, 'Healthy', earlier);
  await earlier.close();

  const other = await browser.newPage();
  await other.goto(link);
  await shows(t, 'This link has been used', other);
  await other.close();
});

t.test('the first page lists the devices, and adds and blocks one', async (t) => {
  await shows(t, /"flow":/, row('Cboiler'));
  await click('button', 'Add device');
  await dialog.getByLabel('ID').fill('pump');
  await click('button', 'Add', dialog);
  await shows(t, 'such as Cpump', dialog);
  await dialog.getByLabel('ID').fill('Cpump');
  await click('button', 'Add', dialog);
  const auth = `Cpump:${await dialog.locator('.secret').textContent()}`;
  await click('button', 'Done');
  await shows(t, 'never seen', row('Cpump'));

  const headers = { 'x-m2m-origin': 'Cpump', 'x-m2m-ri': '1', 'content-type': 'application/json;ty=2' };
  const body = JSON.stringify({ 'm2m:ae': { rn: 'pump', api: 'Npump', rr: false, srv: ['3'] } });
  t.equal(
    (await ask(gateway.url('http'), '/gateway', { method: 'POST', auth, headers, body })).rsc,
    Status.created,
  );
  await click('button', 'Block', row('Cpump'));
  await click('button', 'Block', dialog);
  await shows(t, 'blocked', row('Cpump'));
});

t.test('the overview has the uplink, the backlog and the grants', async (t) => {
  await click('link', 'Overview');
  for (const text of ['To /in-1', '0 messages', /Cinspector may retrieve/]) await shows(t, text);
});

t.test('the tree leads to a plot, by keyboard', async (t) => {
  await page.getByRole('link', { name: 'Resources' }).press('Enter');
  await page.getByRole('button', { name: 'Children of boiler' }).press('Enter');
  await page.getByRole('link', { name: 'temperature' }).press('Enter');
  await shows(t, 'the newest 96 of 96');
  const { con } = (await boiler.retrieve('gateway/boiler/temperature/la')).body;
  t.equal(await page.locator('.plot .figure').textContent(), String(con.flow));
  await t.resolves(page.getByRole('img', { name: 'A plot of 96 readings' }).waitFor());
  await page.getByRole('button', { name: 'return' }).press('Enter');
  t.equal(await page.locator('.plot .figure').textContent(), String(con.return));

  await visit('resources?path=gateway/door/state');
  await page.locator('.tree [aria-current]', { hasText: 'state' }).waitFor();
  await shows(t, 'the newest 12 of 12');
  t.equal(await page.locator('.plot .figure').textContent(), 'shut');
});

t.test('a plot has a range, follows new readings, zooms and downloads', async (t) => {
  await visit('resources?path=gateway/boiler/temperature');
  await click('button', '1 h');
  await shows(t, '12 in this range');
  await boiler.make('gateway/boiler/temperature', 'cin', { con: { flow: 71.5 } });
  await shows(t, '13 in this range');
  t.equal(await page.locator('.plot .figure').textContent(), '71.5');

  await click('button', 'All');
  await shows(t, '97 in this range');
  const { x, y, width } = await page.locator('.u-over').boundingBox();
  await page.mouse.move(x + width * 0.25, y + 50);
  await page.mouse.down();
  await page.mouse.move(x + width * 0.5, y + 50, { steps: 3 });
  await page.mouse.up();
  await shows(t, /^2[345] in this range/);
  const zoomed = parseInt(await page.getByText('in this range').textContent());
  const [download] = await Promise.all([page.waitForEvent('download'), click('button', 'Download CSV')]);
  t.equal(
    readFileSync(await download.path(), 'utf8')
      .trimEnd()
      .split('\n').length,
    zoomed + 1,
  );
  await click('button', 'Reset zoom');
  await shows(t, '97 in this range');
});

t.test('a container is created, edited, sent a command and deleted', async (t) => {
  const path = 'gateway/boiler/mode';
  await visit('resources?path=gateway/boiler');
  await page.getByRole('heading', { name: 'boiler AE' }).waitFor();
  await click('button', 'Create');
  await dialog.getByLabel('Name rn').fill('mode');
  await click('button', 'Create', dialog);
  await page.getByLabel('Value').fill('eco');
  await click('button', 'Send');
  await shows(t, 'Stored eco');
  t.equal((await boiler.retrieve(`${path}/la`)).body.con, 'eco');

  await click('button', 'Edit');
  await dialog.getByLabel('Labels').fill('cellar, heating');
  await click('button', 'Save', dialog);
  await shows(t, 'cellar, heating', page.locator('.facts'));
  await click('button', 'Delete');
  await shows(t, '1 reading', dialog);
  await click('button', 'Delete', dialog);
  await page.getByRole('heading', { name: 'boiler AE' }).waitFor();
  t.equal((await boiler.retrieve(path)).rsc, Status.notFound);
});

t.test('a policy is saved only after its diff was shown', async (t) => {
  const read = async () => (await gateway.as('Cguard').retrieve('gateway/door/state')).rsc;
  await click('link', 'Policies');
  const entry = page.locator('.card', { hasText: 'gateway/door/entry' });
  await shows(t, 'gateway/door/lock', entry);
  await click('link', 'Edit rules', entry);
  const [text, save] = [page.getByLabel('Policy'), page.getByRole('button', { name: 'Save' })];
  const edited = (await text.inputValue()).replace('[Cdoor]', '[Cdoor, Cguard]');
  await text.fill(edited);
  await click('button', 'Review');
  await shows(t, /\+ Cguard: .*retrieve/);
  await text.fill(`${edited}\n`);
  t.equal(await save.count(), 0, 'an edit takes the diff away');
  await click('button', 'Review');
  await save.click();
  await page.waitForURL(/#resources/);
  await shows(t, 'Cdoor or Cguard may do anything');
  t.equal(await read(), Status.ok);
  await visit('resources?path=gateway/door/state');
  await page.locator('.tree [aria-current]', { hasText: 'state' }).waitFor();
  await shows(t, 'the newest 12');
  await page.getByText('Who may do what here').click();
  await shows(t, 'Cdoor, Cguard');
});

t.test('the outbox shows what waits, and purges it', async (t) => {
  await stallNotifications(t, gateway, 'gateway/boiler/pressure');
  await click('link', 'Outbox');
  await shows(t, '1 message', row('127.0.0.1'));
  await click('button', 'Purge', row('127.0.0.1'));
  await click('button', 'Purge', dialog);
  await shows(t, 'Nothing waits.');
});

t.test('a long branch comes in pages, and can be searched', async (t) => {
  await boiler.make('gateway', 'cnt', { rn: 'rooms' });
  await Promise.all(
    Array.from({ length: 120 }, (_, n) => boiler.make('gateway/rooms', 'cnt', { rn: `r${n}` })),
  );
  await visit('resources?path=gateway/rooms');
  await page.reload();
  const rooms = page.locator('.tree a[data-path^="gateway/rooms/"]');
  await rooms.first().waitFor();
  t.equal(await rooms.count(), 100);
  await click('button', 'Show more');
  await t.resolves(rooms.nth(119).waitFor());
  await page.getByRole('searchbox').fill('r117');
  await page.keyboard.press('Enter');
  await shows(t, 'gateway/rooms/r117');
});

t.test('a refusal appears at once, a click from its reason', async (t) => {
  await click('link', 'Policies');
  await shows(t, 'Cdashboard or anyone matching Cthermostat* may retrieve and discover.');
  await click('link', 'Refusals');
  await shows(t, '3 times');
  await gateway.as('Cthermostat7').create('gateway/boiler', 'cnt', { rn: 'mine' });
  await click('link', 'Why?', page.locator('.refusal', { hasText: 'Cthermostat7' }));
  await shows(t, /Governed by the default policy/);
  t.equal(await page.locator('.verdict').textContent(), 'Refused');

  await page.getByLabel('Operation').selectOption('retrieve');
  await page.getByLabel('Resource', { exact: true }).fill('gateway/boiler/setpoint');
  await page.keyboard.press('Enter');
  await shows(t, 'Rule 2 of gateway/boiler/heating permits');
  await site.control('device.add', { id: 'Cthermostat8' });
  await visit('why?from=Cthermostat8&operation=retrieve&to=gateway/boiler/setpoint');
  await shows(t, 'Once it is, the rules permit it');
  t.equal(await page.locator('.verdict').textContent(), 'Refused');
  await visit('why?from=Cfitter&operation=retrieve&to=gateway/absent');
  await t.resolves(page.getByRole('alert').filter({ hasText: 'absent' }).waitFor());
});

t.test('hostile text stays text, and every view fits a phone', async (t) => {
  const markup = '<img src=x onerror=alert(1)><script>alert(2)</script>';
  const hostile = `${markup}\u202egnp.exe\u001b[2J\u0000${'w'.repeat(70)}`;
  const spelled = `${markup}\\u202egnp.exe\\u001b[2J\\u0000`;
  const path = `gateway/boiler/${'n'.repeat(60)}`;
  t.equal(
    (await boiler.create('gateway/boiler', 'cnt', { rn: markup })).rsc,
    Status.badRequest,
    'no name can hold it',
  );
  await boiler.make('gateway/boiler', 'cnt', { rn: 'n'.repeat(60), lbl: [hostile.replaceAll(' ', '/')] });
  const acco = [{ acec: { sri: path, sbjt: 'rn', optr: 1, thld: hostile } }];
  const { ri } = await boiler.policy('gateway/boiler', [{ acor: ['all'], acop: Privilege.retrieve, acco }]);
  await boiler.make(path, 'cin', { con: { [hostile]: 1e299, tiny: 5e-324 } });
  await boiler.make(path, 'cin', { con: { [hostile]: -1e299, tiny: 0 } });
  const reading = await boiler.make(path, 'cin', { con: hostile });
  await gateway.as(`${markup}\u202e`, { via: 'coap' }).retrieve(path);

  await page.setViewportSize({ width: 360, height: 740 });
  for (const [address, text] of [
    [`resources?path=${path}`, spelled.replaceAll(' ', '/')],
    [`resources?path=${path}/${reading.rn}`, spelled],
    [`resources?path=${ri}`, 'onerror=alert(1)>'],
    [`resources?path=${encodeURIComponent(markup)}`, markup],
    ['policies', 'onerror=alert(1)>'],
    ['devices', 'Cboiler'],
    [`policy?path=${ri}`, 'Review'],
    ['overview', `${markup}\\u202e`],
    ['refusals', `${markup}\\u202e`],
    [`why?from=${encodeURIComponent(hostile)}&operation=retrieve&to=${path}`, markup],
  ]) {
    await visit(address);
    await shows(t, text);
    t.equal(await page.locator('main img, main script').count(), 0);
    t.notMatch(await page.locator('body').textContent(), /[\p{Cc}\p{Bidi_Control}]/u);
    t.ok(await fitsWidth(), 'nothing is wider than the screen');
  }
  t.ok((await page.getByLabel('Originator', { exact: true }).inputValue()).startsWith(spelled));
  await click('button', 'Explain');
  t.equal(
    new URLSearchParams(page.url().split('?')[1]).get('from'),
    hostile,
    'the form asks what it was given',
  );
});

t.test('nothing failed, and nothing but the gateway was asked, never with the secret', async (t) => {
  t.strictSame(problems, []);
  t.strictSame(
    requests.filter((url) => !url.startsWith(HOME) || url.includes(link.split('=')[1])),
    [],
  );
});

t.test('a page on another port can neither frame the console nor use it', async (t) => {
  const server = createServer((_request, response) =>
    response.setHeader('Content-Type', 'text/html').end(`<iframe src="${HOME}"></iframe>`),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close());
  const other = await context.newPage();
  await other.goto(`http://127.0.0.1:${server.address().port}/`);
  t.notMatch(other.frames()[1].url(), HOME);
  const secret = await site.secret();
  const options = { method: 'POST', headers: { Authorization: `Bearer ${secret}` } };
  await t.rejects(other.evaluate(([url, init]) => fetch(url, init), [`${HOME}/api/login`, options]));
  t.equal((await site.redeem(secret)).status, 200, 'the link is unspent');

  const token = await page.evaluate("localStorage.getItem('postern-session')");
  const body = JSON.stringify({ path: 'gateway/door' });
  const headers = { Authorization: `Bearer ${token}`, 'Content-Type': 'application/json' };
  for (const mode of ['cors', 'no-cors'])
    await other.evaluate(
      ([url, init]) => fetch(url, init).then(String, String),
      [`${HOME}/api/delete`, { method: 'POST', mode, headers, body }],
    );
  t.equal(
    (await gateway.admin.retrieve('gateway/door')).rsc,
    Status.ok,
    'even with the token, nothing is deleted',
  );
  await other.close();
});

t.test(
  'through a tunnel: a break is shown and mended, and the end of the session clears the page',
  async (t) => {
    const tunnel = await startProxy(t, gateway.url('http'));
    await page.goto(await consoleOf(gateway, tunnel.url).link());
    await shows(t, 'Healthy');
    tunnel.cut();
    await shows(t, 'No connection');
    tunnel.restore();
    await shows(t, 'Healthy');
    await site.control('console.logout');
    await shows(t, 'The session has ended.');
    t.notMatch(await page.content(), 'mn-1');
  },
);

t.test('logging out ends the session at the gateway, and in every tab', async (t) => {
  await page.goto(await site.link());
  await shows(t, 'Healthy');
  const other = await context.newPage();
  await other.goto(HOME);
  await click('button', 'Log out', other);
  await shows(t, 'run this on the gateway', other);
  await shows(t, 'run this on the gateway');
  t.strictSame(await site.control('console.logout'), { sessions: 0 });
});
