// Logs in, draws the frame, and shows the view that the address names.
import { hasSession, logIn, logOut, onLoginElsewhere, sessionEnded } from './client.js';
import { devicesView } from './devices.js';
import { fleetView } from './fleet.js';
import { outboxView } from './outbox.js';
import { policyEditorView } from './policy-editor.js';
import { button, element, fill } from './dom.js';
import { Live } from './live.js';
import { overviewView } from './overview.js';
import { badge, card, failure, note, type ConsolePage } from './components.js';
import { policiesView } from './policies.js';
import { refusalsView } from './refusals.js';
import { createResourcesView } from './resources.js';
import { whyView } from './explain.js';

const LOGIN = /^#login=([\w-]*)/;
const HEALTH = {
  ok: ['Healthy', 'good'],
  degraded: ['Degraded', 'warn'],
  failing: ['Failing', 'bad'],
} as const;

const VIEWS: readonly { name: string; title: string; view: ConsolePage; under?: string }[] = [
  { name: 'devices', title: 'Devices', view: devicesView },
  { name: 'fleet', title: 'Fleet', view: fleetView },
  { name: 'overview', title: 'Overview', view: overviewView },
  { name: 'resources', title: 'Resources', view: createResourcesView() },
  { name: 'policies', title: 'Policies', view: policiesView },
  { name: 'policy', title: 'Edit a policy', view: policyEditorView, under: 'policies' },
  { name: 'outbox', title: 'Outbox', view: outboxView },
  { name: 'refusals', title: 'Refusals', view: refusalsView },
  { name: 'why', title: 'Why?', view: whyView },
];

/** Resolves to the reason why the session ended. */
async function showConsole(signal: AbortSignal): Promise<string> {
  const live = new Live();
  const main = element('main');
  const [place, health] = [element('span', { class: 'quiet' }), element('span', { role: 'status' })];
  const links = VIEWS.filter(({ under }) => !under).map(({ name, title }) =>
    element('a', { href: `#${name}` }, title),
  );
  // Only an IN-CSE has a fleet.
  const fleetLink = links.find(({ hash }) => hash === '#fleet');
  const leave = button('Log out', () => void logOut().then(() => location.reload()), { class: 'bare' });
  const brand = element(
    'div',
    { class: 'brand' },
    element('img', { src: '/_/console/icon.svg', alt: '' }),
    'Postern',
    place,
  );
  const nav = element(
    'nav',
    { 'aria-label': 'Views' },
    links.filter((link) => link !== fleetLink),
  );
  fill(
    document.body,
    element('header', {}, brand, nav, element('div', { class: 'request' }, health, leave)),
    main,
  );

  live.follow(signal, () => {
    const { status, connected } = live;
    if (!status) return;
    const [text, tone] = connected ? HEALTH[status.health.status] : (['No connection', 'bad'] as const);
    if (health.textContent !== text) fill(health, badge(text, tone));
    if (status.cse.role === 'in' && fleetLink && !fleetLink.isConnected) links[0]?.after(fleetLink);
    fill(place, status.cse.id);
  });

  let visit = new AbortController();
  const route = (): void => {
    const [, wanted, query] = /^#(\w*)\??(.*)$/.exec(location.hash) ?? [];
    const found = VIEWS.find(({ name }) => name === wanted) ?? VIEWS[0];
    if (!found) return;
    visit.abort();
    document.querySelector('dialog')?.close();
    visit = new AbortController();
    const focused = document.activeElement?.id;
    for (const link of links)
      link.ariaCurrent = link.hash === `#${found.under ?? found.name}` ? 'page' : null;
    document.title = `${found.title} · Postern`;
    const view = found.view({ live, input: new URLSearchParams(query), signal: visit.signal });
    if (view.parentNode !== main) fill(main, view);
    if (focused) document.getElementById(focused)?.focus();
  };
  addEventListener('hashchange', route, { signal });
  signal.addEventListener('abort', () => visit.abort());
  route();
  void live.run();
  return sessionEnded;
}

function showLogin(cause?: unknown): void {
  document.title = 'Postern';
  const steps = card(
    'Postern console',
    cause !== undefined && failure(cause),
    element('p', {}, 'To log in, run this on the gateway, and open the link that it prints:'),
    element('pre', {}, 'postern console'),
    note('A link works once, and logs in every tab of this browser.'),
  );
  fill(document.body, element('main', { class: 'login' }, steps));
}

async function start(): Promise<void> {
  // A new link differs from this page only in its fragment, so the browser would not load it.
  addEventListener('hashchange', () => LOGIN.test(location.hash) && location.reload());
  onLoginElsewhere(() => location.reload());
  const secret = LOGIN.exec(location.hash)?.[1];
  if (secret !== undefined) {
    history.replaceState(null, '', location.pathname);
    await logIn(secret).catch((error: unknown) => {
      if (!hasSession()) throw error;
    });
  }
  if (!hasSession()) return showLogin();
  const session = new AbortController();
  const cause = await showConsole(session.signal);
  session.abort();
  showLogin(cause);
  await logOut();
}

start().catch(showLogin);
