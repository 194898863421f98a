import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { decode, encode } from '../../src/protocol/codecs/index.js';
import { RequestError } from '../../src/protocol/errors.js';
import { isValue } from '../../src/util/value.js';
import { fuzzRuns, mutateBytes, mutateText, seededRandom } from '../support/fuzz.js';
import { Status } from '../support/names.js';
import t from '../support/tap.js';

const limits = { payloadBytes: 256 * 1024, nesting: 8 };
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const fromCbor = (text) => decode(hex(text), 'cbor', limits);
const fromJson = (text) => decode(Buffer.from(text), 'json', limits);
const toCbor = (value) => encode(value, 'cbor').toString('hex');
const toJson = (value) => encode(value, 'json').toString();
const roundTrip = (value, serialization) => decode(encode(value, serialization), serialization, limits);
const marked = `\ufeff${'a'.repeat(70)}`;

const CBOR = [
  ['17', 23],
  ['3a ffffffff', -(2 ** 32)],
  ['1b 0000000000000005', 5],
  ['1b 001fffffffffffff', Number.MAX_SAFE_INTEGER],
  ['3b 001ffffffffffffe', Number.MIN_SAFE_INTEGER],
  ['f9 3e00', 1.5],
  ['f9 7bff', 65504],
  ['f9 8001', -(2 ** -24)],
  ['fa 41ac0000', 21.5],
  ['fb 3ff199999999999a', 1.1],
  ['83 f4 f5 f6', [false, true, null]],
  ['7b 0000000000000001 61', 'a'],
  ['7f 62c3a9 60 6162 ff', 'éb'],
  ['83 7fff 5fff 7fff', ['', Buffer.of(), '']],
  ['5f 420102 4103 ff', Buffer.of(1, 2, 3)],
  ['bf 6161 9f 01 9fff ff 7f 6162 6163 ff 02 ff', { a: [1, []], bc: 2 }],
  ['a3 60 00 6100 01 620000 02', { '': 0, '\0': 1, '\0\0': 2 }],
  ['82 a1 6161 a1 6161 01 a1 6161 02', [{ a: { a: 1 } }, { a: 2 }]],
  ['d9d9f7 a1 6161 d9d9f7 7f 6178 ff', { a: 'x' }],
  [`82 7849 efbbbf ${'61'.repeat(70)} 01`, [marked, 1]],
  [`7f 63efbbbf 7846 ${'61'.repeat(70)} ff`, marked],
  [`${'81'.repeat(8)}00`, [[[[[[[[0]]]]]]]]],
];

const BAD_CBOR = [
  [/cut short/, '', '18', 'a1 6161', '9f 01', 'bf 6161 01', '7f 6161', 'f9 00', 'fb 0000', 'd9d9f7'],
  [/runs past its end/, '62 61', '5a ffffffff', '9b ffffffffffffffff', 'ba 7fffffff 00', '7f 78ff'],
  [/trailing bytes from offset 1/, '00 00', 'a0 ff'],
  [/malformed at offset/, 'ff', '1c', '3f', 'df', 'fc', '81 ff', 'bf 6161 ff', '7f 4161 ff', '7f 7fff ff'],
  [/tag \d+/, 'c0 60', 'c2 4101', '82 d81c 80 d81d 00', 'd9dfff 80', 'd833 80', 'd9d9f7 c1 00'],
  [/nested deeper than 8/, `${'81'.repeat(9)}00`, '9f'.repeat(100_000), 'a16161'.repeat(9)],
  [/key "a" twice/, 'a2 6161 00 6161 01', 'a2 6161 00 780161 01', 'bf 6161 00 7f 60 6161 ff 01 ff'],
  [/key "éclair" twice/, 'a2 67c3a9636c616972 00 7f 62c3a9 65636c616972 ff 01'],
  [/key that is not text/, 'a1 01 00', 'a1 4161 00', 'a1 80 00', 'a1 f6 00'],
  [/"__proto__"/, 'a1 695f5f70726f746f5f5f a0', 'a1 7f 625f5f 6770726f746f5f5f ff a0'],
  [
    /not UTF-8/,
    '61 ff',
    '62 c0af',
    '63 eda080',
    'a1 61c3 00',
    '7f 61c3 61a9 ff',
    `78c8 ${'61'.repeat(199)}80`,
  ],
  [/integer beyond/, '1b 0020000000000000', '1b ffffffffffffffff', '3b 001fffffffffffff'],
  [/not finite/, 'f9 7c00', 'f9 7e00', 'fa ff800000', 'fb 7ff8000000000000'],
  [/simple value/, 'f7', 'e0', 'f8 20', 'a1 6161 f7'],
];

