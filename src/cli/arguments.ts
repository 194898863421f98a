// Readers for the values of options and arguments.
import { InvalidArgumentError } from 'commander';
import { ResourceType } from '../protocol/resource-types.js';

type TypeName = keyof typeof ResourceType;

/** The root of each type's representation, after `m2m:` (TS-0004 table 8.2.4-1). */
const SHORT_NAMES: Record<TypeName, string> = {
  accessControlPolicy: 'acp',
  ae: 'ae',
  container: 'cnt',
  contentInstance: 'cin',
  cseBase: 'cb',
  group: 'grp',
  mgmtObj: 'mgo',
  node: 'nod',
  pollingChannel: 'pch',
  remoteCse: 'csr',
  schedule: 'sch',
  subscription: 'sub',
  flexContainer: 'fcnt',
  timeSeries: 'ts',
  timeSeriesInstance: 'tsi',
  role: 'rol',
  token: 'tk',
  dynamicAuthorizationConsultation: 'dac',
  authorizationDecision: 'auds',
  authorizationPolicy: 'aupy',
  authorizationInformation: 'auif',
};
const NUMBERS = new Map<string, number>(Object.entries(ResourceType));
const TYPES = Object.entries(SHORT_NAMES).map(([name, short]) => ({ name, short, type: NUMBERS.get(name) }));

/** By name, short name or number. */
export function resourceType(text: string): number {
  const word = text.toLowerCase().replace(/^m2m:/, '');
  const known = TYPES.find(({ name, short }) => word === name.toLowerCase() || word === short)?.type;
  if (known !== undefined || /^\d{1,9}$/.test(word)) return known ?? Number(word);
  throw new InvalidArgumentError(`The types are ${TYPES.map(({ name }) => name).join(', ')}.`);
}

export function typeName(type: number): string {
  return TYPES.find((each) => each.type === type)?.name ?? `type ${type}`;
}

export function rootOf(type: number): string | undefined {
  const short = TYPES.find((each) => each.type === type)?.short;
  return short && `m2m:${short}`;
}

export function positive(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number from 1.');
  return Number(text);
}

/** For an option that may be repeated, or hold a list with commas. */
export function items(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').map((item) => item.trim())].filter((item) => item !== '');
}
