import type { GrantView, StatusView } from '../views.js';
import { ask } from './client.js';
import { type DomContent, element, fill } from './dom.js';
import { bytes, capitalized, count, moment, recent } from './format.js';
import { card, facts, heading, note, paged, resourceLink, ruleList, type Visit } from './components.js';
import { refusalList } from './refusals.js';

const LATEST_REFUSALS = 4;

export function overviewView(visit: Visit): HTMLElement {
  const { live, signal } = visit;
  const [tiles, details, grants] = [element('div', { class: 'tiles' }), element('div'), element('div')];
  let drawn: StatusView | undefined;
  live.follow(signal, () => {
    const { status } = live;
    if (!status || status === drawn) return;
    if (status.authorization.grants !== drawn?.authorization.grants) fill(grants, grantList());
    drawn = status;
    fill(tiles, tilesOf(status));
    fill(details, detailsOf(status));
  });
  return element(
    'div',
    { class: 'stack' },
    heading('Overview', 'Counts are since the gateway started.'),
    tiles,
    card('Latest refusals', refusalList(visit, LATEST_REFUSALS)),
    element('div', { class: 'halves' }, card('Grants', grants), card('Gateway', details)),
  );
}

function tilesOf({ uplink, outbox, requests, store, clones }: StatusView): DomContent {
  return [
    clones && tile('Clone', 'One ID twice', true, clones.map(capitalized)),
    uplink.configured
      ? tile('Uplink', capitalized(uplink.state), uplink.state !== 'up', [
          `To ${uplink.id}`,
          `Since ${recent(uplink.since)}`,
          uplink.cause,
        ])
      : tile('Uplink', 'None', false, ['This gateway stands alone']),
    tile('Backlog', count(outbox.backlog, 'message'), outbox.failingTargets > 0, [
      `${count(outbox.delivered)} delivered, ${count(outbox.dropped)} dropped`,
      outbox.backlog > 0 && `${bytes(outbox.bytes)}; ${count(outbox.failingTargets, 'target')} failing`,
    ]),
    tile('Requests', `${count(requests.served)} served`, false, [
      `${count(requests.refused)} refused, ${count(requests.rejected)} rejected, ${count(requests.failed)} failed`,
    ]),
    tile('Store', bytes(store.bytes), store.fault !== undefined, [store.fault ?? 'Taking writes']),
  ];
}

function tile(title: string, figure: string, troubled: boolean, lines: DomContent[]): HTMLElement {
  const shown = element('p', { class: troubled ? 'figure warning' : 'figure' }, figure);
  return card(
    title,
    shown,
    lines.map((line) => line && note(line)),
  );
}

function detailsOf({
  cse,
  started,
  clock,
  health,
  listeners,
  certificates,
  uplink,
  residentBytes,
}: StatusView): DomContent {
  return facts([
    ['CSE-ID', `${cse.spId}${cse.id}`],
    ['Listening', listeners.map((url) => element('div', {}, url))],
    ['Upstream', uplink.configured ? uplink.url : 'none'],
    ['Started', moment(started)],
    [
      'Clock',
      [moment(clock.time), health.clock === 'wrong' && element('p', { class: 'warning' }, 'Looks wrong')],
    ],
    ...certificates.map(({ setting, expires }) => [setting, `Valid until ${moment(expires)}`] as const),
    ['Memory', bytes(residentBytes)],
  ]);
}

function grantList(): HTMLElement {
  const list = element('ul', { class: 'rows' });
  void paged(list, (offset) => ask('grants', { offset }), grantRow, 'No server has granted anything.');
  return list;
}

function grantRow({ originator, resource, server, expires, privileges }: GrantView): HTMLLIElement {
  return element(
    'li',
    {},
    element('p', {}, element('bdi', { class: 'strong' }, originator), ' on ', resourceLink(resource)),
    ruleList(privileges),
    note(`From ${server}, until ${recent(expires)}`),
  );
}
