// How CoAP and HTTP carry a request in a path and a query (TS-0008 clause 6.2.2, TS-0009 clause 6.2.2).
import { badRequest } from './errors.js';
import type { RequestPrimitive } from './primitive.js';
import { type Fields, isFields, getOwn, quote, type Value } from '../util/value.js';

export type QueryPair = readonly [name: string, value: string];

/** `['~', 'mn-1', 'gateway']` is `/mn-1/gateway`, and `['_', 'example.org', …]` is `//example.org/…`. */
export function addressOfPath(segments: readonly string[]): string {
  const path = segments.join('/');
  if (segments[0] === '~') return path.slice(1);
  return segments[0] === '_' ? `/${path.slice(1)}` : path;
}

export function pathOfAddress(address: string): string[] {
  if (address.startsWith('//')) return `_${address.slice(1)}`.split('/');
  return (address.startsWith('/') ? `~${address}` : address).split('/');
}

type ParameterType = 'number' | 'text' | 'flag' | 'numbers' | 'texts';

const parametersOf = (kind: ParameterType, names: string): Record<string, ParameterType> =>
  Object.fromEntries(names.split(' ').map((name) => [name, kind]));

const PARAMETERS = {
  ...parametersOf('number', 'rcn drt'),
  ...parametersOf('text', 'rp'),
  ...parametersOf('flag', 'da tqi asi auri sqi'),
  ...parametersOf('texts', 'rids tids ltids tkns'),
};
const CRITERIA = {
  ...parametersOf('number', 'fu fo lim lvl ofst sts stb sza szb cfs'),
  ...parametersOf('text', 'crb cra ms us exb exa lbq smf cfq arp'),
  ...parametersOf('numbers', 'ty chty pty'),
  ...parametersOf('texts', 'lbl clbl palb cty'),
};
const GEO_QUERY = ['gmty', 'geom', 'gsf'];
/** A condition on the attribute of a child or a parent carries a prefix: `c.rn=door`. */
const ATTRIBUTE_PREFIXES = { catr: 'c.', patr: 'p.', atr: '' };

/** Adds a query to a request. Lists are joined by `+`, which a client may have turned into a space. */
export function applyQuery(request: RequestPrimitive, query: Iterable<QueryPair>): void {
  const [criteria, content, responseType]: [Fields, Fields, Fields] = [{}, {}, {}];
  for (const [name, text] of query) {
    const parameter = getOwn(PARAMETERS, name);
    const criterion = getOwn(CRITERIA, name);
    if (parameter) put(request, name, read(parameter, name, text));
    else if (criterion) put(criteria, name, read(criterion, name, text));
    else if (name === 'rt') put(responseType, 'rtv', integer(name, text));
    else if (name === 'atrl') put(content, 'm2m:atrl', read('texts', name, text));
    else if (GEO_QUERY.includes(name))
      criteria.gq = { ...(isFields(criteria.gq) && criteria.gq), [name]: text };
    else putAttributeCondition(criteria, name, text);
  }
  if (Object.keys(criteria).length > 0) request.fc = criteria;
  if (content['m2m:atrl']) request.pc = content;
  if (responseType.rtv !== undefined)
    request.rt = { ...(isFields(request.rt) && request.rt), ...responseType };
}

function putAttributeCondition(criteria: Fields, name: string, text: string): void {
  for (const [tag, prefix] of Object.entries(ATTRIBUTE_PREFIXES)) {
    if (name.startsWith(prefix)) return put(criteria, tag, [{ nm: name.slice(prefix.length), val: text }]);
  }
}

function put(fields: Fields, name: string, value: Value): void {
  const earlier = fields[name];
  if (earlier === undefined) fields[name] = value;
  else if (Array.isArray(earlier) && Array.isArray(value)) earlier.push(...value);
  else if (earlier !== value) throw badRequest(`the query gives ${name} twice`);
}

function read(kind: ParameterType, name: string, text: string): Value {
  if (kind === 'text') return text;
  if (kind === 'number') return integer(name, text);
  if (kind === 'flag') {
    if (!/^(true|false|0|1)$/i.test(text)) throw badRequest(`${name} must be true or false`);
    return /^(true|1)$/i.test(text);
  }
  // A media type may hold a + of its own, as in application/ld+json.
  const items = text.split(name === 'cty' ? /[+ ](?=[\w.-]+\/)/ : /[+ ]/).filter((item) => item !== '');
  return kind === 'texts' ? items : items.map((item) => integer(name, item));
}

function integer(name: string, text: string): number {
  if (!/^-?\d{1,15}$/.test(text)) throw badRequest(`${name} must be a whole number, not ${quote(text)}`);
  return Number(text);
}

/** The query of an outgoing request, not yet percent-encoded. Each item of a list gets a pair of its own. */
export function queryOf(request: RequestPrimitive): QueryPair[] {
  const criteria = isFields(request.fc) ? request.fc : {};
  const query = [
    ...Object.keys(PARAMETERS).flatMap((name) => pairs(name, request[name])),
    ...Object.keys(CRITERIA).flatMap((name) => pairs(name, criteria[name])),
    ...pairs('rt', isFields(request.rt) ? request.rt.rtv : undefined),
    ...pairs('atrl', isFields(request.pc) ? request.pc['m2m:atrl'] : undefined),
  ];
  // No criterion may be left out, known or not, since the request would then match more than it should.
  for (const [tag, value] of Object.entries(criteria)) {
    if (value === undefined || getOwn(CRITERIA, tag)) continue;
    const prefix = getOwn(ATTRIBUTE_PREFIXES, tag);
    if (prefix !== undefined)
      query.push(...[value].flat().flatMap((each) => attributePairs(tag, prefix, each)));
    else if (tag === 'gq' && isFields(value))
      query.push(...GEO_QUERY.map((name): QueryPair => [name, JSON.stringify(value[name] ?? '')]));
    else query.push(...attributePairs(tag, '', { nm: tag, val: value }));
  }
  return query;
}

function attributePairs(tag: string, prefix: string, condition: Value): QueryPair[] {
  const { nm, val } = isFields(condition) ? condition : {};
  const name = typeof nm === 'string' ? prefix + nm : undefined;
  const written = name === undefined ? [] : pairs(name, val);
  if (name === undefined || written.length === 0)
    throw badRequest(`a query cannot carry ${quote(tag)} in this form`);
  if (getOwn(PARAMETERS, name) || getOwn(CRITERIA, name) || ['rt', 'atrl', ...GEO_QUERY].includes(name))
    throw badRequest(`a query cannot carry a condition on an attribute named ${name}`);
  return written;
}

function pairs(name: string, value: Value | undefined): QueryPair[] {
  if (Array.isArray(value)) return value.flatMap((item) => pairs(name, item));
  return value === undefined || typeof value === 'object' ? [] : [[name, String(value)]];
}
