/** Settles like `work`, or rejects with `late()` after `timeoutMs`. The work itself is not stopped. */
export function withTimeout<T>(work: Promise<T>, timeoutMs: number, late: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(late()), timeoutMs);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
