// Whether a token or a role is in force, such that one seen to be over stays over whatever the clock does next.
import type { Repository } from '../../../resources/repository.js';
import type { Table } from '../../../store/table.js';
import type { Assertion } from './token.js';

const MAX_LAPSES = 1024;

export class ValidityChecker {
  /** What ran out during a leap forward, from which the clock may yet return. */
  readonly #table: Table<[notAfter: number, digest: string], true>;

  constructor(private readonly repository: Repository) {
    this.#table = repository.store.table('lapses');
  }

  /** Why it does not count now, if it does not. A trial stores nothing. */
  async invalidReason(
    { digest, notBefore, notAfter }: Assertion,
    trial: boolean,
  ): Promise<string | undefined> {
    const { clock, store } = this.repository;
    const now = clock.now();
    if (this.#table.get([notAfter, digest])) return 'it has expired';
    if (now < notAfter) return now < notBefore ? 'it is not valid yet' : undefined;
    if (trial) return 'it has expired';
    const recording =
      clock.state === 'ahead'
        ? store.write(() => this.#record(notAfter, digest))
        : clock.persistIfAfter(notAfter);
    // The store reports its own failure, and the answer here is the same.
    await recording.catch(() => undefined);
    return 'it has expired';
  }

  #record(notAfter: number, digest: string): void {
    const earliest = this.#table.count() >= MAX_LAPSES && this.#table.first();
    if (earliest) this.#table.remove(earliest.key);
    this.#table.put([notAfter, digest], true);
  }
}