const JSON_TEXTS = [
  ['\ufeff{"a":1}', { a: 1 }],
  [' [{"a":{"a":1}}, {"a" : "a", "b":"a"}] ', [{ a: { a: 1 } }, { a: 'a', b: 'a' }]],
  ['{"[[[[[[[[[\\"":":\\\\","b":"__proto__"}', { '[[[[[[[[["': ':\\', b: '__proto__' }],
  ['["\\ud83d\\ude00","\\\\ud800","1e999"]', ['😀', '\\ud800', '1e999']],
  ['[-9007199254740991,1e308,0.1234567890123456789]', [Number.MIN_SAFE_INTEGER, 1e308, 0.12345678901234568]],
  ['[[[[[[[[0]]]]]]]]', [[[[[[[[0]]]]]]]]],
];

const BAD_JSON = [
  [/malformed/, '', '{', '{"a":1}x', '"\\x"', '"abc', "{'a':1}", '[01]', 'NaN', '\ufeff\ufeff1'],
  [/nested deeper than 8/, '[[[[[[[[[]]]]]]]]]', '['.repeat(200_000), '{"a":'.repeat(9)],
  [/key "a" twice/, '{"a":1,"a":1}', '{"a":1,"\\u0061":2}', '[{"a":{"b":[]},"a" :2}]'],
  [/"__proto__"/, '{"__proto__":{}}', '[{"\\u005f_proto__":1}]'],
  [/not UTF-8/, hex('22 ff 22'), hex('22 eda080 22'), hex('fffe 3100')],
  [/lone surrogate/, '"\\ud800"', '{"\\udc00x":1}'],
  [/out of range/, '1e999', '[-1E+400]', '9'.repeat(400)],
  [/lose digits/, '9007199254740993', '{"a":-18446744073709551615}'],
];

t.test('what is accepted', async (t) => {
  for (const [input, value] of CBOR) t.strictSame(fromCbor(input), value, input.slice(0, 40));
  for (const [input, value] of JSON_TEXTS) t.strictSame(fromJson(input), value, input);
});

t.test('each refusal is a 4000 that names its cause', async (t) => {
  for (const [read, table] of [
    [fromCbor, BAD_CBOR],
    [fromJson, BAD_JSON],
  ]) {
    for (const [message, ...inputs] of table) {
      for (const input of inputs)
        t.throws(() => read(input), { status: Status.badRequest, message }, String(message));
    }
  }
  t.throws(() => decode(hex('0000'), 'cbor', { ...limits, payloadBytes: 1 }), {
    message: /limit of 1 bytes/,
  });
});

t.test('what is written', async (t) => {
  t.equal(toCbor([2 ** 32 - 1, 2 ** 32]), '821affffffff1b0000000100000000');
  t.equal(toCbor([-(2 ** 32), -(2 ** 32) - 1]), '823affffffff3b0000000100000000');
  t.equal(toCbor(2 ** 53), 'fb4340000000000000', 'a float, where the reader would refuse an integer');
  t.equal(toCbor([Buffer.of(1), Uint8Array.of(2)]), '8241014102', 'byte strings have no tag');
  t.equal(toCbor('a\ud800'), '6461efbfbd');
  const sparse = {
    a: 1,
    b: undefined,
    c: [{ d: undefined }, undefined, NaN],
    e: Uint8Array.of(0, 255).subarray(1),
  };
  const before = structuredClone(sparse);
  t.equal(toCbor(sparse), 'a3616101616383a0f6f6616541ff');
  t.equal(toJson(sparse), '{"a":1,"c":[{},null,null],"e":"/w=="}');
  t.strictSame(sparse, before, 'the value is not changed');
  t.equal(toJson([Buffer.from('hi'), 2 ** 40, '\udc00']), '["aGk=",1099511627776,"\ufffd"]');
});

