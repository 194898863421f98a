import { ask } from './client.js';
import { element } from './dom.js';
import { heading, paged, policyCard } from './components.js';

export function policiesView(): HTMLElement {
  const list = element('ul', { class: 'stack' });
  void paged(
    list,
    (offset) => ask('policies', { offset }),
    (policy) => element('li', {}, policyCard(policy)),
    'There are no policies, so each resource is open to its creator alone.',
  );
  const lead = 'One matching rule permits a request on a resource that links the policy.';
  return element(
    'div',
    { class: 'stack' },
    heading('Policies', lead, element('a', { class: 'button primary', href: '#policy' }, 'New policy')),
    list,
  );
}
