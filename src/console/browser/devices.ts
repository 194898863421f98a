import type { DevicePage, DeviceView } from '../views.js';
import { act, ask } from './client.js';
import { badge, facts, heading, note, resourceLink, type Visit } from './components.js';
import { button, element } from './dom.js';
import { capitalized, recent } from './format.js';
import { openDialog, PLAIN_TEXT } from './forms.js';
import { searchableList } from './searchable-list.js';

const TONES = { alive: 'good', overdue: 'warn', blocked: 'bad', 'never seen': 'plain' } as const;

export function devicesView({ signal }: Visit): HTMLElement {
  const hint = 'Find by ID, name or state';
  const { summary, section, reload } = searchableList(signal, hint, (input) => ask('devices', input), rowsOf);
  const add = button('Add device', () => addDevice(reload), { class: 'primary' });
  return element('div', { class: 'stack' }, heading('Devices', summary, add), section);
}

function rowsOf({ items }: DevicePage, searched: boolean, reload: () => Promise<void>): HTMLElement {
  if (items.length === 0)
    return note(
      searched ? 'No device matches.' : 'Add a device here, or many at once with postern device import.',
    );
  return element(
    'ul',
    { class: 'rows' },
    items.map((device) => rowOf(device, reload)),
  );
}

function rowOf(device: DeviceView, reload: () => Promise<void>): HTMLElement {
  const { id, name, state, lastSeen, via, address, path, lastValue, lastValuePath } = device;
  const tool = (action: 'block' | 'unblock' | 'remove', effect: string): HTMLElement => {
    const verb = capitalized(action);
    const confirm = (): Promise<void> => act(`${action}-device`, { id }).then(reload);
    const content = element('p', {}, effect);
    const open = (): void =>
      openDialog({ title: `${verb} ${id}?`, content, verb, danger: action !== 'unblock', confirm });
    return button(verb, open, { id: `${action}-${id}` });
  };
  const data = path === null ? '' : `, and ${path} with all its readings`;
  return element(
    'li',
    { class: 'entry' },
    element(
      'div',
      {},
      element('bdi', { class: 'strong' }, path === null ? id : resourceLink(path, id)),
      name !== null && note(element('bdi', {}, name)),
    ),
    element('div', {}, badge(state, TONES[state])),
    element(
      'div',
      {},
      lastSeen !== null && [
        element('time', { datetime: lastSeen }, `Seen ${recent(lastSeen)}`),
        note([via, address].filter(Boolean).join(', ')),
      ],
    ),
    element(
      'div',
      {},
      lastValuePath !== null && [
        element('bdi', {}, lastValue ?? ''),
        note(resourceLink(lastValuePath, lastValuePath.slice((path?.length ?? -1) + 1))),
      ],
    ),
    element(
      'div',
      { class: 'request' },
      state === 'blocked'
        ? tool(
            'unblock',
            'The gateway will take its requests again. Its subscriptions stay suspended until it updates them.',
          )
        : tool(
            'block',
            'The gateway will refuse its requests, close its connections and suspend its subscriptions. Its readings stay.',
          ),
      tool('remove', `This deletes its credential${data}. It cannot be undone.`),
    ),
  );
}

function addDevice(reload: () => Promise<void>): void {
  const id = element('input', { required: '', placeholder: 'Cpump', ...PLAIN_TEXT });
  const name = element('input', { placeholder: 'Pump in the cellar', autocomplete: 'off' });
  openDialog({
    title: 'Add a device',
    content: [
      element('label', {}, 'ID, starting with C', id),
      element('label', {}, 'Name, if you like', name),
    ],
    verb: 'Add',
    async confirm() {
      const added = await act('add-device', { id: id.value.trim(), name: name.value.trim() });
      void reload();
      return element(
        'div',
        { class: 'stack' },
        element('h2', {}, `${added.id} was added`),
        facts([
          ['Identity', element('code', {}, added.id)],
          ['Secret', element('code', { class: 'secret' }, added.secret)],
        ]),
        note('They are its DTLS identity and key, and its MQTT or HTTP user and password.'),
        element('p', { class: 'warning' }, 'Copy the secret now. The console does not show it again.'),
      );
    },
  });
}
