// The resource tree. A branch loads when it is opened, a page at a time.
import type { TreeEntry } from '../views.js';
import { ask } from './client.js';
import { button, element, fill } from './dom.js';
import { failure, paged, resourceLink } from './components.js';

const SHORT_TYPES = new Map([
  ['accessControlPolicy', 'policy'],
  ['dynamicAuthorizationConsultation', 'consultation'],
]);

export class TreeView {
  readonly element: HTMLElement;
  readonly #list = element('div');
  /** What opens each closed branch. */
  readonly #openers = new WeakMap<Element, () => void>();
  #selected = '';

  constructor() {
    const name = element('input', {
      type: 'search',
      placeholder: 'Find by name',
      'aria-label': 'Find by name',
    });
    const search = element('form', { role: 'search' }, name);
    search.addEventListener('submit', (event) => {
      event.preventDefault();
      this.#show(name.value.trim());
    });
    name.addEventListener('input', () => name.value === '' && this.#show(''));
    this.element = element('nav', { class: 'card tree', 'aria-label': 'Resource tree' }, search, this.#list);
    this.#show('');
  }

  /** Marks a resource, and opens the branches that lead to it. */
  select(path: string): void {
    this.#selected = path;
    for (const link of this.#list.querySelectorAll('a')) this.#mark(link);
  }

  /** After a resource was created or deleted. */
  reload(): void {
    this.#show('');
  }

  #show(name: string): void {
    const list = element('ul');
    fill(this.#list, list);
    if (name !== '') {
      const draw = (entry: TreeEntry): HTMLLIElement =>
        this.#node({ ...entry, name: entry.path, branches: false });
      return void paged(list, (offset) => ask('find', { name, offset }), draw, 'No name contains that.');
    }
    ask('resource').then(
      ({ path, type }) => fill(list, this.#node({ path, name: path, type, branches: true })),
      (error: unknown) => fill(list, element('li', {}, failure(error))),
    );
  }

  #node({ path, name, type, branches }: TreeEntry): HTMLLIElement {
    const link = resourceLink(path, name);
    link.dataset.path = path;
    link.append(element('small', {}, SHORT_TYPES.get(type) ?? type));
    const line = element('div', {}, link);
    const node = element('li', {}, line);
    if (branches) {
      const toggle = button('', () => show(toggle.ariaExpanded !== 'true'), {
        'aria-label': `Children of ${name}`,
        'aria-expanded': 'false',
      });
      const show = (open: boolean): void => {
        if (toggle.ariaExpanded === String(open)) return;
        toggle.ariaExpanded = String(open);
        if (!open) return node.lastElementChild?.remove();
        const list = node.appendChild(element('ul'));
        void paged(
          list,
          (offset) => ask('children', { path, offset }),
          (child) => this.#node(child),
          'Empty',
        );
      };
      line.prepend(toggle);
      this.#openers.set(link, () => show(true));
    }
    this.#mark(link);
    return node;
  }

  #mark(link: HTMLAnchorElement): void {
    const { path = '' } = link.dataset;
    const selected = this.#selected || (path.includes('/') ? '' : path);
    link.ariaCurrent = path === selected ? 'true' : null;
    if (`${selected}/`.startsWith(`${path}/`)) this.#openers.get(link)?.();
  }
}
