import { isDeepStrictEqual } from 'node:util';
import {
  absoluteAddress,
  MAX_ADDRESS_LENGTH,
  parseAddress,
  readAddress,
} from '../../src/protocol/address.js';
import { RequestError } from '../../src/protocol/errors.js';
import { absoluteId, localStem, MAX_ID_LENGTH, ownId, spRelativeId } from '../../src/protocol/identifiers.js';
import { addressOfPath, applyQuery, pathOfAddress, queryOf } from '../../src/protocol/uri.js';
import { home } from '../support/binding.js';
import { fuzzRuns, mutateText, seededRandom } from '../support/fuzz.js';
import { ResourceType, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const HOST = '//example.org/mn-1';

function requestOf(query) {
  const request = {};
  applyQuery(request, new URLSearchParams(query.replaceAll('+', '%2B')));
  return request;
}

t.test('every spelling of an ID has one absolute form', async (t) => {
  const spellings = {
    [`${HOST}/Cpump`]: ['Cpump', '/mn-1/Cpump', '//EXAMPLE.org/mn-1/Cpump'],
    '//example.org/Sapp': ['Sapp', '/Sapp'],
    '//example.org/mn-2/Cpump': ['/mn-2/Cpump'],
    [ownId(home)]: ['/mn-1'],
    '//other.org/mn-1': [],
  };
  for (const [absolute, others] of Object.entries(spellings)) {
    for (const id of [absolute, ...others]) t.equal(absoluteId(id, home), absolute, id);
  }
  const malformed = [
    '',
    'all',
    'cpump',
    'C*',
    'C a',
    'Ca:b',
    'Ca@b',
    'Cé',
    'Ca\n',
    '/',
    '/mn-1/',
    '//example.org',
  ];
  for (const id of [...malformed, '/mn-1/pump', '/mn-1/Ca/b', 'mn-1/Ca', '///mn-1']) {
    t.equal(absoluteId(id, home), undefined, JSON.stringify(id));
  }
  const longest = 'C'.repeat(MAX_ID_LENGTH - HOST.length - 1);
  t.equal(absoluteId(longest, home).length, MAX_ID_LENGTH);
  t.equal(absoluteId(`${longest}x`, home), undefined);
});

t.test('relative forms of an ID', async (t) => {
  const cases = [
    [`${HOST}/Cpump`, '/mn-1/Cpump', 'Cpump'],
    ['//example.org/Sapp', '/Sapp', 'Sapp'],
    [HOST, '/mn-1', undefined],
    ['//example.org/mn-10/Cpump', '/mn-10/Cpump', undefined],
    ['//example.org/Site/Cpump', '/Site/Cpump', undefined],
    ['//example.org.uk/Sapp', '//example.org.uk/Sapp', undefined],
  ];
  for (const [id, relative, stem] of cases)
    t.strictSame([spRelativeId(id, home), localStem(id, home)], [relative, stem]);
});

t.test('addresses', async (t) => {
  const plant = { host: HOST, local: true, segments: ['gateway', 'plant'] };
  for (const text of [
    'gateway/plant',
    'gateway/plant/',
    '-/plant',
    '/mn-1/-/plant',
    '//Example.ORG/mn-1/gateway/plant',
  ]) {
    t.strictSame(parseAddress(text, home), plant, text);
  }
  t.equal(absoluteAddress(plant), `${HOST}/gateway/plant`);
  t.strictSame(readAddress('/mn-1', home).segments, ['gateway']);
  t.strictSame(readAddress('cnt42', home).segments, ['cnt42']);
  t.strictSame(readAddress('/mn-10/-', home), { host: '//example.org/mn-10', local: false, segments: ['-'] });
  t.strictSame(readAddress('//other.org/mn-1', home), {
    host: '//other.org/mn-1',
    local: false,
    segments: [],
  });
  for (const text of [
    '',
    '/',
    '//',
    '//example.org',
    '///mn-1',
    'a//b',
    'a//',
    'a'.repeat(MAX_ADDRESS_LENGTH + 1),
  ]) {
    t.throws(() => parseAddress(text, home), {
      status: Status.badRequest,
      message: /^.{1,90} is not a resource address/,
    });
  }
});

t.test('paths', async (t) => {
  const paths = { 'gateway/a': 'gateway/a', '/mn-1/a': '~/mn-1/a', [`${HOST}/a`]: '_/example.org/mn-1/a' };
  for (const [address, path] of Object.entries(paths)) {
    t.strictSame(pathOfAddress(address), path.split('/'));
    t.equal(addressOfPath(path.split('/')), address);
  }
});

t.test('queries', async (t) => {
  const cases = {
    '': {},
    'rcn=4&drt=2&rcn=4&tqi=TRUE&da=0&rt=3': {
      rcn: ResultContent.attributesAndChildren,
      drt: 2,
      tqi: true,
      da: false,
      rt: { rtv: 3 },
    },
    'rids=a+b&rids=c': { rids: ['a', 'b', 'c'] },
    'fu=1&ty=2+3%204&lbl=x&cra=20260101T000000': {
      fc: {
        fu: 1,
        ty: [ResourceType.ae, ResourceType.container, ResourceType.contentInstance],
        lbl: ['x'],
        cra: '20260101T000000',
      },
    },
    'atrl=rn': { pc: { 'm2m:atrl': ['rn'] } },
    'cr=Sam&c.rn=door&p.rn=a+b': {
      fc: {
        atr: [{ nm: 'cr', val: 'Sam' }],
        catr: [{ nm: 'rn', val: 'door' }],
        patr: [{ nm: 'rn', val: 'a+b' }],
      },
    },
    '__proto__=x&constructor=y': {
      fc: {
        atr: [
          { nm: '__proto__', val: 'x' },
          { nm: 'constructor', val: 'y' },
        ],
      },
    },
  };
  for (const [query, expected] of Object.entries(cases)) {
    t.strictSame(requestOf(query), expected, query);
    const again = {};
    applyQuery(again, queryOf(expected));
    t.strictSame(again, expected, 'and back');
  }
  for (const query of [
    'rcn=',
    'lim=1.5',
    'lim=1e3',
    'ty=2+x',
    'tqi=yes',
    'rcn=1&rcn=2',
    `lim=${'9'.repeat(16)}`,
  ]) {
    t.throws(
      () => requestOf(query),
      { status: Status.badRequest, message: new RegExp(query.split('=')[0]) },
      query,
    );
  }
});

/** Mutates the seeds until `holds` fails for one. It returns undefined for input that was refused. */
function fuzz(t, seeds, words, holds) {
  const random = seededRandom();
  let accepted = 0;
  for (let run = fuzzRuns(20_000); run > 0; run--) {
    const text = mutateText(random, random.pick(seeds), words);
    const verdict = holds(text);
    if (verdict === false) return t.fail(JSON.stringify(text));
    if (verdict) accepted++;
  }
  return t.ok(accepted > 0, `${accepted} accepted`);
}

const WORDS = ['mn-1', '/mn-1', 'example.org', 'gateway', 'C', 'S'];

t.test('fuzzed addresses mean the same in their absolute spelling', async (t) => {
  fuzz(t, ['gateway/a/la', '-/a', '/mn-1/cnt1', '/in-1', `${HOST}/gateway/a`], WORDS, (text) => {
    const address = readAddress(text, home);
    if (!address) return undefined;
    const again = readAddress(addressOfPath(pathOfAddress(absoluteAddress(address))), home);
    return isDeepStrictEqual(again, address) && address.local === (address.host === HOST);
  });
});

t.test('fuzzed IDs mean the same in every spelling', async (t) => {
  fuzz(t, ['Cpump', 'Sapp', '/mn-2', '/mn-1/Cpump', `${HOST}/Cpump`], WORDS, (text) => {
    const id = absoluteId(text, home);
    if (id === undefined) return undefined;
    return [id, spRelativeId(id, home), localStem(id, home) ?? id].every(
      (other) => absoluteId(other, home) === id,
    );
  });
});

t.test('fuzzed queries are read, or refused with a 4000', async (t) => {
  fuzz(
    t,
    ['fu=1&ty=2+3&lbl=a', 'rcn=4&tqi=1&rt=2', 'c.rn=x&atrl=rn'],
    ['&', '=', 'ty=', 'toString='],
    (text) => {
      try {
        return queryOf(requestOf(text)).every((pair) => pair.every((part) => typeof part === 'string'));
      } catch (error) {
        return error instanceof RequestError && error.status === Status.badRequest ? undefined : false;
      }
    },
  );
});
