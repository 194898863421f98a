const BARS = '▁▂▃▄▅▆▇█';
const WIDTH = 64;

/** A one-line plot of any number of values, in constant memory. Each bar is the mean of equally many. */
export class Sparkline {
  #buckets: { sum: number; count: number }[] = [];
  #bucketSize = 1;
  #min = Infinity;
  #max = -Infinity;

  add(value: number): void {
    this.#min = Math.min(this.#min, value);
    this.#max = Math.max(this.#max, value);
    if (this.#buckets.length === WIDTH && this.#buckets.at(-1)?.count === this.#bucketSize) this.#halve();
    const last = this.#buckets.at(-1);
    if (last && last.count < this.#bucketSize) {
      last.sum += value;
      last.count++;
    } else this.#buckets.push({ sum: value, count: 1 });
  }

  /** Undefined for fewer than two values. */
  render(): string | undefined {
    if (this.#buckets.length < 2) return undefined;
    const span = this.#max - this.#min || 1;
    const bars = this.#buckets.map(({ sum, count }) =>
      BARS.charAt(Math.round(((sum / count - this.#min) / span) * (BARS.length - 1))),
    );
    return `${bars.join('')}  min ${this.#min}, max ${this.#max}`;
  }

  #halve(): void {
    const old = this.#buckets;
    this.#bucketSize *= 2;
    this.#buckets = Array.from({ length: WIDTH / 2 }, (_, index) => ({
      sum: (old[2 * index]?.sum ?? 0) + (old[2 * index + 1]?.sum ?? 0),
      count: this.#bucketSize,
    }));
  }
}
