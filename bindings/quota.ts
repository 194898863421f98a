import type { BindingLimits } from '../src/protocol/binding.js';
import { ShortLivedMap } from '../src/util/short-lived-map.js';
import { isLoopback } from '../src/protocol/network.js';

export function isLimited(address: string, limits: BindingLimits): boolean {
  return limits.includeLoopback || !isLoopback(address);
}

/** Counts something that peers hold, against a cap for all together and one for each address. */
export class Quota {
  readonly #held = new ShortLivedMap<string, number>();
  #total = 0;

  constructor(
    private readonly limits: BindingLimits,
    private readonly forAll: number,
    private readonly forEach: number,
  ) {}

  allows(address: string): boolean {
    return this.#total < this.forAll && this.isWithinShare(address);
  }

  /** Whether the cap for one address leaves room, whatever the others hold. */
  isWithinShare(address: string): boolean {
    return (this.#held.get(address) ?? 0) < this.forEach || !isLimited(address, this.limits);
  }

  take(address: string): void {
    this.#total++;
    this.#held.set(address, (this.#held.get(address) ?? 0) + 1);
  }

  release(address: string): void {
    this.#total--;
    const left = (this.#held.get(address) ?? 0) - 1;
    if (left > 0) this.#held.set(address, left);
    else this.#held.delete(address);
  }
}
