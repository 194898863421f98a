// Rules and requests drawn from one small world, so that many match and many fail by one member.
import fc from 'fast-check';

export const HOME = { spId: '//example.org', id: '/mn-1', name: 'gateway' };
const BASE = '//example.org/mn-1';

const oneOf = (...values) => fc.constantFrom(...values);
const words = (text) => oneOf(...text.split(' '));
const some = (item, maxLength = 3) =>
  fc.oneof(
    { weight: 12, arbitrary: fc.array(item, { minLength: 1, maxLength }) },
    { weight: 1, arbitrary: fc.constant([]) },
  );
/** Present in about `percent` of draws. */
const maybe = (percent, arbitrary) =>
  fc.oneof({ weight: 100 - percent, arbitrary: fc.constant(undefined) }, { weight: percent, arbitrary });
const fields = (members) =>
  fc
    .record(members)
    .map((record) => Object.fromEntries(Object.entries(record).filter(([, value]) => value !== undefined)));

export const GROUPS = {
  grpPumps: ['Cpump1', '/mn-1/Cpump10'],
  grpPlant: ['grpPumps', '/mn-2', 'grpLoop'],
  grpLoop: ['grpPlant', 'Sapp'],
  'gateway/fans': ['Cfan-hall2', '//other.net/mn-2/Cpump1'],
};
export const RESOURCES = {
  cntTank: { cni: 3, lbl: ['a'] },
  'gateway/level/la': { con: '21.5' },
  cinMode: { con: 'service', cs: '' },
  lamp: { on: true, hex: '0x3' },
};

const IDS =
  'Cpump1 Cpump10 Cfan-hall2 C Sapp /Sapp /mn-1/Cpump1 //EXAMPLE.org/mn-1/Cpump1 //example.org/Sapp /mn-1 /mn-2 ' +
  '/mn-2/Cpump1 //other.net/mn-2 //other.net/mn-2/Cpump1 //north.example.org/mn-1/Cpump1 //other.net/Sapp';
const PATTERNS =
  '* *1 *pump* *Cpump1 *Sa* C* Cpump* Cpump1* C*1 C*p*p*1 Cp*p*p1 C**-hall* Cpump1*1 S* /* /mn* /mn-*/* /*/Cpump1 ' +
  '/mn-2/*1 //*/mn-2 //*/* //*.org/*/C* //example.org //Other.NET //*.example.org //* //example.org/*1 //EXAMPLE.org/mn-1/C*';

export const originator = fc.oneof(
  { weight: 8, arbitrary: words(IDS) },
  { weight: 4, arbitrary: words('Cpump1 Sapp') },
  { weight: 1, arbitrary: words('all grpPumps fitter@example.org C* CPUMP1 /mn-2/Sapp') },
);

const randomPattern = fc
  .tuple(words('C * /mn-1/C /*/C //*/mn-'), fc.array(words('* * p u m 1 0 pump - 2'), { maxLength: 5 }))
  .map(([start, pieces]) => start + pieces.join(''));

export const originatorEntry = fc.oneof(
  { weight: 3, arbitrary: fc.constant('all') },
  { weight: 3, arbitrary: words(IDS) },
  { weight: 5, arbitrary: words(PATTERNS) },
  { weight: 2, arbitrary: randomPattern },
  { weight: 2, arbitrary: oneOf(...Object.keys(GROUPS), 'grpGone') },
  { weight: 1, arbitrary: words('fitter@example.org guard@example.org') },
);

const WINDOW_FIELDS = [
  '0 59 0-29 30-59 */2 29,30',
  '0 59 0-5 */15 1-59/2',
  '8-17 0-23/2 22-23,0-2 1-9,5-17 18',
  '1-2 13 31 */2 28-31',
  '3 1-2 12 */2',
  '1-5 0 6 0,6 */2',
  '2026 2025 2026-2030 */2 2025-2029/2',
];
export const timeWindow = fc
  .tuple(...WINDOW_FIELDS.map((choices) => maybe(25, words(choices))))
  .map((chosen) => chosen.map((field) => field ?? '*').join(' '));

export const time = fc
  .tuple(
    words('2026-03-02 2026-03-01 2026-03-13 2025-12-31 2027-02-28 1999-01-02'),
    words('00 07 08 17 18 23'),
    words('00 05 30 59'),
    words('00 29 30 59.999'),
  )
  .map(([day, ...clock]) => Date.parse(`${day}T${clock.join(':')}Z`));

const ipv4Block = words(
  '0.0.0.0/0 192.0.2.0/24 192.0.2.0/25 192.0.2.77/25 192.0.2.128/25 192.0.2.127 10.0.0.0/8 128.0.0.0/1 0.0.0.0/32',
);
const ipv6Block = words(
  '::/0 2001:db8::/32 2001:DB8:1::5 2001:db8:1::4/127 fe80::/10 ::ffff:0:0/96 ::192.0.2.127',
);
const peer = words(
  '192.0.2.127 192.0.2.128 192.0.3.1 10.1.2.3 ::ffff:192.0.2.127 ::FFFF:c000:280 ::192.0.2.127 2001:db8:1::5 2001:db9::1 fe80::1%br-lan :: 010.1.2.3',
);
export const networks = fields({
  ipv4: maybe(
    85,
    fc.oneof(
      { weight: 9, arbitrary: some(ipv4Block) },
      { weight: 1, arbitrary: fc.array(words('192.0.2.0/25 10.0.0.0/8'), { minLength: 17, maxLength: 18 }) },
    ),
  ),
  ipv6: maybe(50, some(ipv6Block)),
});

