import { formatTimestamp, NEVER, parseDeadline, parseTimestamp } from '../../src/protocol/time.js';
import { seededRandom } from '../support/fuzz.js';
import t from '../support/tap.js';

const moment = Date.UTC(2026, 2, 2, 17, 59, 59);

t.test('timestamps are written in UTC, with a fraction only if there is one', async (t) => {
  t.equal(formatTimestamp(moment), '20260302T175959');
  t.equal(formatTimestamp(moment + 5), '20260302T175959,005');
  t.equal(formatTimestamp(0), '19700101T000000');
  t.equal(formatTimestamp(Infinity), '99991231T235959');
  t.equal(parseTimestamp(formatTimestamp(NEVER)), NEVER);
  const random = seededRandom();
  const times = Array.from({ length: 2000 }, () => random.below(NEVER));
  t.strictSame(
    times.filter((time) => parseTimestamp(formatTimestamp(time)) !== time),
    [],
  );
});

t.test('only real moments are read', async (t) => {
  t.equal(parseTimestamp('20260302T175959,25'), moment + 250);
  t.equal(parseTimestamp('20260302T175959.123999'), moment + 123);
  t.equal(parseTimestamp('20280229T000000'), Date.UTC(2028, 1, 29));
  const impossible = [
    '20260229T000000',
    '20260431T000000',
    '20261301T000000',
    '20260100T000000',
    '20260101T240000',
  ];
  const misspelt = ['', '20260101', '2026-01-01T00:00:00', '20260101T000000Z', '20260101T000000,'];
  for (const text of [...impossible, '20260101T006000', ...misspelt])
    t.equal(parseTimestamp(text), undefined, text);
});

t.test('a deadline is a timestamp or milliseconds from now', async (t) => {
  t.strictSame(
    [500, '500', -1, '20260302T175959'].map((value) => parseDeadline(value, 1000)),
    [1500, 1500, 999, moment],
  );
  for (const value of [1.5, '1.5', '', 'soon', null, [1], true]) t.equal(parseDeadline(value, 0), undefined);
});
