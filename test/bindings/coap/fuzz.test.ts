import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import packet from 'coap-packet';
import t from 'tap';
import { createServerStack } from '../../../bindings/coap/server-stack.js';
import { generate, parse, Type } from '../../../bindings/coap/message.js';
import { encode } from '../../../src/protocol/codecs/index.js';
import { Operation } from '../../../src/protocol/primitive.js';
import { ResourceType } from '../../../src/protocol/resource-types.js';
import { Status } from '../../../src/protocol/status.js';
import { bindingContext } from '../../support/binding.js';
import { fuzzRuns, mutateBytes, seededRandom } from '../../support/fuzz.js';
import { block, changes, datagram, empty, FR, RQI, RVI, TY } from './support.js';

const oneM2M = { [FR]: 'Cpump', [RQI]: 'r', [RVI]: '3' };
const SEEDS = [
  datagram({ path: '~/mn-1/a/la', options: { ...oneM2M, Accept: 60, 'Uri-Query': ['fu=1', 'ty=3+4'] } }),
  datagram({
    code: 'POST',
    options: { ...oneM2M, [TY]: ResourceType.contentInstance },
    payload: encode({ 'm2m:cin': { ri: 'a' } }, 'cbor'),
  }),
  datagram({
    code: 'PUT',
    confirmable: false,
    options: { 256: 'Cold', 257: 'r', 263: 'a&b' },
    payload: '{"a":1}',
  }),
  datagram({ code: 'POST', options: { 'Uri-Query': ['fr=Ca', 'ty=4', 'op=1'] } }),
  datagram({ code: 'POST', options: { Block1: block(0, true, 16), Size1: 20 }, payload: '{"a":"0123456789' }),
  datagram({ code: 'POST', options: { Block1: block(1, false, 16) }, payload: '01"}' }),
  ...[0, 1, 2].map((number) => datagram({ options: { Block2: block(number, false, 16) } })),
  ...[0, 1].map((Observe) => datagram({ token: 'o', options: { Observe } })),
  empty({ confirmable: true }),
  empty({ ack: true }),
];

// For a long run with FUZZ_RUNS.
const timeout = 900_000;
t.setTimeout(timeout);

t.test('the codec agrees with coap-packet', async (t) => {
  const random = seededRandom();
  const sizes = [0, 1, 12, 13, 14, 268, 269, 270, 600];
  for (let run = 0; run < 2000; run++) {
    const numbers = Array.from({ length: random.below(5) }, () => 3000 + random.pick(sizes));
    const options = numbers.map((number) => ({ number, value: random.bytes(random.pick(sizes)) }));
    const [id, token, payload] = [
      random.below(65_536),
      random.bytes(random.below(9)),
      random.bytes(random.below(4)),
    ];
    const ours = generate(Type.acknowledgement, id, token.toString('latin1'), { code: 69, options, payload });
    const named = options.map(({ number, value }) => ({ name: number, value }));
    assert.deepEqual(
      ours,
      packet.generate({ ack: true, code: '2.05', messageId: id, token, payload, options: named }, 9000),
    );
    const sorted = options.toSorted((a, b) => a.number - b.number);
    assert.deepEqual(parse(ours), {
      type: Type.acknowledgement,
      id,
      token: token.toString('latin1'),
      code: 69,
      options: sorted,
      payload,
    });
  }
  t.pass();
});

t.test('damaged datagrams cause no crash, hang or growth', { timeout }, async (t) => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const memory = () => (
    collect(),
    collect(),
    process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers
  );
  const random = seededRandom();
  const { watcher, announce, listeners } = changes();
  let handled = 0;
  const handle = ({ op, rqi, pc }) => {
    const response = {
      rsc: op === Operation.create ? Status.created : Status.ok,
      rqi,
      pc: pc ?? { a: `${++handled}`.repeat(random.pick([9, 300])) },
    };
    return random.chance(0.3) ? Promise.resolve(response) : response;
  };
  const context = bindingContext({ watcher, handler: { handle } });
  const stack = createServerStack(context);
  const codes = new Set();
  const send = (bytes) => codes.add(packet.parse(bytes).code);
  const before = memory();
  for (let run = 0; run < fuzzRuns(20_000); run++) {
    const address = `192.0.2.${random.below(random.pick([2, 200]))}`;
    const seed = random.pick(SEEDS);
    const bytes = random.chance(0.8) ? mutateBytes(random, seed) : Buffer.from(seed);
    if (bytes.length >= 4 && random.chance(0.9)) bytes.writeUInt16BE(random.below(65_536), 2);
    stack.receive({ key: `${address} ${random.below(2)}`, address, send }, bytes);
    if (run % 1000 === 0) announce();
    if (run % 100 === 0) await nextTurn();
  }
  const grown = memory() - before;
  await stack.close();
  t.strictSame(context.logs, []);
  for (const code of ['0.00', '2.01', '2.05', '2.31', '4.00', '4.02', '4.08', '5.03'])
    t.ok(codes.has(code), code);
  t.ok(grown < 32 * 2 ** 20, `${grown} bytes are held`);
  t.equal(listeners.size, 0);
});