t.test('members named like those of Object round-trip', async (t) => {
  const names = [...Object.getOwnPropertyNames(Object.prototype), 'toJSON', 'length', 'then', 'buffer'];
  for (const serialization of ['cbor', 'json']) {
    for (const member of ['x', null, { name: 'Array' }]) {
      const value = Object.fromEntries(
        names.filter((name) => name !== '__proto__').map((name) => [name, member]),
      );
      t.equal(JSON.stringify(roundTrip({ ...value, gone: undefined }, serialization)), JSON.stringify(value));
      t.equal(JSON.stringify(roundTrip(value, serialization)), JSON.stringify(value));
    }
  }
});

t.test('nothing shares memory', async (t) => {
  const input = hex('82 420102 5f 4103 ff');
  const plain = Uint8Array.of(0, 0x41, 7).subarray(1);
  const values = [decode(input, 'cbor', limits), decode(plain, 'cbor', limits)];
  input.fill(0);
  plain.fill(0);
  t.strictSame(values, [[Buffer.of(1, 2), Buffer.of(3)], Buffer.of(7)]);
  const first = encode('first', 'cbor');
  const large = ['é'.repeat(50_000), Buffer.alloc(70_000, 1)];
  t.strictSame(roundTrip(large, 'cbor'), large);
  encode('other', 'cbor');
  t.equal(decode(first, 'cbor', limits), 'first');
});

t.test('any value survives both serializations', async (t) => {
  const text = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ size: 'medium' }).map((rest) => `\ufeff${rest}`),
  );
  const number = fc.oneof(fc.maxSafeInteger(), fc.double({ noNaN: true, noDefaultInfinity: true }));
  const key = text.filter((name) => name !== '__proto__');
  const value = fc.anything({
    key,
    maxDepth: 4,
    values: [text, number.map((n) => n + 0), fc.boolean(), fc.constant(null)],
  });
  const survives = (item) =>
    ['cbor', 'json'].forEach((format) => deepStrictEqual(roundTrip(item, format), item));
  t.doesNotThrow(() => fc.assert(fc.property(value, survives), { seed: 1, numRuns: 300 }));
});

/** Damaged input is refused with a 4000, or is a value that survives being written and read again. */
function fuzz(t, serialization, nextInput) {
  const random = seededRandom();
  const counts = { accepted: 0, refused: 0 };
  for (let run = fuzzRuns(20_000); run > 0; run--) {
    const input = nextInput(random);
    let value;
    try {
      value = decode(input, serialization, limits);
    } catch (error) {
      if (!(error instanceof RequestError)) return t.error(error, input.toString('hex'));
      counts.refused++;
      continue;
    }
    const written = encode(value, serialization);
    if (!isValue(value) || !encode(decode(written, serialization, limits), serialization).equals(written)) {
      return t.fail(input.toString('hex'));
    }
    counts.accepted++;
  }
  return t.ok(counts.accepted > 0 && counts.refused > 0, JSON.stringify(counts));
}

const short = (table) => table.flatMap(([, ...inputs]) => inputs).filter((input) => input.length < 100);

t.test('fuzzed CBOR', async (t) => {
  const seeds = [...CBOR.map(([input]) => input), ...short(BAD_CBOR)].map(hex);
  fuzz(t, 'cbor', (random) => mutateBytes(random, random.pick(seeds)));
});

t.test('fuzzed JSON', async (t) => {
  const seeds = [...JSON_TEXTS.map(([input]) => input), ...short(BAD_JSON)].map(String);
  const words = ['\\u', '\\ud800', 'e999', '"a":', 'null', '0000000000'];
  fuzz(t, 'json', (random) => {
    const input = Buffer.from(mutateText(random, random.pick(seeds), words));
    return random.chance(0.1) ? mutateBytes(random, input) : input;
  });
});
