const BUCKETS = 1 << 15;
const WAYS = 4;
/** Of FNV-1a. */
const [OFFSET, PRIME] = [0x811c9dc5, 0x01000193];

/**
 * Remembers which serial a name or an ID led to, in one megabyte that the garbage collector never looks at.
 * A hint may be stale or belong to another key, so the caller checks it against the resource. Nothing invalidates it.
 */
export class SerialHints {
  /** Pairs of a hash and a serial. */
  readonly #slots = new Uint32Array(2 * WAYS * BUCKETS);
  #victim = 0;

  /** 0 if there is none. */
  get(hash: number): number {
    const start = bucketOf(hash);
    for (let at = start; at < start + 2 * WAYS; at += 2)
      if (this.#slots[at] === hash) return this.#slots[at + 1] ?? 0;
    return 0;
  }

  set(hash: number, serial: number): void {
    const [slots, start] = [this.#slots, bucketOf(hash)];
    let at = start;
    while (at < start + 2 * WAYS && slots[at] !== hash && slots[at + 1] !== 0) at += 2;
    if (at === start + 2 * WAYS) at = start + 2 * (this.#victim = (this.#victim + 1) % WAYS);
    slots[at] = hash;
    slots[at + 1] = serial;
  }
}

/** `scope` is the parent's serial for a name, and 0 for an ID. */
export function hashOf(scope: number, text: string): number {
  let hash = Math.imul(OFFSET ^ scope, PRIME);
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), PRIME);
  // 30 bits, which V8 keeps without an allocation on every machine.
  return (hash ^ (hash >>> 15)) & 0x3fffffff;
}

function bucketOf(hash: number): number {
  return 2 * WAYS * (hash % BUCKETS);
}
