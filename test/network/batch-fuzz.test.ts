// Damaged batches: first through the parsers alone, and then, one in fifty, to an IN-CSE.
import { deflateRawSync } from 'node:zlib';
import * as format from '../../src/network/batching/batch-format.js';
import { encodeCbor } from '../../src/protocol/codecs/cbor.js';
import { RequestError } from '../../src/protocol/errors.js';
import * as kinds from '../../src/services/announcements/batch-kinds.js';
import { contentsAt, drained, startPair } from '../announcements/support.js';
import { fuzzRuns, mutateBytes, seededRandom } from '../support/fuzz.js';
import { ANNOUNCED, Operation, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';
import { registerCse } from './support.js';

const LIMITS = { payloadBytes: 65_536, nesting: 32 };
const HELLO = { version: 1, store: 's', boot: 'b', time: 0, payloadBytes: 65_536, status: {} };
const GAP = { id: 'g1', path: 'own', reason: 'overflow', count: 2, first: 1, last: 2, from: 5, to: 6 };
const READ = { op: Operation.retrieve, to: 'cloud/mn-2', fr: '/mn-2', rqi: 'r' };
const SAMPLES = [
  ['readings', [['own', 7, [1, 1], [1000, 5], [21.5, 'on'], [{ lbl: ['a'] }, {}], 'gateway/own']]],
  ['deletions', [['own', 7, 1]]],
  ['compare', [[1, 2, 3], '']],
  ['prune', [['other', false]]],
  ['gaps', [GAP]],
  ['status', [1000, { backlog: 3 }]],
  ['requests', [100, [['a', null, READ]]]],
];
const SCHEMAS = Object.entries({ ...format, ...kinds }).filter(([name]) => name.endsWith('Schema'));
const ODD_VALUES = [0, 1, -1, 0.5, 2 ** 32, 2 ** 53, 1e300, '', 'own', '..', '\0', null, true, [], {}, [[]]];

/** A copy with one part replaced, dropped or repeated. */
function mutateValue(random, value) {
  if (typeof value !== 'object' || value === null || random.chance(0.08)) return random.pick(ODD_VALUES);
  const entries = Object.entries(value);
  const at = random.below(entries.length);
  const [name = 'x', part] = entries[at] ?? [];
  if (random.chance(0.1)) entries.splice(at, 1);
  else entries.splice(at, random.chance(0.1) ? 0 : 1, [name, mutateValue(random, part)]);
  return Array.isArray(value) ? entries.map(([, each]) => each) : Object.fromEntries(entries);
}

function damagedBatch(random) {
  const [kind, content] = random.pick(SAMPLES);
  // A small window, since zlib's usual one would take most of the time.
  const deflate = (bytes) => deflateRawSync(bytes, { windowBits: 9, memLevel: 1, chunkSize: 512 });
  const stage = random.below(4);
  const plain = encodeCbor([kind, stage < 2 ? mutateValue(random, content) : content]);
  if (stage === 3) return mutateBytes(random, deflate(plain));
  return deflate(stage === 2 ? mutateBytes(random, plain) : plain);
}

t.test('a damaged batch is read or refused, and harms no other gateway', async (t) => {
  const random = seededRandom();
  const pair = await startPair(t);
  const theirs = await pair.container('data');
  await pair.post(theirs, 'real');
  await drained(pair.gateway);
  await registerCse(pair.cloud, '/mn-2');
  const other = pair.cloud.as('/mn-2', { serialization: 'cbor' });
  const annc = (type) => ({ ty: type + ANNOUNCED });
  await other.make('cloud', 'cbA', { rn: 'mn-2_Annc', lnk: '/mn-2/base' }, annc(ResourceType.cseBase));
  const update = (pc) => other.send({ op: Operation.update, to: 'cloud/mn-2/postern-sync', pc });

  const faults = [];
  const seen = { unpacked: 0, refused: 0, taken: 0, declined: 0 };
  for (let run = 0; run < fuzzRuns(3000); run++) {
    const packed = damagedBatch(random);
    try {
      const [, content] = format.unpack(packed, LIMITS);
      seen.unpacked++;
      format.readAs(random.pick(SCHEMAS)[1], content, 'it');
    } catch (error) {
      seen.refused++;
      if (!(error instanceof RequestError) || error.status !== Status.badRequest)
        faults.push(`${packed.toString('hex')}: ${String(error)}`);
    }
    if (run % 50 !== 0) continue;
    // A batch may have removed it.
    await other.create(
      'cloud/mn-2_Annc',
      'cntA',
      { rn: 'own', lnk: '/mn-2/own' },
      annc(ResourceType.container),
    );
    const { session } = (await update({ 'pst:hello': HELLO })).body;
    const { rsc, cause } = await update({ 'pst:batch': [session, 1, packed] });
    seen[rsc === Status.updated ? 'taken' : 'declined']++;
    if (rsc >= Status.internalError) faults.push(`${packed.toString('hex')}: ${rsc} ${cause}`);
  }
  t.same(faults.slice(0, 5), []);
  t.ok(
    Object.values(seen).every((count) => count > 0),
    JSON.stringify(seen),
  );
  t.same(await contentsAt(pair.cloud, theirs.at[0]), ['real']);
});
