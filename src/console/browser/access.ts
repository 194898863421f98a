// Who may do what at a resource. It is asked for when the card is opened.
import type { AccessView } from '../views.js';
import { ask } from './client.js';
import { awaited, note, resourceLink } from './components.js';
import { type DomContent, element, fill } from './dom.js';
import { capitalized } from './format.js';

export function accessCard(path: string): HTMLElement {
  const content = element('div');
  const details = element(
    'details',
    { class: 'card' },
    element('summary', {}, 'Who may do what here'),
    content,
  );
  details.addEventListener('toggle', () =>
    fill(content, details.open && awaited(ask('who', { path }).then(reportOf))),
  );
  return details;
}

function reportOf({ governedBy, ways, subscribers, notes }: AccessView): DomContent {
  const row = (who: string, what: string, ...detail: DomContent[]): HTMLElement =>
    element('li', {}, element('bdi', { class: 'strong' }, who), `: ${what}`, note(detail));
  return [
    element('p', {}, `Governed by ${governedBy}.`),
    element(
      'ul',
      { class: 'rows' },
      ways.map(({ originators, operations, description, policy }) =>
        row(
          originators.join(', ') || 'Others',
          operations.join(', '),
          policy && [resourceLink(policy), ': '],
          description,
        ),
      ),
      subscribers.map(({ subscription, subscriber, recipients, active }) =>
        row(
          subscriber,
          `sends changes to ${recipients.join(', ')}`,
          resourceLink(subscription),
          !active && ', which gets nothing now',
        ),
      ),
    ),
    notes.map((text) => note(capitalized(text))),
  ];
}
