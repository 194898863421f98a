import { decide } from '../../src/policy/decide.js';
import { explain } from '../../src/policy/explain.js';
import { parseReadableRule, toReadableRule } from '../../src/policy/text/rule-syntax.js';
import { readTimeZone } from '../../src/policy/time-zone.js';
import { accessRequest, compile, factsOf } from './engine.js';
import { HOME } from './generators.js';
import t from '../support/tap.js';

t.setTimeout(120_000);
const timeZone = 'Europe/Berlin';
const rule = (when) => parseReadableRule({ originators: 'all', operations: 'retrieve', when }, HOME);
const ask = (when, time) => [[compile(rule(when))], accessRequest({ time: Date.parse(time) }), factsOf()];
const opens = (when, ...times) => times.map((time) => decide(...ask(when, time)).permitted);
const refusal = (when, time) => explain(...ask(when, time)).near[0].failures[0];

t.test('working hours follow the local clock through summer time', async (t) => {
  const hours = { days: 'mon-fri', hours: '08:00-18:00', timeZone };
  const edges = (day, open, close) =>
    opens(
      hours,
      ...[`${open - 1}:59:59`, `${open}:00:00`, `${close - 1}:59:59`, `${close}:00:00`].map(
        (clock) => `${day}T${clock.padStart(8, '0')}Z`,
      ),
    );
  t.strictSame(edges('2027-03-26', 7, 17), [false, true, true, false], 'the last Friday of winter time');
  t.strictSame(edges('2027-03-29', 6, 16), [false, true, true, false], 'the first Monday of summer time');
  t.strictSame(edges('2027-11-01', 7, 17), [false, true, true, false]);
  t.strictSame(edges('2027-03-28', 6, 16), [false, false, false, false], 'Sunday');
  t.strictSame(
    opens({ days: 'mon', timeZone: 'Pacific/Auckland' }, '2027-01-03T11:00Z', '2027-01-04T11:00Z'),
    [true, false],
  );
  const night = { hours: '02:00-03:00', timeZone };
  t.strictSame(opens(night, '2027-03-28T00:59Z', '2027-03-28T01:00Z'), [false, false], 'a skipped hour');
  t.strictSame(opens(night, '2027-10-31T00:30Z', '2027-10-31T01:30Z'), [true, true], 'a repeated hour');
});

t.test("a zone's offsets are those of Node's own calendar", async (t) => {
  for (const name of ['Europe/Berlin', 'America/St_Johns', 'Australia/Lord_Howe', 'Africa/Casablanca']) {
    const zone = readTimeZone(name);
    const format = new Intl.DateTimeFormat('sv', { timeZone: name, dateStyle: 'short', timeStyle: 'medium' });
    const times = [];
    for (const year of [2006, 2027, 2086, 2400, 9998]) {
      for (let time = Date.UTC(year, 0); time < Date.UTC(year + 1, 0); time = zone.offsetHoldsUntil(time))
        times.push(time - 1000, time, time + 86_400_000 * 9);
    }
    const local = (time) => new Date(time + zone.offsetAt(time)).toISOString().replace('T', ' ').slice(0, 19);
    t.strictSame(
      times.map(local),
      times.map((time) => format.format(time)),
      name,
    );
  }
});

t.test('days and hours become windows', async (t) => {
  const windows = (when) => rule(when).acco[0].actw;
  t.strictSame(windows({ days: 'Monday - Friday', hours: '8-18' }), ['* * 8-17 * * 1-5 *']);
  t.strictSame(windows({ days: ['fri-mon', 'wed'] }), ['* * * * * 0-1,3,5-6 *']);
  t.strictSame(windows({ hours: '08:30–12:15, 13:05-13:06' }), [
    '* 30-59 8 * * * *',
    '* * 9-11 * * * *',
    '* 0-14 12 * * * *',
    '* 5 13 * * * *',
  ]);
  t.strictSame(windows({ days: 'sat', hours: '22:00-06:00' }), ['* * 22-23 * * 6 *', '* * 0-5 * * 0 *']);
  t.strictSame(windows({ hours: '18:00-00:00' }), windows({ hours: '18:00-24:00' }));
  const short = rule({ hours: '08:00-18:00', timeZone });
  t.strictSame(parseReadableRule(toReadableRule(short, HOME), HOME), short);
});

t.test('what could be misread is refused', async (t) => {
  for (const [when, message] of [
    [{ days: 'mo-fr' }, /when 1, days: must be days such as mon-fri, not "mo-fr"/],
    [{ days: [] }, /days: must be/],
    [{ days: 1 }, /days: must be/],
    [{ hours: '08:00' }, /hours: must be hours such as 08:00-18:00/],
    [{ hours: '8:00-24:30' }, /hours: must be/],
    [{ hours: '8am-6pm' }, /hours: must be/],
    [{ hours: '08:00-08:00' }, /hours: must end at another time/],
    [{ hours: '8-18', times: '* * * * * * 2027' }, /times: cannot stand beside days or hours/],
    [{ timeZone }, /timeZone: needs time windows/],
    ...['Europe/Berln', 'BST', '+01:00', '', 1].map((zone) => [
      { days: 'mon', timeZone: zone },
      /timeZone: must be an IANA/,
    ]),
  ])
    t.throws(() => rule(when), message);
});

t.test('explain says when a window next opens', async (t) => {
  t.match(refusal({ days: 'mon-fri', hours: '08:00-18:00', timeZone }, '2027-03-26T17:00Z'), {
    wanted: 'the time (Europe/Berlin) is 08:00 to 17:59 on Monday to Friday',
    actual:
      'it is Friday 2027-03-26 18:00:00 Europe/Berlin; it next opens on Monday 2027-03-29 08:00:00 Europe/Berlin (2027-03-29T06:00:00Z)',
  });
  const next = (when, time) => /\((.*)\)$/.exec(refusal(when, time).actual)?.[1];
  t.equal(
    next({ hours: '02:15-02:30', timeZone }, '2027-03-27T12:00Z'),
    '2027-03-29T00:15:00Z',
    'past a skipped hour',
  );
  t.equal(next({ times: '* 15 2 31 10 * 2027', timeZone }, '2027-10-31T00:45Z'), '2027-10-31T01:15:00Z');
  t.equal(next({ times: '* * 9 1 7 * 2500', timeZone }, '2027-01-01T00:00Z'), '2500-07-01T07:00:00Z');
  t.match(refusal({ times: '* * * * * * 2020' }, '2027-01-01T00:00Z').actual, /; it does not open again$/);
});
