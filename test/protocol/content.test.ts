import { decodeCbor, encodeCbor } from '../../src/protocol/codecs/cbor.js';
import { decode, encode } from '../../src/protocol/codecs/index.js';
import { RequestError } from '../../src/protocol/errors.js';
import { EncodedValue, isValue, plainValue } from '../../src/util/value.js';
import { sizeOfContent } from '../../src/resources/types/content-instance.js';
import { fuzzRuns, mutateBytes, mutateText, seededRandom } from '../support/fuzz.js';
import { Status } from '../support/names.js';
import { CBOR_INSTANCE, EXAMPLES } from './rfc8949.js';
import t from '../support/tap.js';

const limits = { payloadBytes: 256 * 1024, nesting: 8 };
const JSON_INSTANCE = '{"m2m:cin":{"con":';
const fromCbor = (hex) => decode(Buffer.from(CBOR_INSTANCE + hex, 'hex'), 'cbor', limits);
const fromJson = (text) => decode(Buffer.from(`${JSON_INSTANCE}${text}}}`), 'json', limits);
const stored = (value) => decodeCbor(encodeCbor(value), 16);
const toCbor = (value) => encode(stored(value), 'cbor').toString('hex').slice(CBOR_INSTANCE.length);
const toJson = (value) => encode(stored(value), 'json').toString().slice(JSON_INSTANCE.length, -2);
const conOf = (value) => value['m2m:cin'].con;

const SENSORS = [
  ['81a3006474656d70016343656c0215', '[{"0":"temp","1":"Cel","2":21}]'],
  ['1b17979cfe3d85cd15', '1700000000123456789'],
  ['a16174f97e00', '{"t":null}'],
  ['fa41a80000', '21.0'],
  ['b90001617401', '{"t":1}'],
  ['a2613201613102', '{"2":1,"1":2}'],
  ['a301016131028100f5', '{"1":1,"1#1":2,"8100":true}'],
  ['d58241fbd641fb', '["-w","+w=="]'],
  ['82d81c80d81d00', '[[],0]'],
  [`7849efbbbf${'61'.repeat(70)}`, `"\ufeff${'a'.repeat(70)}"`],
];

const JSON_TEXTS = [
  ['21.0', 'fb4035000000000000'],
  ['21.50', 'fb4035800000000000'],
  ['1E2', 'fb4059000000000000'],
  ['-0', 'fb8000000000000000'],
  ['1700000000123456789', '1b17979cfe3d85cd15'],
  ['-18446744073709551616', '3bffffffffffffffff'],
  ['-18446744073709551617', 'c349010000000000000000'],
  ['{"2":1.0,"1":[300,"é \\"",true,null]}', 'a26132fb3ff000000000000061318419012c64c3a92022f5f6'],
  ['null', 'f6'],
];

t.test('CBOR comes back as it was sent, and converts to JSON', async (t) => {
  t.equal(EXAMPLES.length, 82);
  for (const [hex, json] of [...EXAMPLES, ...SENSORS])
    t.strictSame([toCbor(fromCbor(hex)), toJson(fromCbor(hex))], [hex, json], hex.slice(0, 40));
});

t.test('JSON comes back as it was sent, and converts to CBOR', async (t) => {
  for (const [json, hex] of JSON_TEXTS)
    t.strictSame([toJson(fromJson(json)), toCbor(fromJson(json))], [json, hex], json);
  t.equal(toJson(fromJson(' {\n"a b" : 1.0 } ')), '{"a b":1.0}', 'white space is no part of it');
  const failed = fromJson('{"t": NaN, "h": -Infinity}');
  t.equal(toJson(failed), '{"t":null,"h":null}');
  t.equal(toCbor(failed), 'a26174fb7ff80000000000006168fbfff0000000000000');
});

t.test('what a plain value holds stays plain, and the rest has a plain view', async (t) => {
  t.strictSame([fromCbor('fb4035800000000000'), fromJson('21.5'), fromJson('{"t": [1]}')].map(conOf), [
    21.5,
    21.5,
    { t: [1] },
  ]);
  const views = ['fa41a80000', 'c11a514b67b0', 'c3420100', 'a16174f97e00', '5f4101ff'];
  t.strictSame(
    views.map((hex) => plainValue(conOf(fromCbor(hex)))),
    [21, 1363896240, -257, { t: null }, Buffer.of(1)],
  );
});

