import type { OutboxView } from '../views.js';
import { act, ask } from './client.js';
import { badge, card, facts, failure, heading, note, refill, type Visit } from './components.js';
import { button, type DomContent, element, fill } from './dom.js';
import { bytes, capitalized, count, recent } from './format.js';
import { openDialog, outcomeArea } from './forms.js';
import { repeat } from './live.js';

const REFRESH_MS = 3000;

export function outboxView({ signal }: Visit): HTMLElement {
  const [content, outcome] = [element('div', { class: 'stack' }), outcomeArea()];
  const load = async (): Promise<void> => refill(content, await ask('outbox').then(cardsOf, failure));

  const rowOf = ({
    id,
    kind,
    target,
    state,
    backlog,
    bytes: size,
    lastError,
  }: OutboxView['targets'][number]): HTMLElement => {
    const retry = (): void =>
      void act('retry-outbox', { id })
        .then(() => note(`Trying ${target} again.`), failure)
        .then((result) => fill(outcome, result))
        .then(load);
    const purge = (): void =>
      openDialog({
        title: `Purge what waits for ${target}?`,
        content: element(
          'p',
          {},
          `This drops ${count(backlog, 'message')}, and any that came since, for good.`,
        ),
        verb: 'Purge',
        danger: true,
        confirm: () => act('purge-outbox', { id }).then(load),
      });
    return element(
      'li',
      { class: 'entry' },
      element('div', {}, element('bdi', { class: 'strong' }, target), note(kind)),
      element('div', {}, badge(state, state === 'failing' ? 'warn' : 'plain')),
      element('div', {}, `${count(backlog, 'message')}, ${bytes(size)}`),
      note(element('bdi', {}, lastError)),
      element(
        'div',
        { class: 'request' },
        button('Retry', retry, { id: `retry-${id}` }),
        button('Purge', purge, { id: `purge-${id}` }),
      ),
    );
  };

  const cardsOf = ({ targets, omitted, droppedBy, gaps }: OutboxView): DomContent => {
    const dropped = Object.entries(droppedBy).filter(([, number]) => number > 0);
    const lost = gaps.map(({ container, reason, count: number, from, to }) =>
      element(
        'li',
        {},
        `${count(number, 'reading')} of ${container}`,
        note(`${recent(from)} to ${recent(to)}: ${reason}`),
      ),
    );
    return [
      card(
        'Waiting',
        targets.length === 0 ? note('Nothing waits.') : element('ul', { class: 'rows' }, targets.map(rowOf)),
        omitted > 0 && note(`And ${count(omitted, 'smaller target')}.`),
      ),
      dropped.length > 0 &&
        card('Dropped', facts(dropped.map(([reason, number]) => [capitalized(reason), count(number)]))),
      lost.length > 0 && card('Lost readings', element('ul', { class: 'rows' }, lost)),
    ];
  };

  void repeat(signal, REFRESH_MS, load);
  const lead = 'Notifications and readings that wait on disk until their target takes them.';
  return element('div', { class: 'stack' }, heading('Outbox', lead), outcome, content);
}
