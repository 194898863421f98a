import assert from 'node:assert/strict';
import { isIP } from 'node:net';
import fc from 'fast-check';
import { decide } from '../../src/policy/decide.js';
import { explain } from '../../src/policy/explain.js';
import { parseIp } from '../../src/util/ip.js';
import { TimeWindow } from '../../src/policy/time-window.js';
import { RequestError } from '../../src/protocol/errors.js';
import { fuzzRuns, mutateText, seededRandom } from '../support/fuzz.js';
import { Status } from '../support/names.js';
import { accessRequest, compile, factsOf } from './engine.js';
import * as generate from './generators.js';
import { evaluate, inWindow, readWindow } from './reference.js';
import t from '../support/tap.js';

t.setTimeout(0);
const runs = fuzzRuns();
const samples = (arbitrary) => fc.sample(arbitrary, { seed: 1, numRuns: 500 });
const ODD_VALUES = [
  null,
  true,
  false,
  0,
  -1,
  1.5,
  64,
  2 ** 53,
  '',
  'all',
  '*',
  [],
  [[]],
  {},
  new Uint8Array(2),
];
const MEMBERS = [
  'acor',
  'acop',
  'acco',
  'acl',
  'actw',
  'accc',
  'accr',
  'ipv4',
  'chty',
  'constructor',
  '__proto__',
];

/** What `read` returns, or undefined if it refuses its input with a short 4000. */
function unlessRefused(read) {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof RequestError) || error.status !== Status.badRequest || error.message.length > 400)
      throw error;
    return undefined;
  }
}

/** A copy with one fault, at any depth. */
function damage(random, value) {
  if (random.chance(0.08)) return random.pick(ODD_VALUES);
  if (typeof value === 'string') return mutateText(random, value, ['*', '/*', '@', '::', 'C', 'S']);
  if (typeof value !== 'object') return random.chance(0.5) ? random.below(70) : random.pick(ODD_VALUES);
  const entries = Object.entries(value);
  const at = random.below(entries.length);
  if (entries.length === 0 || random.chance(0.04))
    entries.push([random.pick(MEMBERS), random.pick(ODD_VALUES)]);
  else if (random.chance(0.05)) entries.splice(at, 1);
  else entries[at][1] = damage(random, entries[at][1]);
  return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
}

await t.test('a damaged rule is refused with a 4000, or decided as the reference decides it', async (t) => {
  const random = seededRandom();
  const [rules, requests, worlds] = [generate.rule, generate.request, generate.world].map(samples);
  let accepted = 0;
  for (let run = 0; run < runs; run++) {
    const rule = damage(random, random.pick(rules));
    const policy = unlessRefused(() => compile(rule));
    if (!policy) continue;
    accepted++;
    const [request, world] = [random.pick(requests), random.pick(worlds)];
    const input = [[policy], accessRequest(request), factsOf(world)];
    const { permitted } = evaluate([[rule]], request, world);
    if (decide(...input).permitted !== permitted || explain(...input).permitted !== permitted) {
      assert.fail(JSON.stringify({ rule, request, permitted }));
    }
  }
  t.ok(accepted > runs / 10 && accepted < runs * 0.9, `${accepted} of ${runs} were valid`);
});

await t.test(
  'a damaged time window is valid, and holds a time, just when the reference says so',
  async (t) => {
    const random = seededRandom();
    const [windows, times] = [generate.timeWindow, generate.time].map(samples);
    const pieces = ['1', '2', '5', '7', '30', '-9', '/3', ',4', '*', 'L', 'H', '?', 'MON', '@daily'];
    let accepted = 0;
    for (let run = 0; run < runs; run++) {
      const fields = random.pick(windows).split(' ');
      const at = random.below(7);
      const range = `${random.below(32)}-${random.below(62)}/${random.below(12)}`;
      const text = fields
        .with(at, random.chance(0.3) ? range : mutateText(random, fields[at], pieces))
        .join(' ');
      const window = unlessRefused(() => new TimeWindow(text));
      assert.equal(window !== undefined, readWindow(text) !== undefined, text);
      if (!window) continue;
      accepted++;
      const time = random.pick(times) + random.below(2) * random.below(4e9);
      assert.equal(window.includes(new Date(time)), inWindow(text, time), `${text} at ${time}`);
      const next = window.next(time);
      if (next !== undefined) assert.ok(next >= time && inWindow(text, next), `${text} after ${time}`);
      const earlier = time + random.below(Math.min((next ?? Infinity) - time, 4e10));
      if (earlier !== next) assert.ok(!inWindow(text, earlier), `${text} at ${earlier}`);
    }
    t.ok(accepted > runs / 20, `${accepted} of ${runs} were valid`);
  },
);

await t.test('a peer address is read just when Node takes it for one', async (t) => {
  const random = seededRandom();
  const seeds = [
    '192.0.2.255',
    '0.10.100.9',
    '::ffff:192.0.2.1',
    '2001:db8::5',
    '1:2:3:4:5:6:7.8.9.10',
    '::1.2.3.4',
  ];
  let accepted = 0;
  for (let run = 0; run < runs; run++) {
    const text = mutateText(random, random.pick(seeds), ['0', '25', ':', '.', 'f']).replaceAll('%', '');
    assert.equal(parseIp(text) !== undefined, isIP(text) !== 0, text);
    if (isIP(text)) accepted++;
  }
  t.ok(accepted > runs / 50, `${accepted} of ${runs} were valid`);
});
