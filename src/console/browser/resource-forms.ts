// Creating, editing and deleting a resource, and sending a command.
import type { FormField, ResourceView } from '../views.js';
import { ATTRIBUTE_NAMES } from './attribute-names.js';
import { act, ask } from './client.js';
import { awaited, card, note, redraw } from './components.js';
import { button, type DomContent, element, escaped, fill, unescaped } from './dom.js';
import { count, recent } from './format.js';
import { onSubmit, openDialog, outcomeArea, PLAIN_TEXT } from './forms.js';

/** Shown even when they are empty. */
const COMMON = new Set(['rn', 'lbl', 'acpi', 'mni', 'mia', 'nu', 'mid']);

export function resourceTools(resource: ResourceView, goTo: (path: string) => void): DomContent {
  const { path, type, childTypes } = resource;
  return [
    childTypes.length > 0 && button('Create', () => create(resource, goTo)),
    !type.endsWith('Instance') && button('Edit', () => edit(path)),
    path.includes('/') && button('Delete', () => remove(path, goTo)),
  ];
}

export function commandCard(path: string): HTMLElement {
  const outcome = outcomeArea();
  const placeholder = 'on, 21.5 or {"mode": "eco"}';
  const value = element('input', { required: '', placeholder, 'aria-label': 'Value', ...PLAIN_TEXT });
  const form = element('form', { class: 'inline' }, value, element('button', {}, 'Send'), outcome);
  onSubmit(form, outcome, async () => {
    const sent = value.value;
    await act('send', { path, value: sent });
    value.value = '';
    return note('Stored ', element('bdi', {}, sent), ` at ${recent(Date.now())}.`);
  });
  return card(['Send a command', element('small', {}, 'as a new reading')], form);
}

function create({ path, childTypes }: ResourceView, goTo: (path: string) => void): void {
  const types = element(
    'select',
    {},
    childTypes.map(({ type, name }) => element('option', { value: type }, name)),
  );
  const place = element('div');
  const load = (): void => void fill(place, awaited(ask('form', { path, type: types.value }).then(inputsOf)));
  types.addEventListener('change', load);
  load();
  openDialog({
    title: `Create in ${path}`,
    content: [element('label', {}, 'Type', types), place],
    verb: 'Create',
    async confirm() {
      const fields = enteredIn(place, ({ value }) => value.trim() !== '');
      goTo((await act('create', { path, type: Number(types.value), fields })).path);
    },
  });
}

function edit(path: string): void {
  const place = awaited(ask('form', { path }).then(inputsOf));
  openDialog({
    title: `Edit ${path}`,
    content: [place, note('Emptying a field removes that attribute.')],
    verb: 'Save',
    async confirm() {
      // Only what was edited is sent, so that another's change to the rest stays.
      const fields = enteredIn(place, ({ value, defaultValue }) => value !== defaultValue);
      if (Object.keys(fields).length > 0) await act('update', { path, fields });
      redraw();
    },
  });
}

function remove(path: string, goTo: (path: string) => void): void {
  const extent = ask('extent', { path }).then(({ resources, readings }) => {
    const along =
      resources + readings > 0 &&
      `This also deletes ${count(resources, 'resource')} and ${count(readings, 'reading')} in it. `;
    return element('p', {}, along, 'It cannot be undone.');
  });
  openDialog({
    title: `Delete ${path}?`,
    content: awaited(extent),
    verb: 'Delete',
    danger: true,
    async confirm() {
      await act('delete', { path });
      goTo(path.slice(0, path.lastIndexOf('/')));
    },
  });
}

function inputsOf(fields: readonly FormField[]): DomContent {
  const inputOf = ({ name, expected, required, value }: FormField): HTMLElement => {
    const attributes = {
      name,
      value: escaped(value),
      placeholder: expected.replace(/^a list of.*/, 'a list, with commas'),
      title: expected,
      required: required ? '' : undefined,
    };
    const label = element('span', {}, ATTRIBUTE_NAMES.get(name), ' ', element('code', {}, name));
    return element('label', {}, label, element('input', { ...attributes, ...PLAIN_TEXT }));
  };
  const isMain = ({ name, required, value }: FormField): boolean =>
    required || value !== '' || COMMON.has(name);
  const grid = (some: FormField[]): HTMLElement => element('div', { class: 'fields' }, some.map(inputOf));
  const rest = fields.filter((field) => !isMain(field));
  return [
    grid(fields.filter(isMain)),
    rest.length > 0 && element('details', {}, element('summary', {}, 'More attributes'), grid(rest)),
  ];
}

function enteredIn(
  place: HTMLElement,
  isWanted: (input: HTMLInputElement) => boolean,
): Record<string, string> {
  const inputs = [...place.querySelectorAll('input')].filter(isWanted);
  return Object.fromEntries(inputs.map(({ name, value }) => [name, unescaped(value.trim())]));
}
