import { BoundedCache } from '../../src/util/bounded-cache.js';
import { seededRandom } from '../support/fuzz.js';
import t from '../support/tap.js';

const range = (length) => Array.from({ length }, (_, i) => i);

t.test('what is in use stays, and the rest is forgotten', async (t) => {
  const cache = new BoundedCache(10);
  cache.set('hot', true);
  for (const key of range(100)) {
    cache.set(key, key);
    cache.get('hot');
  }
  t.strictSame([cache.get('hot'), cache.get(99), cache.get(89)], [true, 99, undefined]);
  cache.clear();
  t.strictSame([cache.get('hot'), cache.get(99)], [undefined, undefined]);
});

t.test('weight counts, but a few huge items fit together', async (t) => {
  const cache = new BoundedCache(640, (weight) => weight);
  for (const key of range(65)) cache.set(key, 10);
  t.equal(cache.get(0), undefined);
  for (const key of range(8)) cache.set(key, 1e6);
  t.ok(range(8).every((key) => cache.get(key) === 1e6));
});

t.test('an item that was replaced or deleted never comes back', async (t) => {
  const random = seededRandom();
  const cache = new BoundedCache(16);
  const model = new Map();
  const seen = { hits: 0, stale: 0 };
  for (const step of range(20_000)) {
    const key = random.below(30);
    const action = random.below(5);
    if (action === 0) for (const store of [cache, model]) store.set(key, step);
    else if (action === 2) {
      cache.setIfAdmitted(key, step);
      model.set(key, step);
    } else if (action === 1) for (const store of [cache, model]) store.delete(key);
    else if (cache.get(key) !== undefined) seen[cache.get(key) === model.get(key) ? 'hits' : 'stale']++;
  }
  t.equal(seen.stale, 0);
  t.ok(seen.hits > 1000);
});

t.test(
  'a working set that fits stays whole, and a scan that is only offered displaces little of it',
  async (t) => {
    const cache = new BoundedCache(1000);
    const held = () => range(900).filter((key) => cache.get(key) !== undefined).length;
    for (const key of range(900)) cache.set(key, key);
    t.equal(held(), 900);
    for (const key of range(1500)) cache.setIfAdmitted(`scanned ${key}`, key);
    t.ok(held() > 800);
  },
);

t.test('a full cache keeps an offer for the moment, and takes what is offered often', async (t) => {
  for (const rhythm of [1, 2, 16, 32]) {
    const cache = new BoundedCache(1000);
    const scan = (round) => range(rhythm * 9).forEach((key) => cache.setIfAdmitted(`${round} ${key}`, key));
    for (const key of range(1000)) cache.set(key, key);
    let misses = 0;
    for (const round of range(200)) {
      if (cache.get('hot') === undefined) {
        misses++;
        cache.setIfAdmitted('hot', true);
        if (cache.get('hot') === undefined) t.fail('forgotten at once');
      }
      scan(round);
    }
    t.ok(misses < 100, `${misses} misses among scans of ${rhythm * 9}`);
  }
});
