// Headless Chromium, and a small site to show in it.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { consoleOf } from '../console/support.js';
import { ALL, movableTime, runGateway, until } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const MINUTE = 60_000;
const READINGS = 96;

export async function launchBrowser(t) {
  const places = process.env.PATH.split(delimiter).flatMap((folder) =>
    NAMES.map((name) => join(folder, name)),
  );
  const executablePath = places.find((place) => existsSync(place));
  if (!executablePath) throw new Error(`these tests need one of ${NAMES.join(', ')} on PATH`);
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--no-first-run',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
  ];
  const browser = await chromium.launch({ executablePath, args });
  t.teardown(() => browser.close());
  return browser;
}

/** A boiler and a door on a gateway below an IN-CSE, with one grant and a few refusals. */
export async function plantRoom(t) {
  const time = movableTime(Date.now() - READINGS * 5 * MINUTE);
  const cse = { role: 'in', id: '/in-1', name: 'cloud' };
  const cloud = await runGateway(
    t,
    { cse, coap: false, mqtt: false, registration: { cses: ['/mn-*'] } },
    { time },
  );
  const upstream = { url: cloud.url('http').origin, id: '/in-1', name: 'cloud' };
  const gateway = await runGateway(t, { upstream }, { time });
  const [boiler, door] = [gateway.as('Cboiler'), gateway.as('Cdoor')];
  await boiler.register('boiler');
  await door.register('door');

  const heating = await boiler.policy(
    'gateway/boiler',
    [
      { acor: ['Cboiler'], acop: ALL },
      { acor: ['Cdashboard', 'Cthermostat*'], acop: Privilege.retrieve | Privilege.discover },
      {
        acor: ['Cfitter'],
        acop: Privilege.create | Privilege.retrieve,
        acco: [{ acip: { ipv4: ['10.0.4.0/24'] } }],
      },
    ],
    { rn: 'heating' },
  );
  const entry = await door.policy(
    'gateway/door',
    [
      { acor: ['Cdoor'], acop: ALL },
      { acor: ['Ccleaner'], acop: Privilege.create, acaf: true, acco: [{ actw: ['* * 6-8 * * 1-5 *'] }] },
    ],
    { rn: 'entry' },
  );
  for (const rn of ['temperature', 'pressure', 'setpoint'])
    await boiler.make('gateway/boiler', 'cnt', { rn, acpi: [heating.ri], mni: 10_000, lbl: ['plant-room'] });
  for (const rn of ['lock', 'state']) await door.make('gateway/door', 'cnt', { rn, acpi: [entry.ri] });
  for (let n = 0; n < READINGS; n++) {
    time.pass(5 * MINUTE);
    const flow = 52 + 14 / (1 + Math.exp((30 - n) / 5)) + 2.5 * Math.sin(n / 2.2) - Math.max(n - 70, 0) / 5;
    const con = { flow: Number(flow.toFixed(1)), return: Number((flow * 0.7).toFixed(1)) };
    await boiler.make('gateway/boiler/temperature', 'cin', { con });
    if (n % 17 < 2) await door.make('gateway/door/state', 'cin', { con: n % 17 === 0 ? 'open' : 'shut' });
  }

  const acr = [{ acor: ['/mn-1/Cinspector'], acop: Privilege.retrieve }];
  await cloud.admin.update('cloud/fleetPolicy', 'acp', { pv: { acr } });
  await until(async () => (await consoleOf(gateway).control('status')).uplink.state === 'up', 'the uplink');
  await until(
    async () => (await gateway.as('Cinspector').retrieve('gateway/boiler/pressure')).rsc === Status.ok,
    'a grant',
  );
  for (let n = 0; n < 3; n++)
    await gateway.as('Cdashboard', { via: 'mqtt' }).retrieve('gateway/door/state/la');
  await gateway.as('Cfitter', { via: 'coap' }).create('gateway/boiler/setpoint', 'cin', { con: 80 });
  await gateway.as('Ccleaner').create('gateway/door/lock', 'cin', { con: 'open' });
  return { gateway, cloud, boiler };
}
