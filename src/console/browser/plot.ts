// Readings over time: a line for numbers, or steps for a few states such as "open" and "shut".
import type { Reading } from '../views.js';
import { button, element, fill, shape } from './dom.js';
import { measure, recent } from './format.js';
import { note } from './components.js';

interface Point {
  readonly time: number;
  readonly value: number;
  readonly text: string;
}

interface Series {
  readonly name: string;
  /** Oldest first. */
  readonly points: readonly Point[];
  /** From the lowest to the highest. */
  readonly ticks: readonly { readonly value: number; readonly text: string }[];
  readonly stepped: boolean;
}

const MAX_SERIES = 8;
const MAX_STATES = 5;
const MAX_STATE = 12;
/** Beyond this, the span between two values could overflow. */
const MAX_MAGNITUDE = 1e300;

/** Undefined if the readings are neither numbers nor states. */
export function plotOf(newest: readonly Reading[]): HTMLElement | undefined {
  const all = seriesOf(newest.toReversed().sort((a, b) => Date.parse(a.time) - Date.parse(b.time)));
  if (all.length === 0) return undefined;
  const container = element('div');
  const choices = all.map((series) => {
    const choice = button(series.name || 'value', () => {
      for (const each of choices) each.ariaPressed = String(each === choice);
      fill(container, chart(series));
    });
    return choice;
  });
  choices[0]?.click();
  const named = all.some(({ name }) => name !== '');
  return element('div', {}, named && element('div', { class: 'request choices' }, choices), container);
}

function seriesOf(readings: readonly Reading[]): Series[] {
  const numeric = new Map<string, Point[]>();
  for (const { time, numbers } of readings) {
    for (const [name, value] of numbers.filter(([, each]) => Math.abs(each) < MAX_MAGNITUDE))
      numeric.set(name, [
        ...(numeric.get(name) ?? []),
        { time: Date.parse(time), value, text: measure(value) },
      ]);
  }
  if (numeric.size > 0)
    return [...numeric]
      .slice(0, MAX_SERIES)
      .map(([name, points]) => ({ name, points, ticks: ticksFor(points), stepped: false }));
  const states = [...new Set(readings.map(({ text }) => text))].sort().reverse();
  if (states.length > MAX_STATES || states.some((text) => text.length > MAX_STATE)) return [];
  const points = readings.map(({ time, text }) => ({
    time: Date.parse(time),
    value: states.indexOf(text),
    text,
  }));
  return [{ name: '', points, ticks: states.map((text, value) => ({ value, text })), stepped: true }];
}

/** Round values that enclose the points. */
function ticksFor(points: readonly Point[]): Series['ticks'] {
  const values = points.map(({ value }) => value);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const rough = Math.max((high - low) / 4, Math.abs(high) * 1e-6, 1e-300);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 5].find((factor) => factor * unit >= rough) ?? 10);
  const first = Math.floor(low / step);
  const ticks =
    low === high
      ? [low]
      : Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, n) => (first + n) * step);
  return ticks.map((value) => ({ value, text: measure(value) }));
}

/** Coordinates are percentages, so the chart fits any width while its text keeps its size. */
function chart({ points, ticks, stepped }: Series): HTMLElement {
  const [start = 0, end = 0] = [points[0]?.time, points.at(-1)?.time];
  const [low = 0, high = 0] = [ticks[0]?.value, ticks.at(-1)?.value];
  const x = (time: number): number => (end === start ? 50 : ((time - start) / (end - start)) * 100);
  const y = (value: number): number => (high === low ? 50 : ((high - value) / (high - low)) * 100);
  const line = points
    .map(({ time, value }, n) =>
      n === 0 ? `M${x(time)} ${y(value)}` : stepped ? `H${x(time)}V${y(value)}` : `L${x(time)} ${y(value)}`,
    )
    .join('');
  const drawing = shape(
    'svg',
    { viewBox: '0 0 100 100', preserveAspectRatio: 'none' },
    ticks.map(({ value }) => shape('path', { class: 'grid', d: `M0 ${y(value)}H100` })),
    shape('path', { class: 'line', d: line }),
  );
  const dot = shape('circle', { r: 4 });
  const area = shape(
    'svg',
    { role: 'img', 'aria-label': `A plot of ${points.length} readings` },
    drawing,
    dot,
  );
  const readout = element('figcaption');
  const point = (at: Point | undefined): void => {
    if (!at) return;
    dot.setAttribute('cx', `${x(at.time)}%`);
    dot.setAttribute('cy', `${y(at.value)}%`);
    fill(readout, element('bdi', { class: 'figure' }, at.text), note(`at ${recent(at.time)}`));
  };
  area.addEventListener('pointermove', ({ clientX }) => {
    const { left, width } = area.getBoundingClientRect();
    const distance = ({ time }: Point): number => Math.abs(left + (x(time) * width) / 100 - clientX);
    point(points.reduce((best, each) => (distance(each) <= distance(best) ? each : best)));
  });
  area.addEventListener('pointerleave', () => point(points.at(-1)));
  point(points.at(-1));
  return element(
    'figure',
    { class: 'plot' },
    readout,
    element(
      'div',
      { class: 'values' },
      ticks.map(({ text }) => element('bdi', {}, text)),
    ),
    area,
    element(
      'div',
      { class: 'times' },
      [start, (start + end) / 2, end].map((time) => element('span', {}, recent(time))),
    ),
  );
}