const region = fc.oneof(
  fields({ accc: some(words('DE de FR')) }),
  fields({
    accr: oneOf([48, 11, 1200], [48, 11, 1000], [48.01, 11.02, 1500], [48.01, 11, 0], [0, 179.999, 500]),
  }),
);
const location = oneOf(
  { latitude: 48.01, longitude: 11, country: 'De' },
  { latitude: 48, longitude: 11.001, country: 'FR' },
  { latitude: 0, longitude: -179.999 },
  { country: 'DE' },
);
const criterion = fc
  .tuple(
    oneOf(
      ['cntTank', 'cni', [2, 3, 4, '3', 'x']],
      ['gateway/level/la', 'con', [9, 21.5, '9', '21.5']],
      ['cinMode', 'con', ['service', 'auto', 0]],
      ['cinMode', 'cs', [0, '']],
      ['lamp', 'on', [true, false, 1, 'true']],
      ['lamp', 'hex', [3]],
      ['cntTank', 'lbl', ['a']],
      ['cntGone', 'cni', [0]],
    ),
    fc.integer({ min: 1, max: 6 }),
    fc.nat(19),
  )
  .map(([[sri, sbjt, thresholds], optr, pick]) => ({
    sri,
    sbjt,
    optr,
    thld: thresholds[pick % thresholds.length],
  }));

export const context = fields({
  actw: maybe(25, some(timeWindow)),
  acip: maybe(30, networks),
  aclr: maybe(12, region),
  acui: maybe(
    12,
    some(words('//example.org //EXAMPLE.org/home* //example.org/*1 //example.org/ann //other.net/*')),
  ),
  acec: maybe(15, criterion),
  acl: maybe(25, fc.nat(3)),
  actz: maybe(30, words('Europe/Berlin America/St_Johns')),
}).map(({ actz, ...rest }) => (actz && rest.actw ? { ...rest, actz } : rest));

const attribute = words('lbl mni rn con et');
const type = oneOf(3, 4, 23, 28);
const specialization = oneOf('org.example.lamp', 'org.example.fan', 1001);
const scope = words(
  'gateway/plant gateway/plant/* gateway/plant/boiler -/plant/boiler /mn-1/gateway/plant/boiler/* gateway/* ' +
    'cntBoiler //Example.org/mn-1/cntPlant/* gateway/plant/boil /mn-2/gateway/plant',
);
const detail = fields({
  ty: maybe(40, type),
  spty: maybe(20, fc.oneof(specialization, fc.constant('1001'))),
  chty: some(fc.oneof(type, oneOf('org.example.lamp', 1001))),
});

const ruleMembers = {
  acor: some(originatorEntry),
  acop: fc.oneof(fc.constant(63), fc.integer({ min: 1, max: 63 })),
  acco: maybe(50, some(context)),
  acaf: maybe(15, fc.boolean()),
  acod: maybe(15, some(detail)),
  aca: maybe(
    30,
    some(fc.oneof({ weight: 12, arbitrary: attribute }, { weight: 1, arbitrary: fc.constant('all') })),
  ),
  acre: maybe(15, some(scope)),
  pchr: maybe(
    15,
    some(fc.oneof({ weight: 8, arbitrary: type }, { weight: 1, arbitrary: fc.constant('all') })),
  ),
};
export const rule = fields(ruleMembers);

/** One operation each, so that a large policy still refuses much. */
export const narrowRule = fields({ ...ruleMembers, acop: oneOf(1, 2, 4, 8, 16, 32) });

/** Many rules of one entry, most bound to networks: the shape that the index files by block. */
export const networkRule = fields({
  acor: oneOf(['all'], ['all'], ['Cpump*', 'all'], [...PATTERNS.split(' ').slice(0, 9), 'all']),
  acop: oneOf(1, 2, 4, 8, 16, 32),
  acco: maybe(
    95,
    some(fields({ acip: maybe(92, networks), actw: maybe(30, some(timeWindow)), acl: maybe(10, fc.nat(1)) })),
  ),
});

/** Rules that all match, and differ in their attributes and limits. */
export const limitedRule = fields({
  acor: fc.constant(['all']),
  acop: fc.constant(63),
  aca: maybe(95, some(attribute, 2)),
  acco: maybe(70, some(fields({ acl: maybe(90, fc.nat(3)) }), 2)),
});

const addresses = oneOf(
  ['gateway/plant', 'cntPlant'],
  ['gateway/plant/boiler', 'cntBoiler', 'cntPlant/boiler'],
  ['gateway/plant/boiler/r1', 'cin1', 'cntBoiler/r1', 'cntPlant/boiler/r1'],
  ['gateway/plant2', 'cnt2'],
).map((list) => list.map((address) => `${BASE}/${address}`));

export const request = fields({
  from: originator,
  operation: words('create retrieve update delete notify discover'),
  target: fields({
    type,
    specialization: maybe(40, specialization),
    inherited: fc.boolean(),
    addresses,
    attributes: fc.uniqueArray(attribute, { minLength: 1, maxLength: 4 }),
  }),
  child: maybe(60, fields({ type, specialization: maybe(40, specialization) })),
  attributes: maybe(60, some(attribute, 4)),
  time: maybe(95, time),
  address: maybe(92, peer),
  user: maybe(
    85,
    words(
      '//example.org/ann //Example.org/home1 //example.org/home/1 //other.net/ann //example.org //example.org.evil.net/ann ann',
    ),
  ),
  roles: maybe(40, some(words('fitter@example.org guard@example.org'))),
  authenticated: fc.boolean(),
});

const counter = fc.tuple(fc.nat(1), fc.nat(2), fc.nat(1)).map((position) => position.join('/'));
export const world = fields({
  home: fc.constant(HOME),
  groups: fc.constant(GROUPS),
  resources: fc.constant(RESOURCES),
  location: maybe(85, location),
  spent: fc.dictionary(counter, fc.nat(3), { maxKeys: 8 }),
});
