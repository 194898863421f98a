// Seeded fuzzing. FUZZ_RUNS sets the number of inputs and FUZZ_SEED another sequence of them.

export function fuzzRuns(quick = 5000) {
  return Number(process.env.FUZZ_RUNS ?? quick);
}

/** A xorshift generator: the same seed gives the same inputs on every machine. */
export function seededRandom(seed = Number(process.env.FUZZ_SEED ?? 1)) {
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  const next = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  /** A whole number from 0 up to, but not including, `bound`. */
  const below = (bound) => Math.floor(next() * bound);
  return {
    below,
    chance: (probability) => next() < probability,
    pick: (items) => items[below(items.length)],
    bytes: (length) => Buffer.from(Array.from({ length }, () => below(256))),
  };
}

const EDGE_BYTES = [0, 1, 0x0d, 0x0e, 0x0f, 0x17, 0x18, 0x1b, 0x1f, 0x5f, 0x7f, 0x80, 0x9f, 0xbf, 0xc0, 0xff];
const EDGE_TEXTS = [...'/.*-+#%:,~_ "\\{}[]09\0\n'.split(''), '//', '..', 'é', '😀', '\ud800', '__proto__'];

/** A copy of `bytes` with one to four small faults. */
export function mutateBytes(random, bytes) {
  const fresh = (old = 0) =>
    random.pick([random.pick(EDGE_BYTES), random.below(256), old ^ (1 << random.below(8))]);
  return Buffer.from(mutate(random, Array.from(bytes), fresh));
}

/** The same for text. `words` adds pieces of the grammar under test to what may be inserted. */
export function mutateText(random, text, words = []) {
  const fresh = () => {
    if (words.length > 0 && random.chance(0.4)) return random.pick(words);
    return random.chance(0.5) ? random.pick(EDGE_TEXTS) : String.fromCharCode(32 + random.below(95));
  };
  return mutate(random, text.split(''), fresh).join('');
}

function mutate(random, items, fresh) {
  for (let faults = 1 + random.below(4); faults > 0; faults--) {
    const at = random.below(items.length + 1);
    const kind = random.below(10);
    if (kind < 4) items[at] = fresh(items[at]);
    else if (kind < 6) items.splice(at, 0, fresh());
    else if (kind < 8) items.splice(at, 1 + random.below(3));
    else if (kind < 9)
      items.splice(random.below(items.length + 1), 0, ...items.slice(at, at + 1 + random.below(12)));
    else items.length = at;
  }
  return items;
}
