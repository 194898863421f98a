import type { Reading, ResourceView } from '../views.js';
import { ATTRIBUTE_NAMES } from './attribute-names.js';
import { ask } from './client.js';
import { button, type DomContent, element, fill } from './dom.js';
import { count, moment, recent } from './format.js';
import {
  addressOf,
  awaited,
  badge,
  card,
  facts,
  failure,
  heading,
  note,
  policyCard,
  resourceLink,
  type ConsolePage,
} from './components.js';
import { plotOf } from './plot.js';
import { TreeView } from './tree.js';

const LISTED_READINGS = 20;

/** The tree keeps its open branches from one visit to the next. */
export function createResourcesView(): ConsolePage {
  let tree: TreeView | undefined;
  const detail = element('div');
  const view = element('div', { class: 'sided' }, detail);
  return ({ input }) => {
    const path = input.get('path') ?? '';
    if (!tree) view.prepend((tree = new TreeView()).element);
    tree.select(path);
    fill(detail, pane(path));
    return view;
  };
}

function pane(path: string): HTMLElement {
  const load = async (): Promise<DomContent> => detailOf(await ask('resource', { path }), refresh);
  const refresh = button('Refresh', () => {
    void load()
      .catch(failure)
      .then((content) => {
        fill(place, content);
        refresh.focus();
      });
  });
  const place = awaited(load());
  return place;
}

function detailOf(
  { path, type, attributes, policies, readings }: ResourceView,
  refresh: HTMLElement,
): DomContent {
  const names = path.split('/');
  const trail = names
    .slice(0, -1)
    .map((name, end) => [resourceLink(names.slice(0, end + 1).join('/'), name), ' / ']);
  const why = element('a', { class: 'button', href: addressOf('why', { to: path }) }, 'Why?');
  const rows = attributes.map(({ name, text, time }) => {
    const term = [ATTRIBUTE_NAMES.get(name), ' ', element('code', {}, name)];
    return [term, element('bdi', {}, time === undefined ? text : moment(time))] as const;
  });
  return [
    heading(
      [names.at(-1), badge(type)],
      [trail, names.at(-1)],
      element('div', { class: 'request' }, why, refresh),
    ),
    readings && readingsCard(readings),
    policies.map(policyCard),
    card('Attributes', facts(rows)),
  ];
}

function readingsCard({ newest, total, cause }: NonNullable<ResourceView['readings']>): HTMLElement {
  if (newest.length === 0) return card('Readings', note(cause ?? 'None yet.'));
  const plot = plotOf(newest);
  const rowOf = ({ path, time, text }: Reading): [DomContent, DomContent] => [
    resourceLink(path, recent(time)),
    element('bdi', {}, text),
  ];
  return card(
    ['Readings', element('small', {}, `the newest ${count(newest.length)} of ${count(total)}`)],
    plot,
    element(
      'details',
      { open: plot ? undefined : '' },
      element('summary', {}, 'Latest values'),
      facts(newest.slice(0, LISTED_READINGS).map(rowOf)),
    ),
  );
}
