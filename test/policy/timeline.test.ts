import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Timeline } from '../../src/policy/analysis/timeline.js';
import { TimeWindow } from '../../src/policy/time-window.js';
import { readTimeZone } from '../../src/policy/time-zone.js';
import t from '../support/tap.js';

t.setTimeout(120_000);
const NOW = Date.parse('2026-12-21T10:00:00Z');
const BERLIN = 'Europe/Berlin';
const zoned = ([text, zone = 'UTC']) => ({ window: new TimeWindow(text), zone: readTimeZone(zone) });

function find(inside, ...outside) {
  const timeline = new Timeline([inside, ...outside].map(zoned), NOW);
  const time = timeline.find(timeline.lookUp([zoned(inside)]), timeline.lookUp(outside.map(zoned)));
  return time && new Date(time).toISOString().slice(0, 19);
}

t.test('it finds the one instant that other windows leave, or proves that there is none', async (t) => {
  t.equal(find(['* * 8-17 * * * *'], ['* * 8-12 * * * *'], ['* * 13-17 * * * *']), undefined);
  t.equal(find(['* * 8 * * * *'], ['* 0-58 8 * * * *'], ['0-58 * * * * * *']), '2026-12-21T08:59:59');
  t.equal(find(['* * * 29-31 2 * *'], ['* * * 29 * * *']), undefined, 'there is no 30 February');
  t.equal(find(['* * * 29 2 * *'], ['* * * * * 0-4,6 *']), '2036-02-29T00:00:00', 'a leap day on a Friday');
  t.equal(find(['* * * * * * *'], ['* * * * * * 2000-9998']), '9999-01-01T00:00:00');
  t.equal(find(['* * * 1 3 * 2026']), '2026-03-01T00:00:00', 'the past, if the future has none');
});

t.test('it compares windows of different zones across summer time', async (t) => {
  t.equal(find(['* * 9-17 * * * *', BERLIN], ['* * 8-16 * * * *']), '2027-03-28T07:00:00');
  t.equal(find(['* * 9-17 * * * *', BERLIN], ['* * 7-16 * * * *']), undefined);
  t.equal(find(['* * 9-17 * * 1-5 *', BERLIN], ['* * 8-16 * * 1-5 *', 'Europe/London']), undefined);
  t.equal(find(['* * 15 * * * *', BERLIN], ['* * 9 * * * *', 'America/New_York']), '2027-03-14T14:00:00');
  t.equal(find(['* * 2 25-31 3 0 *', BERLIN]), undefined, 'that hour is skipped each year');
  t.equal(
    find(['* * 2 25-31 10 0 *', BERLIN], ['* * 0 * * * *']),
    '2027-10-31T01:00:00',
    'this one comes twice',
  );
});

t.test('it agrees with a walk through each quarter of an hour', async () => {
  const field = (text) => fc.constantFrom(...text.split(' '));
  const window = fc.tuple(
    fc
      .tuple(field('* * 0-29 15-59'), field('* 0-11 2 8-23 1-22'), field('* * 1-27 28'), field('* * 0 1-6'))
      .map(([minute, hour, day, weekday]) => `* ${minute} ${hour} ${day} 3-4 ${weekday} 2027`),
    field('UTC Europe/Berlin America/New_York Asia/Kathmandu Australia/Lord_Howe'),
  );
  const holds = ({ window, zone }, time) => window.includes(new Date(time + zone.offsetAt(time)));
  const property = fc.property(window, fc.array(window, { maxLength: 6 }), (inside, outside) => {
    const [wanted, ...others] = [inside, ...outside].map(zoned);
    let time = Date.UTC(2027, 1, 27);
    while (time < Date.UTC(2027, 4, 2) && (!holds(wanted, time) || others.some((each) => holds(each, time))))
      time += 15 * 60_000;
    const expected = time < Date.UTC(2027, 4, 2) ? new Date(time).toISOString().slice(0, 19) : undefined;
    assert.equal(find(inside, ...outside), expected);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});