t.test('only the con of an instance is kept as bytes, wherever the instance stands', async (t) => {
  const text = '{"9":{"m2m:tsi":{"con":1.0}},"m2m:cin":[{"con":2.0},{"con":3.0,"cs":3.0}],"a:b":{"con":4.0}}';
  const value = decode(Buffer.from(text), 'json', limits);
  const expected = text.replace('"cs":3.0', '"cs":3').replace('4.0', '4');
  t.equal(encode(value, 'json').toString(), expected);
  t.equal(encode(decode(encode(value, 'cbor'), 'cbor', limits), 'json').toString(), expected);
  t.ok(decodeCbor(encodeCbor([conOf(fromJson('1.0'))]), 8)[0] instanceof EncodedValue);
  t.throws(() => decode(encodeCbor([conOf(fromJson('1.0'))]), 'cbor', limits), { message: /tag 262/ });
});

t.test('the limits hold inside con', async (t) => {
  const refused = [
    [fromCbor, /nested deeper than 8/, `${'81'.repeat(7)}00`, `${'c1'.repeat(100_000)}00`, 'a1'.repeat(99)],
    [fromCbor, /twice/, 'a201000101', 'a20100180101', 'a2616100616101', 'a2f400f401'],
    [fromCbor, /"__proto__"/, 'a1695f5f70726f746f5f5fa0'],
    [fromCbor, /not UTF-8/, 'c061ff', '7f61c361a9ff'],
    [fromCbor, /malformed/, 'ff', '1f', 'df00', 'fc', 'f800', '7f4161ff', 'bf01ff'],
    [fromCbor, /cut short/, '', 'c1', 'f900', '9bffffffffffffffff', '5affffffff'],
    [fromJson, /nested deeper than 8/, '[[[[[[[1.0]]]]]]]', '['.repeat(200_000)],
    [fromJson, /twice/, '{"a":1.0,"\\u0061":2}'],
    [fromJson, /"__proto__"/, '{"__proto__":1.0}'],
    [fromJson, /lone surrogate/, '[1.0,"\\ud800"]'],
    [fromJson, /out of range/, '1e999', '9'.repeat(301)],
    [fromJson, /malformed/, '01', '1.', '[1.0,]', '[,1]', '{"a"1}', '1.0 2', 'nan', '["\n"]', '{"a":1,}', ''],
  ];
  for (const [read, message, ...inputs] of refused)
    for (const input of inputs)
      t.throws(() => read(input), { status: Status.badRequest, message }, input.slice(0, 30));
  t.throws(() => decodeCbor(encodeCbor([conOf(fromJson('[[1.0]]'))]), 2), { message: /nested deeper/ });
  const sizes = [
    fromCbor('fa41ac0000'),
    fromCbor(`7f${'60'.repeat(1000)}ff`),
    fromJson(`1.${'0'.repeat(998)}`),
  ];
  t.strictSame(sizes.map(conOf).map(sizeOfContent), [4, 994, 1000], 'padding counts towards cs');
});

/** Damaged content is refused with a 4000, or `check` holds for it and its conversions can be read again. */
function fuzz(t, nextInput, read, check) {
  const random = seededRandom();
  const counts = { accepted: 0, refused: 0 };
  for (let run = fuzzRuns(5000); run > 0; run--) {
    const input = nextInput(random);
    let value;
    try {
      value = read(input);
    } catch (error) {
      if (!(error instanceof RequestError)) return t.error(error, input);
      counts.refused++;
      continue;
    }
    for (const format of ['json', 'cbor']) decode(encode(value, format), format, { ...limits, nesting: 9 });
    if (!isValue(plainValue(conOf(value))) || !check(value, input)) return t.fail(input);
    counts.accepted++;
  }
  return t.ok(counts.accepted > 0 && counts.refused > 0, JSON.stringify(counts));
}

t.test('fuzzed CBOR content', async (t) => {
  const seeds = [...EXAMPLES, ...SENSORS].map(([hex]) => Buffer.from(hex, 'hex'));
  const next = (random) => mutateBytes(random, random.pick(seeds)).toString('hex');
  fuzz(t, next, fromCbor, (value, hex) => toCbor(value) === hex);
});

t.test('fuzzed JSON content', async (t) => {
  const seeds = [...JSON_TEXTS.map(([json]) => json), ...SENSORS.map(([, json]) => json)];
  const next = (random) => mutateText(random, random.pick(seeds), ['.0', 'e9', '"a":', '\\u', '000000']);
  const normal = (text) => JSON.stringify(JSON.parse(Buffer.from(text).toString()));
  const agrees = (value, text) => normal(encode(value, 'json')) === normal(`${JSON_INSTANCE}${text}}}`);
  fuzz(t, next, fromJson, agrees);
});
