import { backoffMs, RECONNECT, REDELIVER } from '../../src/util/backoff.js';
import t from '../support/tap.js';

t.test('pauses double up to 15 s', async (t) => {
  for (const policy of [RECONNECT, REDELIVER])
    t.same(
      [1, 2, 3, 7, 5000].map((failures) => backoffMs(failures, policy, 0)),
      [250, 500, 1000, 15_000, 15_000],
    );
});

t.test('jitter only shortens a pause', async (t) => {
  t.same([backoffMs(1, RECONNECT, 1), backoffMs(9, RECONNECT, 1)], [125, 7500]);
  t.equal(backoffMs(5000, REDELIVER, 1), 11_250);
});
