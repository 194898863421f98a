// Readings over time: a line for numbers, or steps for a few states such as "open" and "shut".
import type { Point } from '../views.js';
import { note, refill } from './components.js';
import { button, element, escaped, fill } from './dom.js';
import { measure, moment, recent } from './format.js';
import uPlot from './uplot.js';

/** Milliseconds since 1970. `until` is not included. */
export interface Span {
  readonly since: number;
  readonly until: number;
}

interface Series {
  readonly name: string;
  /** Oldest first. */
  readonly times: number[];
  readonly values: number[];
  /** If present, the values are positions in it. */
  readonly states?: readonly string[];
}

const HEIGHT = 220;
const MAX_SERIES = 8;
const MAX_STATES = 5;
const MAX_STATE = 12;
/** The library finds no ticks for an axis that spans more. */
const MAX_MAGNITUDE = 1e30;
const DAY = 86_400_000;

export class Plot {
  readonly #choices = element('div', { class: 'request choices' });
  readonly #readout = element('figcaption');
  readonly #canvas = element('div', { class: 'canvas', role: 'img' });
  readonly element = element('figure', { class: 'plot' }, this.#choices, this.#readout, this.#canvas);
  #all: Series[] = [];
  #shown: Series | undefined;
  #chart: uPlot | undefined;

  constructor(
    signal: AbortSignal,
    private readonly onZoom: (span: Span) => void,
  ) {
    const resizing = new ResizeObserver(() => this.#chart?.setSize(this.#size()));
    resizing.observe(this.#canvas);
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => this.#chart?.redraw(), {
      signal,
    });
    signal.addEventListener('abort', () => {
      resizing.disconnect();
      this.#chart?.destroy();
    });
  }

  /** Returns false, and hides the plot, if the points are neither numbers nor states. */
  show(points: readonly Point[]): boolean {
    this.#all = seriesOf(points.toSorted((a, b) => Date.parse(a.time) - Date.parse(b.time)));
    this.element.hidden = this.#all.length === 0;
    this.#select(this.#shown?.name);
    return this.#all.length > 0;
  }

  /** To the newer half. It needs no mouse, unlike dragging across the plot. */
  zoomIn(): void {
    const [first, last] = [this.#shown?.times[0], this.#shown?.times.at(-1)];
    if (first !== undefined && last !== undefined)
      this.onZoom({ since: Math.floor((first + last) / 2), until: last + 1 });
  }

  #select(wanted: string | undefined): void {
    const series = this.#all.find(({ name }) => name === wanted) ?? this.#all[0];
    if (!series) return;
    const choices = this.#all.map(({ name }, index) =>
      button(name || 'value', () => this.#select(name), {
        id: `series-${index}`,
        'aria-pressed': String(name === series.name),
      }),
    );
    refill(this.#choices, this.#all.some(({ name }) => name !== '') && choices);
    if (series.states?.length !== this.#shown?.states?.length) {
      this.#chart?.destroy();
      this.#chart = undefined;
    }
    this.#shown = series;
    this.#canvas.ariaLabel = `A plot of ${series.times.length} readings`;
    if (this.#chart) this.#chart.setData([series.times, series.values]);
    else this.#chart = new uPlot(this.#options(series), [series.times, series.values], this.#canvas);
    this.#point(this.#chart.cursor.idx);
  }

  #size(): { width: number; height: number } {
    return { width: this.#canvas.clientWidth || 600, height: HEIGHT };
  }

  #label(value: number): string {
    return this.#shown?.states ? escaped(this.#shown.states[value] ?? '') : measure(value);
  }

  /** Shows the reading under the pointer, or else the last. */
  #point(index: number | null | undefined): void {
    const [time, value] = [this.#shown?.times.at(index ?? -1), this.#shown?.values.at(index ?? -1)];
    if (time !== undefined && value !== undefined)
      fill(
        this.#readout,
        element('bdi', { class: 'figure' }, this.#label(value)),
        note(`at ${recent(time)}`),
      );
  }

  #options({ states }: Series): uPlot.Options {
    const axis = {
      stroke: colour('quiet'),
      grid: { stroke: colour('line'), width: 1 },
      ticks: { show: false },
    };
    const zoom = (chart: uPlot): void => {
      const { left, width } = chart.select;
      if (width === 0) return;
      this.onZoom({
        since: Math.floor(chart.posToVal(left, 'x')),
        until: Math.ceil(chart.posToVal(left + width, 'x')) + 1,
      });
      chart.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    };
    return {
      ...this.#size(),
      ms: 1,
      legend: { show: false },
      cursor: { y: false, drag: { setScale: false, dist: 5 } },
      scales: {
        x: { range: (_, min, max) => (max - min < 2000 ? [min - 1000, max + 1000] : [min, max]) },
        y: states ? { range: [-0.2, states.length - 0.8] } : {},
      },
      series: [
        {},
        { stroke: colour('accent'), width: 2, ...(states && { paths: uPlot.paths.stepped?.({ align: 1 }) }) },
      ],
      axes: [
        {
          ...axis,
          size: 28,
          space: 80,
          values: (_, times, _axis, _space, step) => times.map((time) => timeLabel(time, step, times)),
        },
        {
          ...axis,
          size: (_, labels: string[] | null) =>
            18 + 7 * Math.max(2, ...(labels ?? []).map(({ length }) => length)),
          values: (_, values) => values.map((value) => this.#label(value)),
          ...(states && { splits: [...states.keys()] }),
        },
      ],
      hooks: { setCursor: [({ cursor }) => this.#point(cursor.idx)], setSelect: [zoom] },
    };
  }
}

function colour(name: string): () => string {
  return () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

/** `step` is the time between two labels. */
function timeLabel(time: number, step: number, all: readonly number[]): string {
  const text = moment(time);
  if (step >= DAY) return text.slice(0, 10);
  if (step < 1000) return `${text.slice(14)}.${String(Math.round(time) % 1000).padStart(3, '0')}`;
  if (step < 60_000) return text.slice(11);
  return text.slice((all.length - 1) * step >= DAY ? 5 : 11, 16);
}

function seriesOf(points: readonly Point[]): Series[] {
  const numeric = new Map<string, Series>();
  for (const { time, numbers } of points) {
    for (const [name, value] of numbers.filter(([, each]) => Math.abs(each) < MAX_MAGNITUDE)) {
      const series = numeric.get(name) ?? { name, times: [], values: [] };
      series.times.push(Date.parse(time));
      series.values.push(value);
      numeric.set(name, series);
    }
  }
  if (numeric.size > 0 || points.length === 0) return [...numeric.values()].slice(0, MAX_SERIES);
  const states = [...new Set(points.map(({ text }) => text))].sort().reverse();
  if (states.length > MAX_STATES || states.some((text) => text.length > MAX_STATE)) return [];
  const times = points.map(({ time }) => Date.parse(time));
  return [{ name: '', times, values: points.map(({ text }) => states.indexOf(text)), states }];
}
