// The time that `policy diff` takes over 1,000 rules, from the rules in short form to the differences.
import { diffPolicies } from '../../src/policy/analysis/diff.js';
import type { Fields } from '../../src/util/value.js';

const HOME = { spId: '//example.org', id: '/mn-1', name: 'gateway' };
const RULES = 1000;
const TARGET_SECONDS = 2;
const ZONE = { actz: 'Europe/Berlin' };

type Rules = (n: number) => Fields;

const network = (n: number, prefix = 24): Fields => ({ ipv4: [`10.${n >> 8}.${n & 255}.0/${prefix}`] });
const hours = (n: number, longer = 0): string =>
  `* ${n % 30}-${30 + (n % 29)} ${n % 11}-${11 + (n % 12) + longer} * * ${n % 3}-${3 + (n % 4)} *`;
const site: Rules = (n) => ({
  acor: [`Csite${n}-*`],
  acop: 6,
  acco: [{ acip: network(n), actw: [hours(n)] }],
});

function random(seed: number): Rules {
  let state = seed;
  const below = (limit: number): number => (state = (state * 48271) % 2147483647) % limit;
  return () => ({
    acor: [['all', `C${below(10)}*`, `C*${below(10)}*`, `C${below(100)}`][below(4)] ?? ''],
    acop: 1 + below(63),
    acco: [
      { acip: network(below(1000), 14 + below(11)), actw: [hours(below(10_000))], ...(below(2) && ZONE) },
    ],
  });
}

const CHANGES: Record<string, [before: Rules, after: Rules]> = {
  'one rule edited': [site, (n) => ({ ...site(n), ...(n === 500 && { acop: 14 }) })],
  'every pattern widened': [site, (n) => ({ ...site(n), acor: [`C*site${n}-*`] })],
  'every window moved to local time': [
    site,
    (n) => ({ ...site(n), acco: [{ acip: network(n), actw: [hours(n)], ...ZONE }] }),
  ],
  'anyone, every network halved': [
    (n) => ({ acor: ['all'], acop: 63, acco: [{ acip: network(n) }] }),
    (n) => ({ acor: ['all'], acop: 63, acco: [{ acip: network(n, 25) }] }),
  ],
  'anyone, every window longer': [
    (n) => ({ acor: ['all'], acop: 63, acco: [{ actw: [hours(n)] }] }),
    (n) => ({ acor: ['all'], acop: 63, acco: [{ actw: [hours(n, 1)] }] }),
  ],
  'two random files that overlap much': [random(1), random(2)],
};

export function benchDiff(): void {
  console.log(`${'A diff of 1,000 rules'.padEnd(36)}   gained     lost  processor seconds`);
  for (const [name, sides] of Object.entries(CHANGES)) {
    const [before = [], after = []] = sides.map((rule) => [
      {
        path: 'gateway/site',
        pv: Array.from({ length: RULES }, (_, n) => rule(n)),
        attachTo: ['gateway/plant'],
      },
    ]);
    const start = process.cpuUsage();
    const { gained, lost } = diffPolicies(before, after, HOME, Date.now());
    const { user, system } = process.cpuUsage(start);
    const seconds = (user + system) / 1e6;
    const counts = [gained, lost].map(({ length }) => String(length).padStart(9)).join('');
    const verdict = seconds <= TARGET_SECONDS ? 'met' : 'MISSED';
    console.log(`${name.padEnd(36)}${counts}  ${seconds.toFixed(2)} (at most ${TARGET_SECONDS}: ${verdict})`);
  }
}
