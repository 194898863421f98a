// The readings of a container: a live plot with a range, zoom and a download, and the latest values.
import type { ResourceView, SeriesView } from '../views.js';
import { ask, downloadCsv } from './client.js';
import { card, facts, failure, note, refill, resourceLink, type Visit } from './components.js';
import { button, element, fill } from './dom.js';
import { count, recent } from './format.js';
import { outcomeArea } from './forms.js';
import { repeat } from './live.js';
import { Plot, type Span } from './plot.js';

const HOUR = 3_600_000;
/** Each with its length. Latest is the newest readings, whatever their age. */
const RANGES = [
  ['Latest', undefined],
  ['1 h', HOUR],
  ['24 h', 24 * HOUR],
  ['7 d', 7 * 24 * HOUR],
  ['All', Infinity],
] as const;
const LISTED_READINGS = 20;
const POLL_MS = 2000;
/** After this many points were appended, the range is loaded and thinned again. */
const MAX_APPENDED = 2000;

export function readingsCard(resource: ResourceView, visit: Visit): HTMLElement {
  return new ReadingsCard(resource, visit).element;
}

class ReadingsCard {
  readonly element: HTMLElement;
  readonly #plot: Plot;
  readonly #caption = element('small');
  readonly #values = element('div');
  readonly #details = element('details', {}, element('summary', {}, 'Latest values'), this.#values);
  readonly #outcome = outcomeArea();
  readonly #pollOutcome = outcomeArea();
  readonly #reset = button('Reset zoom', () => this.#choose(this.#length), { hidden: '' });
  readonly #tools: HTMLElement;
  #length: number | undefined;
  #zoom: Span | undefined;
  /** Undefined while Latest is shown. */
  #series: SeriesView | undefined;
  #appended = 0;
  #loading = new AbortController();

  constructor(
    private resource: ResourceView,
    private readonly visit: Visit,
  ) {
    this.#plot = new Plot(visit.signal, (span) => this.#choose(this.#length, span));
    const ranges = RANGES.map(([label, length]) => {
      const choose = (): void => {
        for (const each of ranges) each.ariaPressed = String(each === choice);
        this.#choose(length);
      };
      const choice: HTMLButtonElement = button(label, choose, {
        'aria-pressed': String(length === undefined),
      });
      return choice;
    });
    const zoom = button('Zoom in', () => this.#plot.zoomIn(), { class: 'aside' });
    const download = button('Download CSV', () => void this.#reporting(this.#download()));
    this.#tools = element('div', { class: 'request choices' }, ranges, zoom, this.#reset, download);
    this.element = card(
      ['Readings', this.#caption],
      this.#tools,
      this.#outcome,
      this.#pollOutcome,
      this.#plot.element,
      this.#details,
    );
    this.#draw();
    visit.signal.addEventListener('abort', () => this.#loading.abort());
    void repeat(visit.signal, POLL_MS, () => this.#reporting(this.#poll(), this.#pollOutcome));
  }

  #choose(length: number | undefined, zoom?: Span): void {
    this.#loading.abort();
    this.#loading = new AbortController();
    [this.#length, this.#zoom, this.#series] = [length, zoom, undefined];
    this.#reset.hidden = zoom === undefined;
    if (length === undefined && !zoom) this.#draw();
    else void this.#reporting(this.#load());
  }

  #span(): Partial<Span> {
    if (this.#zoom) return this.#zoom;
    if (this.#length === undefined || this.#length === Infinity) return {};
    // The gateway's clock dates the readings, and may differ from the browser's.
    const time = this.visit.live.status?.clock.time;
    return { since: (time === undefined ? Date.now() : Date.parse(time)) - this.#length };
  }

  async #load(): Promise<void> {
    const series = await this.#fetch(this.#span());
    if (!series) return;
    [this.#series, this.#appended] = [series, 0];
    this.#draw();
  }

  /** Undefined if another range was chosen meanwhile. */
  async #fetch(span: Partial<Span>): Promise<SeriesView | undefined> {
    const { signal } = this.#loading;
    try {
      const series = await ask('series', { path: this.resource.path, ...span }, signal);
      return signal.aborted ? undefined : series;
    } catch (error) {
      if (signal.aborted) return undefined;
      throw error;
    }
  }

  async #poll(): Promise<void> {
    const { path, revision } = this.resource;
    if ((await ask('revision', { path })) === revision) return;
    this.resource = await ask('resource', { path });
    const shown = this.#series;
    if (this.#zoom || (!shown && this.#length !== undefined)) return this.#list();
    if (!shown) return this.#draw();
    const last = shown.points.at(-1);
    // A thinned range costs as much as it holds, so it is extended rather than loaded again.
    if (!last || shown.points.length === shown.count || this.#appended > MAX_APPENDED) return this.#load();
    const fresh = await this.#fetch({ since: Date.parse(last.time) + 1 });
    if (!fresh) return;
    this.#appended += fresh.points.length;
    this.#series = { points: [...shown.points, ...fresh.points], count: shown.count + fresh.count };
    this.#draw();
  }

  #draw(): void {
    const { newest = [], total = 0 } = this.resource.readings ?? {};
    const series = this.#series;
    if (!series) fill(this.#caption, total > 0 && `the newest ${count(newest.length)} of ${count(total)}`);
    else
      fill(
        this.#caption,
        `${count(series.count)} in this range`,
        series.points.length < series.count && ', thinned',
      );
    const isPlotted = this.#plot.show(series?.points ?? newest.toReversed());
    if (!isPlotted && !series) this.#details.open = true;
    this.#list();
  }

  #list(): void {
    const { newest = [], cause } = this.resource.readings ?? {};
    this.#tools.hidden = newest.length === 0;
    const rows = newest
      .slice(0, LISTED_READINGS)
      .map(({ path, time, text }) => [resourceLink(path, recent(time)), element('bdi', {}, text)] as const);
    refill(this.#values, rows.length > 0 ? facts(rows) : note(cause ?? 'None yet.'));
  }

  #download(): Promise<void> {
    const { path, readings } = this.resource;
    const isLatest = this.#length === undefined && !this.#zoom;
    const times = readings?.newest.map(({ time }) => Date.parse(time)) ?? [];
    const span = isLatest ? { since: Math.min(...times) } : this.#span();
    return downloadCsv({ path, ...span }, `${path.replaceAll('/', '-')}.csv`);
  }

  async #reporting(work: Promise<void>, outcome = this.#outcome): Promise<void> {
    refill(outcome, await work.then(() => undefined, failure));
  }
}
