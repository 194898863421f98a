import type { RefusalView } from '../views.js';
import { button, element, fill } from './dom.js';
import { count, recent } from './format.js';
import { addressOf, badge, heading, note, type Visit } from './components.js';

export function refusalsView(visit: Visit): HTMLElement {
  let paused = false;
  const pause = button('Pause', () => {
    paused = !paused;
    fill(pause, paused ? 'Resume' : 'Pause');
  });
  const list = element(
    'section',
    { class: 'card' },
    refusalList(visit, Infinity, () => paused),
  );
  const lead = 'Requests that were turned away, as they happen. The newest is first.';
  return element('div', { class: 'stack' }, heading('Refusals', lead, pause), list);
}

export function refusalList({ live, signal }: Visit, most: number, isPaused = () => false): HTMLElement {
  const place = element('div');
  let drawn: readonly RefusalView[] | undefined;
  live.follow(signal, () => {
    // A row must not move from under a press or the keyboard's focus.
    if (drawn === live.refusals || isPaused() || place.matches(':focus-within')) return;
    drawn = live.refusals;
    fill(
      place,
      drawn.length === 0 && note('Nothing has been refused.'),
      element('ul', { class: 'rows' }, drawn.slice(0, most).map(row)),
      live.dropped > 0 && note(`${count(live.dropped)} more came too fast to show.`),
    );
  });
  return place;
}

function row(refusal: RefusalView): HTMLElement {
  const {
    time,
    from,
    operation,
    target,
    via,
    address,
    cause,
    childType,
    authenticated,
    count: times = 1,
  } = refusal;
  const href = addressOf('why', {
    from,
    operation,
    to: target,
    time,
    address,
    childType,
    authenticated,
    cause,
  });
  const route = [via, address].filter((part) => part !== undefined).join(' from ');
  return element(
    'li',
    { class: 'refusal' },
    element('time', { class: 'quiet', datetime: time }, recent(time)),
    element(
      'div',
      {},
      element(
        'p',
        { class: 'request' },
        element('bdi', { class: 'strong' }, from || 'No originator'),
        badge(operation),
        element('bdi', {}, target),
        times > 1 && badge(`${count(times)} times`, 'warn'),
      ),
      note(route, route !== '' && cause !== undefined && ' · ', element('bdi', {}, cause)),
    ),
    // The audit log sums up a flood under the operation "*".
    operation !== '*' && element('a', { class: 'button', href }, 'Why?'),
  );
}
