import type { DevicePage, DeviceView } from '../views.js';
import { act, ask } from './client.js';
import { badge, facts, failure, heading, note, refill, resourceLink, type Visit } from './components.js';
import { button, type DomContent, element } from './dom.js';
import { capitalized, count, recent } from './format.js';
import { openDialog, PLAIN_TEXT } from './forms.js';
import { repeat } from './live.js';

const REFRESH_MS = 5000;
const TYPING_MS = 250;
const TONES = { alive: 'good', overdue: 'warn', blocked: 'bad', 'never seen': 'plain' } as const;

export function devicesView({ signal }: Visit): HTMLElement {
  const [summary, list] = [element('span'), element('div')];
  const hint = 'Find by ID, name or state';
  const search = element('input', { type: 'search', placeholder: hint, 'aria-label': hint, ...PLAIN_TEXT });
  /** The offset of each page up to the one shown. */
  let offsets = [1];
  let latest = 0;
  const load = async (): Promise<void> => {
    const turn = ++latest;
    try {
      const page = await ask('devices', { search: search.value, offset: offsets.at(-1) });
      if (turn !== latest) return;
      refill(summary, summaryOf(page));
      refill(list, rowsOf(page, search.value !== '', load), pager(page));
    } catch (error) {
      refill(list, failure(error));
    }
  };
  const show = (wanted: number[]): void => {
    offsets = wanted;
    void load();
  };
  const pager = ({ next }: DevicePage): DomContent =>
    element(
      'div',
      { class: 'request buttons' },
      offsets.length > 1 && button('Previous', () => show(offsets.slice(0, -1))),
      next !== undefined && button('Next', () => show([...offsets, next]), { 'data-offset': next }),
    );
  let typing: number | undefined;
  search.addEventListener('input', () => {
    clearTimeout(typing);
    typing = setTimeout(() => show([1]), TYPING_MS);
  });
  void repeat(signal, REFRESH_MS, load);
  return element(
    'div',
    { class: 'stack' },
    heading(
      'Devices',
      summary,
      button('Add device', () => addDevice(load), { class: 'primary' }),
    ),
    element('section', { class: 'card' }, search, list),
  );
}

function summaryOf({ counts }: DevicePage): string {
  const parts = Object.entries(counts).flatMap(([state, number]) =>
    number > 0 ? `${count(number)} ${state}` : [],
  );
  return parts.join(', ') || 'None yet.';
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
