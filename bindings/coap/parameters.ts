// The parameters of a primitive that travel as options (TS-0008 clause 6.2.2.4).
import { badRequest } from '../../src/protocol/errors.js';
import { type Fields, isFields, asStrings, type Value } from '../../src/util/value.js';
import { readAssignments, writeAssignments } from '../token-assignments.js';
import type { Body, MessageOption } from './message.js';
import { formatOf, OlderOption, Option } from './options.js';

interface Parameter {
  readonly name: string;
  readonly number: number;
  readonly older: number;
  readonly read?: (text: string) => Value;
  readonly write?: (value: Value) => string;
}

type Conversion = Pick<Parameter, 'read' | 'write'>;

function parameter(name: string, option: keyof typeof Option, { read, write }: Conversion = {}): Parameter {
  const moved: Partial<Record<string, number>> = OlderOption;
  return { name, number: Option[option], older: moved[option] ?? Option[option], read, write };
}

const split = (text: string): string[] => text.split(/[+& ]/).filter((item) => item !== '');

const LIST: Conversion = { read: split, write: (value) => asStrings(value).join('+') };
const NOTIFICATION_URIS: Conversion = {
  read: (text) => ({ nu: split(text) }),
  write: (value) => (isFields(value) ? asStrings(value.nu).join('&') : ''),
};
const TOKEN_ASSIGNMENTS: Conversion = {
  read: (text) => readAssignments(split(text)),
  write: writeAssignments,
};

/** The options of one direction, by either numbering. */
class Parameters {
  readonly #all: Parameter[];
  readonly #byNumber: (Parameter | undefined)[] = [];

  constructor(own: Parameter[]) {
    const shared = (['ot', 'rvi', 'rqi', 'rset', 'ec', 'vsi'] as const).map((name) => parameter(name, name));
    this.#all = [...shared, ...own].sort((a, b) => a.number - b.number);
    for (const known of this.#all) this.#byNumber[known.number] = this.#byNumber[known.older] = known;
  }

  read(body: Body, primitive: Fields = {}): Fields {
    for (const { number, value } of body.options) {
      const known = this.#byNumber[number];
      if (!known || typeof value === 'object') continue;
      primitive[known.name] = known.read && typeof value === 'string' ? known.read(value) : value;
    }
    return primitive;
  }

  write(primitive: Fields, options: MessageOption[], older = false): void {
    for (const known of this.#all) {
      const given = primitive[known.name];
      if (given === undefined) continue;
      const value = known.write ? known.write(given) || undefined : given;
      if (value === undefined || typeof value === 'object') continue;
      const number = older ? known.older : known.number;
      const format = formatOf(number);
      if (format?.kind === 'uint') options.push({ number, value: Number(value) });
      else if (String(value).length <= (format?.maxLength ?? 0))
        options.push({ number, value: String(value) });
      else throw badRequest(`${known.name} is too long for a CoAP option`);
    }
  }
}

export const REQUEST_PARAMETERS = new Parameters([
  parameter('fr', 'fr'),
  parameter('ty', 'ty'),
  parameter('rqet', 'rqet'),
  parameter('oet', 'oet'),
  parameter('gid', 'gid'),
  parameter('rt', 'rturi', NOTIFICATION_URIS),
  parameter('grtm', 'gtm', LIST),
  parameter('aus', 'aus', LIST),
  parameter('msu', 'msu'),
]);

export const RESPONSE_PARAMETERS = new Parameters([
  parameter('rsc', 'rsc'),
  parameter('cnot', 'cto'),
  parameter('cnst', 'cts'),
  parameter('ati', 'ati', TOKEN_ASSIGNMENTS),
  parameter('asri', 'asri', { read: (text) => text === 'true' || text === '1' }),
]);
