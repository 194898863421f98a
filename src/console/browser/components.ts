// What several views are built from.
import type { Governed, Page, PolicyView, RuleList } from '../views.js';
import { type Parameters, queryOf } from './client.js';
import { button, type DomContent, element, fill } from './dom.js';
import { capitalized, count } from './format.js';
import type { Live } from './live.js';

export interface Visit {
  readonly live: Live;
  readonly input: URLSearchParams;
  /** Aborts when the address changes. */
  readonly signal: AbortSignal;
}

export type ConsolePage = (visit: Visit) => HTMLElement;

export function addressOf(view: string, input: Parameters): string {
  return `#${view}?${queryOf(input)}`;
}

export function resourceLink(path: string, label = path): HTMLAnchorElement {
  return element('a', { href: addressOf('resources', { path }) }, label);
}

export function heading(title: DomContent, lead: DomContent, ...tools: DomContent[]): HTMLElement {
  const words = element('div', {}, element('h1', {}, title), element('p', { class: 'quiet' }, lead));
  return element('div', { class: 'heading' }, words, tools);
}

export function card(title: DomContent, ...content: DomContent[]): HTMLElement {
  return element('section', { class: 'card' }, element('h2', {}, title), content);
}

export function note(...content: DomContent[]): HTMLElement {
  return element('p', { class: 'quiet' }, content);
}

export function badge(text: string, tone: 'good' | 'warn' | 'bad' | 'plain' = 'plain'): HTMLElement {
  return element('span', { class: `badge ${tone}` }, text);
}

export function facts(rows: readonly (readonly [DomContent, DomContent])[]): HTMLElement {
  const pairs = rows.map(([term, value]) => [element('dt', {}, term), element('dd', {}, value)]);
  return element('dl', { class: 'facts' }, pairs);
}

export function failure(error: unknown): HTMLElement {
  const message = error instanceof Error ? error.message : String(error);
  return element('p', { class: 'failure', role: 'alert' }, capitalized(message));
}

/** Shows a placeholder until the content has loaded. */
export function awaited(content: Promise<DomContent>, onShown?: () => void): HTMLElement {
  const container = element(
    'div',
    { class: 'stack', 'aria-live': 'polite' },
    element('p', { class: 'loading' }, 'Loading…'),
  );
  void content
    .catch(failure)
    .then((arrived) => fill(container, arrived))
    .then(onShown);
  return container;
}

/** Fills `list` with the first page, and ends it with a button for the next. */
export async function paged<Item>(
  list: HTMLElement,
  load: (offset: number | undefined) => Promise<Page<Item>>,
  draw: (item: Item) => HTMLLIElement,
  none: string,
  offset?: number,
): Promise<void> {
  const end = list.appendChild(element('li', { class: 'loading' }, 'Loading…'));
  try {
    const { items, next } = await load(offset);
    const rows = items.map(draw);
    end.replaceWith(...rows);
    if (offset !== undefined) rows[0]?.querySelector('a')?.focus();
    else if (rows.length === 0) list.append(element('li', { class: 'quiet' }, none));
    if (next === undefined) return;
    const more = list.appendChild(element('li', { class: 'more' }));
    const showMore = (): void => {
      more.remove();
      void paged(list, load, draw, none, next);
    };
    fill(more, button('Show more', showMore));
  } catch (error) {
    end.replaceWith(element('li', {}, failure(error)));
  }
}

export function ruleList({ rules, omitted }: RuleList): HTMLElement {
  if (rules.length === 0) return note('No rules, so it permits nothing.');
  const items = rules.map(({ sentence, warnings }) =>
    element(
      'li',
      {},
      sentence,
      warnings.map((text) => element('p', { class: 'warning' }, capitalized(text))),
    ),
  );
  return element(
    'div',
    {},
    element('ol', { class: 'rules' }, items),
    omitted > 0 && note(`And ${count(omitted)} more.`),
  );
}

export function policyCard({ path, grant, privileges, selfPrivileges, governs }: PolicyView): HTMLElement {
  const edit = element('a', { class: 'button aside', href: addressOf('policy', { path }) }, 'Edit rules');
  return card(
    [resourceLink(path), badge(grant ? 'grant' : 'policy'), !grant && edit],
    ruleList(privileges),
    governs && !grant && [element('h3', {}, 'Governs'), governedList(governs)],
    element('h3', {}, 'On the policy itself'),
    ruleList(selfPrivileges),
  );
}

function governedList({ paths, omitted }: Governed): HTMLElement {
  if (paths.length === 0) return note('Nothing. No resource links it.');
  const links = paths.map((path) => resourceLink(path.replace(/\/\*$/, ''), path));
  return element('p', { class: 'request governed' }, links, omitted > 0 && `and ${count(omitted)} more`);
}

/** Shows the view of the present address anew. */
export function redraw(): void {
  dispatchEvent(new HashChangeEvent('hashchange'));
}

/** Like `fill`, but it leaves content alone that has not changed, and the focus stays on the same ID. */
export function refill(parent: HTMLElement, ...content: DomContent[]): void {
  const fresh = element('div', {}, content);
  if (fresh.innerHTML === parent.innerHTML) return;
  const focused = parent.contains(document.activeElement) ? document.activeElement?.id : undefined;
  parent.replaceChildren(...fresh.childNodes);
  if (focused) document.getElementById(focused)?.focus();
}
