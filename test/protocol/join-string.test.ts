import { UsageError } from '../../src/protocol/errors.js';
import { formatJoinString, parseJoinString } from '../../src/protocol/join-string.js';
import { fuzzRuns, mutateText, seededRandom } from '../support/fuzz.js';
import t from '../support/tap.js';

const SAMPLE = {
  id: '/mn-7',
  host: 'cloud.example.org',
  port: 8883,
  pin: '5a'.repeat(32),
  token: 'c3'.repeat(16),
};
const TEXT = formatJoinString(SAMPLE);

t.test('it is read as people paste it', async (t) => {
  const wrapped = (end) => TEXT.replace(/.{50}/g, `$&${end}`);
  for (const pasted of [
    ` ${TEXT}\r\n`,
    TEXT.toUpperCase(),
    `“${TEXT}”.`,
    `pi@postern1:~$ postern init --join '${TEXT}' --accept-policies`,
    `${TEXT}\nbefore Friday, please`,
    `${TEXT}\n${TEXT}`,
    ...['\r\n', '\n> ', '\\\n', '-\n', '=\r\n', '\u200b', '\u00ad', '\u00a0'].map(wrapped),
  ])
    t.same(parseJoinString(pasted), SAMPLE, JSON.stringify(pasted.slice(0, 60)));
});

t.test('a faulty one is refused with its cause', async (t) => {
  const other = formatJoinString({ ...SAMPLE, id: '/mn-8' });
  for (const [pasted, cause] of [
    ['', /no join string/],
    [TEXT.slice(3), /no join string/],
    [TEXT.slice(0, -1), /cut off/],
    [TEXT.replace('5a5a', '5a5b'), /mistyped/],
    [TEXT.replace('5a5a', '5aSa'), /mistyped/],
    [TEXT.replace('postern1', 'postern2'), /newer Postern/],
    [`${TEXT}\n${other}`, /several/],
    [formatJoinString({ ...SAMPLE, host: 'a/b' }), /no valid gateway and server/],
    [formatJoinString({ ...SAMPLE, id: 'CAdmin' }), /no valid gateway and server/],
  ])
    t.throws(() => parseJoinString(pasted), cause);
});

t.test('fuzz: a damaged string is read rightly or refused, and never quoted', async (t) => {
  const random = seededRandom();
  const seen = new Set();
  for (let run = fuzzRuns(); run > 0; run--) {
    const text = mutateText(random, TEXT, ['postern1', '0000', 'ffff', '\n']);
    try {
      seen.add(formatJoinString(parseJoinString(text)) === TEXT ? 'right' : `misread ${text}`);
    } catch (error) {
      seen.add(
        error instanceof UsageError && !/[\da-f]{8}/.test(error.message)
          ? 'refused'
          : `${String(error)} ${text}`,
      );
    }
  }
  t.same(seen, new Set(['refused', 'right']));
});
