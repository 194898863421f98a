import { once } from 'node:events';
import { createServer } from 'node:http';
import t from 'tap';
import { consoleOf } from '../console/support.js';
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
const fitsWidth = () => page.evaluate('document.documentElement.scrollWidth <= innerWidth');

t.test('the link logs in one tab, and leaves no trace', async (t) => {
  await page.goto(HOME);
  await shows(t, 'run this on the gateway');
  await page.goto(link);
  await shows(t, 'Healthy');
  t.equal(page.url(), HOME);
  t.strictSame(await context.cookies(), []);
  await page.reload();
  await shows(t, 'Healthy');

  const other = await context.newPage();
  await other.goto(link);
  await shows(t, 'This link has been used', other);
  await other.close();
});

t.test('the overview has the uplink, the backlog and the grants', async (t) => {
  for (const text of ['To /in-1', '0 messages', /Cinspector may retrieve/]) await shows(t, text);
});

t.test('the tree leads to a plot, by keyboard', async (t) => {
  await page.getByRole('link', { name: 'Resources' }).press('Enter');
  await page.getByRole('button', { name: 'Children of boiler' }).press('Enter');
  await page.getByRole('link', { name: 'temperature' }).press('Enter');
  await shows(t, 'the newest 96 of 96');
  const { con } = (await boiler.retrieve('gateway/boiler/temperature/la')).body;
  t.equal(await page.locator('.plot .figure').textContent(), String(con.flow));
  t.equal((await page.locator('.plot .line').getAttribute('d')).match(/[ML]/g).length, 96);
  await page.getByRole('button', { name: 'return' }).press('Enter');
  t.equal(await page.locator('.plot .figure').textContent(), String(con.return));

  await visit('resources?path=gateway/door/state');
  await page.locator('.tree [aria-current]', { hasText: 'state' }).waitFor();
  await shows(t, 'the newest 12 of 12');
  t.strictSame(await page.locator('.plot .values bdi').allTextContents(), ['shut', 'open']);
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

t.test('logging out ends the session at the gateway', async (t) => {
  await page.goto(await site.link());
  await click('button', 'Log out');
  await shows(t, 'run this on the gateway');
  t.strictSame(await site.control('console.logout'), { sessions: 0 });
});
