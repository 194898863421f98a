// A list that refreshes itself, with a search field, pages, and a count for each state.
import type { Page } from '../views.js';
import { failure, refill } from './components.js';
import { button, type DomContent, element } from './dom.js';
import { count } from './format.js';
import { PLAIN_TEXT } from './forms.js';
import { repeat } from './live.js';

const REFRESH_MS = 5000;
const TYPING_MS = 250;

type CountedPage = Page<unknown> & { readonly counts: Readonly<Record<string, number>> };

export function searchableList<Answer extends CountedPage>(
  signal: AbortSignal,
  hint: string,
  fetchPage: (input: { search: string; offset: number | undefined }) => Promise<Answer>,
  draw: (page: Answer, searched: boolean, reload: () => Promise<void>) => DomContent,
): { summary: HTMLElement; section: HTMLElement; reload: () => Promise<void> } {
  const [summary, list] = [element('span'), element('div')];
  const search = element('input', { type: 'search', placeholder: hint, 'aria-label': hint, ...PLAIN_TEXT });
  /** The offset of each page up to the one shown. */
  let offsets = [1];
  let latest = 0;
  const load = async (): Promise<void> => {
    const turn = ++latest;
    try {
      const page = await fetchPage({ search: search.value, offset: offsets.at(-1) });
      if (turn !== latest) return;
      refill(summary, summaryOf(page));
      refill(list, draw(page, search.value !== '', load), pager(page));
    } catch (error) {
      refill(list, failure(error));
    }
  };
  const show = (wanted: number[]): void => {
    offsets = wanted;
    void load();
  };
  const pager = ({ next }: Answer): DomContent =>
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
  return { summary, section: element('section', { class: 'card' }, search, list), reload: load };
}

function summaryOf({ counts }: CountedPage): string {
  const parts = Object.entries(counts).flatMap(([state, number]) =>
    number > 0 ? `${count(number)} ${state}` : [],
  );
  return parts.join(', ') || 'None yet.';
}
