import type { ResourceView } from '../views.js';
import { accessCard } from './access.js';
import { ATTRIBUTE_NAMES } from './attribute-names.js';
import { ask } from './client.js';
import { button, type DomContent, element, fill } from './dom.js';
import { moment } from './format.js';
import {
  addressOf,
  awaited,
  badge,
  card,
  facts,
  heading,
  policyCard,
  redraw,
  resourceLink,
  type ConsolePage,
  type Visit,
} from './components.js';
import { readingsCard } from './readings.js';
import { commandCard, resourceTools } from './resource-forms.js';
import { TreeView } from './tree.js';

/** The tree keeps its open branches from one visit to the next. */
export function createResourcesView(): ConsolePage {
  let tree: TreeView | undefined;
  const detail = element('div');
  const view = element('div', { class: 'sided' }, detail);
  const goTo = (path: string): void => {
    tree?.reload();
    location.hash = addressOf('resources', { path });
  };
  return (visit) => {
    const path = visit.input.get('path') ?? '';
    if (!tree) view.prepend((tree = new TreeView()).element);
    else if (!view.isConnected) tree.reload();
    tree.select(path);
    fill(detail, awaited(ask('resource', { path }).then((resource) => detailOf(resource, visit, goTo))));
    return view;
  };
}

function detailOf(resource: ResourceView, visit: Visit, goTo: (path: string) => void): DomContent {
  const { path, type, attributes, policies, readings } = resource;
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
      element('div', { class: 'request' }, resourceTools(resource, goTo), why, button('Refresh', redraw)),
    ),
    readings && readingsCard(resource, visit),
    type === 'container' && commandCard(path),
    policies.map(policyCard),
    accessCard(path),
    card('Attributes', facts(rows)),
  ];
}
