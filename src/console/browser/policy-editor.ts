// Edits one policy as text. Save appears only beside the effect of that very text.
import type { PolicyChange } from '../views.js';
import { act, ask } from './client.js';
import { addressOf, awaited, badge, card, heading, note, type Visit } from './components.js';
import { type DomContent, element, fill } from './dom.js';
import { capitalized } from './format.js';
import { onSubmit, outcomeArea, PLAIN_TEXT } from './forms.js';

const TEMPLATE = `name: readers
rules:
  - originators: [Cdashboard]
    operations: [retrieve, discover]
    # when:
    #   - days: mon-fri
    #     hours: 08:00-18:00
    #     networks: [192.168.10.0/24]
attachTo: []
`;
const HELP = [
  'Operations are create, retrieve, update, delete, notify, discover, or all.',
  'In attachTo, an address links the policy there, and one that ends in /* covers all that is below. Links that exist stay: to end one, edit the Policies of that resource.',
];
const ACTIONS = { create: 'would be created', update: 'would be changed', keep: 'unchanged' };

export function policyEditorView({ input }: Visit): HTMLElement {
  const path = input.get('path');
  const words = path === null ? Promise.resolve({ text: TEMPLATE }) : ask('words', { path });
  return element(
    'div',
    { class: 'stack' },
    heading(
      path === null ? 'New policy' : `Edit ${path}`,
      'Nothing changes until you have reviewed it and chosen Save.',
    ),
    awaited(words.then(({ text }) => editorOf(text))),
  );
}

function editorOf(initial: string): HTMLElement {
  const text = element('textarea', { 'aria-label': 'Policy', wrap: 'off', ...PLAIN_TEXT });
  text.value = initial;
  const review = outcomeArea();
  const form = element(
    'form',
    { class: 'card stack' },
    text,
    HELP.map((line) => note(line)),
    element('button', {}, 'Review'),
  );
  text.addEventListener('input', () => fill(review));
  onSubmit(form, review, async () => {
    const reviewed = text.value;
    fill(review, element('p', { class: 'loading' }, 'Comparing…'));
    const change = await act('preview-policy', { text: reviewed });
    return text.value === reviewed && changeCard(change, reviewed);
  });
  return element('div', { class: 'halves editor' }, form, review);
}

function changeCard(
  { path, action, changes, warnings, access, requests, digest }: PolicyChange,
  text: string,
): HTMLElement {
  const outcome = outcomeArea();
  const save = onSubmit(
    element('form', { class: 'stack' }, outcome, element('button', { class: 'primary' }, 'Save')),
    outcome,
    async () => {
      location.hash = addressOf('resources', await act('save-policy', { text, digest }));
      return undefined;
    },
  );
  return card(
    [path, badge(ACTIONS[action], action === 'keep' ? 'plain' : 'warn')],
    diffOf('Changes', changes),
    warnings.map((warning) => element('p', { class: 'warning' }, capitalized(warning))),
    diffOf('Effect on access', access),
    diffOf('Recent requests that would end differently', requests),
    action !== 'keep' && save,
  );
}

function diffOf(title: string, lines: readonly string[]): DomContent {
  const toneOf = (line: string): string | undefined => {
    const sign = line.trimStart().charAt(0);
    if (sign === '+' || sign === '-') return sign === '+' ? 'good' : 'bad';
    return line.startsWith(' ') ? 'quiet' : undefined;
  };
  const items = lines.map((line) => element('li', { class: toneOf(line) }, line.trim()));
  return items.length > 0 && [element('h3', {}, title), element('ul', { class: 'diff' }, items)];
}
