// Checks the validity period of a token or role. Once seen expired, it stays expired even if the clock goes back.
import type { Repository } from '../../resources/repository.js';
import type { Table } from '../../store/table.js';
import type { Assertion } from './token.js';

const MAX_EXPIRED = 1024;

export class ValidityChecker {
  /** Those that expired during a forward jump of the clock, which may still be undone. */
  readonly #table: Table<[notAfter: number, digest: string], true>;

  constructor(private readonly repository: Pick<Repository, 'store' | 'clock'>) {
    this.#table = repository.store.table('lapses');
  }

  /** Why it is invalid now, or undefined if it is valid. A dry run stores nothing. */
  async invalidReason(
    { digest, notBefore, notAfter }: Assertion,
    dryRun: boolean,
  ): Promise<string | undefined> {
    const { clock, store } = this.repository;
    const now = clock.now();
    if (this.#table.get([notAfter, digest])) return 'it has expired';
    if (now < notAfter) return now < notBefore ? 'it is not valid yet' : undefined;
    if (dryRun) return 'it has expired';
    const recording =
      clock.state === 'ahead'
        ? store.write(() => this.#record(notAfter, digest))
        : clock.persistIfAfter(notAfter);
    // The store reports its own failure, and the answer here is the same.
    await recording.catch(() => undefined);
    return 'it has expired';
  }

  #record(notAfter: number, digest: string): void {
    const earliest = this.#table.count() >= MAX_EXPIRED && this.#table.first();
    if (earliest) this.#table.remove(earliest.key);
    this.#table.put([notAfter, digest], true);
  }
}
