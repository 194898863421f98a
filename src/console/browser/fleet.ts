import type { FleetPage, GatewayView } from '../views.js';
import { ask } from './client.js';
import { badge, heading, note, type Visit } from './components.js';
import { type DomContent, element } from './dom.js';
import { count, recent } from './format.js';
import { searchableList } from './searchable-list.js';

const HEADINGS = ['Gateway', 'State', 'Last contact', 'Version', 'Backlog', 'Gaps', 'Clock', 'Policy'];
const TONES = { online: 'good', offline: 'warn', blocked: 'bad', added: 'plain' } as const;
const UNKNOWN = '–';
/** The time that a report spends on the way counts as a difference too. */
const CLOCK_TOLERANCE_SECONDS = 5;

export function fleetView({ signal }: Visit): HTMLElement {
  const hint = 'Find by ID, version or state';
  const { summary, section } = searchableList(signal, hint, (input) => ask('fleet', input), tableOf);
  return element('div', { class: 'stack' }, heading('Fleet', summary), section);
}

function tableOf({ items }: FleetPage, searched: boolean): HTMLElement {
  if (items.length === 0)
    return note(searched ? 'No gateway matches.' : 'Add a gateway with postern fleet add.');
  const headings = HEADINGS.map((text) => element('th', { scope: 'col' }, text));
  const table = element('table', {}, element('thead', {}, element('tr', {}, headings)), items.map(rowsOf));
  return element('div', { class: 'fleet' }, table);
}

function rowsOf(gateway: GatewayView): HTMLElement {
  const { id, state, lastContact, via, address, version, backlog, gaps, clockOffset, policy, clones } =
    gateway;
  const cells: DomContent[] = [
    element('bdi', { class: 'strong' }, id),
    [badge(state, TONES[state]), clones && badge('cloned', 'bad')],
    lastContact === null
      ? 'never'
      : [
          element('time', { datetime: lastContact }, recent(lastContact)),
          note([via, address].filter(Boolean).join(', ')),
        ],
    version ?? UNKNOWN,
    backlog === null ? UNKNOWN : count(backlog),
    backlog === null && gaps === 0 ? UNKNOWN : count(gaps),
    clockOf(clockOffset),
    policy ? String(policy.version) : UNKNOWN,
  ];
  const warnings = warningsOf(gateway).map((text) => element('p', { class: 'warning' }, text));
  return element(
    'tbody',
    {},
    element(
      'tr',
      {},
      cells.map((cell) => element('td', {}, cell)),
    ),
    warnings.length > 0 && element('tr', {}, element('td', { colspan: HEADINGS.length }, warnings)),
  );
}

function clockOf(offset: number | null): DomContent {
  if (offset === null) return UNKNOWN;
  if (Math.abs(offset) <= CLOCK_TOLERANCE_SECONDS) return 'ok';
  return badge(`${count(Math.abs(offset))} s ${offset > 0 ? 'ahead' : 'behind'}`, 'warn');
}

function warningsOf({ policy, clones = [] }: GatewayView): DomContent[] {
  const warnings = clones.map(
    ({ address, backlog }) =>
      `A second gateway${address === null ? '' : ` at ${address}`} has this ID, and a backlog of ${count(backlog ?? 0)}. Stop it, or run postern store rename there.`,
  );
  if (policy?.error === undefined) return warnings;
  const version = policy.refused === undefined ? 'The policies were' : `Policy version ${policy.refused} was`;
  return [...warnings, [`${version} not applied: `, element('bdi', {}, policy.error)]];
}
