import type { ExplanationView } from '../views.js';
import { ask } from './client.js';
import { type DomContent, element, escaped, unescaped } from './dom.js';
import { capitalized } from './format.js';
import {
  addressOf,
  awaited,
  badge,
  card,
  failure,
  heading,
  note,
  redraw,
  resourceLink,
  type Visit,
} from './components.js';

const OPERATIONS = ['retrieve', 'create', 'update', 'delete', 'discover', 'notify'];
const CIRCUMSTANCES = [
  ['time', 'Time', 'now, or 2026-03-02T09:00Z'],
  ['address', 'IP address', 'unknown'],
  ['roles', 'Roles, taken as proved', 'none'],
  ['user', 'Service user', 'none'],
  ['attributes', 'Attributes, by short name', 'none named'],
] as const;

export function whyView({ input }: Visit): HTMLElement {
  const { cause, ...query } = Object.fromEntries(input);
  const asked = query.from !== undefined && query.to !== undefined;
  const answer = element(
    'div',
    { class: 'stack' },
    asked
      ? awaited(ask('why', query).then(resultOf), () => answer.scrollIntoView({ block: 'nearest' }))
      : card('No question yet', note('Name an originator and a resource, or choose Why? beside a refusal.')),
    cause !== undefined && note('The gateway answered then: ', element('bdi', {}, cause)),
  );
  return element(
    'div',
    { class: 'stack' },
    heading('Why?', 'Asks the rules as they are now. The request is not made, and no limit is spent.'),
    element('div', { class: 'sided' }, form(input), answer),
  );
}

function form(input: URLSearchParams): HTMLElement {
  const text = (name: string, label: string, placeholder: string, required?: ''): HTMLElement => {
    const value = escaped(input.get(name) ?? '');
    const plain = { autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false' };
    return element('label', {}, label, element('input', { name, value, placeholder, required, ...plain }));
  };
  const option = (name: string, value: string, label = value): HTMLElement =>
    element('option', { value, selected: input.get(name) === value ? '' : undefined }, label);

  const operation = element(
    'select',
    { name: 'operation' },
    OPERATIONS.map((each) => option('operation', each)),
  );
  const types = element('select', { name: 'childType' }, option('childType', '', 'an instance'));
  const child = element('label', {}, 'Of what type', types);
  const showChild = (): void => {
    child.hidden = types.disabled = operation.value !== 'create';
  };
  operation.addEventListener('change', showChild);
  showChild();
  ask('types').then(
    (all) => types.append(...all.map(({ type, name }) => option('childType', String(type), name))),
    (error: unknown) => child.append(failure(error)),
  );

  const checked = input.get('authenticated') === 'true' ? '' : undefined;
  const authenticatedBox = element('input', {
    type: 'checkbox',
    name: 'authenticated',
    value: 'true',
    checked,
  });
  const formElement = element(
    'form',
    { class: 'card stack' },
    element(
      'div',
      { class: 'fields' },
      text('from', 'Originator', 'Cfitter', ''),
      element('label', {}, 'Operation', operation),
      text('to', 'Resource', 'gateway/site/door', ''),
      child,
    ),
    element(
      'details',
      { open: CIRCUMSTANCES.some(([name]) => input.has(name)) ? '' : undefined },
      element('summary', {}, 'Circumstances'),
      element(
        'div',
        { class: 'fields' },
        CIRCUMSTANCES.map(([name, label, hint]) => text(name, label, hint)),
      ),
    ),
    element('label', { class: 'check' }, authenticatedBox, 'Authenticated'),
    element('button', { class: 'primary', id: 'explain' }, 'Explain'),
  );
  formElement.addEventListener('submit', (event) => {
    event.preventDefault();
    submit(formElement);
  });
  return formElement;
}

/** Puts the query in the address, so that Back and Reload work. */
function submit(filled: HTMLFormElement): void {
  const entries = [...new FormData(filled)].flatMap(([name, value]) =>
    typeof value === 'string' ? [[name, unescaped(value.trim())] as const] : [],
  );
  history.pushState(null, '', addressOf('why', Object.fromEntries(entries)));
  redraw();
}

function resultOf({ permitted, accesses, notes }: ExplanationView): DomContent {
  return [
    element('p', { class: `verdict ${permitted ? 'good' : 'bad'}` }, permitted ? 'Permitted' : 'Refused'),
    notes.map((text) => element('p', { class: 'warning' }, `Note: ${text}.`)),
    accesses.map(accessCard),
  ];
}

function accessCard(access: ExplanationView['accesses'][number]): HTMLElement {
  const { operation, target, permitted, governedBy, policies, skipped, reasons, steps } = access;
  const lines = reasons.map((line) =>
    element(
      'li',
      { class: line.startsWith(' ') ? 'detail' : undefined },
      line.trim().replace(/^rule/, 'Rule'),
    ),
  );
  const tried = steps.map(({ step, server, outcome, detail }) =>
    element('li', {}, capitalized(step), server && ` (${server})`, ' ', badge(outcome), ' ', detail),
  );
  return card(
    [
      capitalized(operation),
      resourceLink(target),
      permitted ? badge('permitted', 'good') : badge('refused', 'bad'),
    ],
    element('p', {}, `Governed by ${governedBy}.`),
    policies.length > 0 &&
      element(
        'p',
        { class: 'request' },
        policies.map(({ path }) => resourceLink(path)),
      ),
    skipped.length > 0 && element('p', { class: 'warning' }, `Unusable links: ${skipped.join(', ')}`),
    lines.length > 0 && [element('h3', {}, 'Local rules'), element('ul', { class: 'reasons' }, lines)],
    tried.length > 0 && [element('h3', {}, 'Then'), element('ul', { class: 'reasons' }, tried)],
  );
}
