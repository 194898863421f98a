// The work that is measured: a sensor, not the admin, under a policy of 20 rules, and a container with mni 100.
import { randomBytes, randomUUID } from 'node:crypto';
import { homeOf } from '../../src/config/schema.js';
import { parseSettings } from '../../src/config/parse.js';
import { createClient } from '../../src/gateway.js';
import type { ClientSecurity, Serialization } from '../../src/protocol/binding.js';
import {
  causeOf,
  Operation,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../../src/protocol/primitive.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { isSuccess } from '../../src/protocol/status.js';
import { type Fields, isFields, asString } from '../../src/util/value.js';

export const AE = { api: 'Nbench', rr: false, srv: ['3'] };
export const CONTAINER = { rn: 'readings', mni: 100 };
export const READING = { con: '21.5' };

export type Send = (request: RequestPrimitive) => Promise<ResponsePrimitive>;

/** A Create if it has a `ty`, else a Retrieve. */
export interface Work {
  readonly from: string;
  readonly to: string;
  readonly ty?: number;
  readonly pc?: Fields;
  readonly serialization: Serialization;
}

export interface Site {
  readonly from: string;
  /** The AE's path. */
  readonly path: string;
  readonly read: Work;
  readonly write: Work;
}

export interface Connection {
  readonly send: Send;
  close(): Promise<void>;
}

/** An ordinary client. `send` adds the request ID and release, and rejects unless the request succeeds. */
export function connectTo(
  url: URL,
  options: { cseId?: string; serialization?: Serialization; security?: ClientSecurity } = {},
): Connection {
  const { cseId = 'mn-1', serialization = 'cbor', security } = options;
  const settings = parseSettings({ cse: { id: `/${cseId}` } });
  const client = createClient(homeOf(settings), { ...settings.limits, payloadBytes: 64 << 20 });
  const server = new URL(`${url.protocol}//${url.host}`);
  return {
    send: checked((request) => client.send(server, request, { serialization, security, timeoutMs: 60_000 })),
    close: () => client.close(),
  };
}

export function checked(send: Send): Send {
  return async (request) => {
    const response = await send({ rqi: randomUUID(), rvi: '3', ...request });
    if (isSuccess(response.rsc)) return response;
    throw new Error(
      `${asString(request.to)} answered ${response.rsc}: ${causeOf(response) ?? 'no cause given'}`,
    );
  };
}

export async function setUpSite(
  send: Send,
  base = 'gateway',
  serialization: Serialization = 'cbor',
  rules = 20,
): Promise<Site> {
  const name = `bench${randomBytes(5).toString('hex')}`;
  const site = siteNamed(name, base, serialization);
  const { from, path } = site;
  const create = (to: string, ty: number, pc: Fields): Promise<ResponsePrimitive> =>
    send({ op: Operation.create, to, fr: from, ty, pc });
  await create(base, ResourceType.ae, { 'm2m:ae': { rn: name, ...AE } });
  const { pc } = await create(path, ResourceType.accessControlPolicy, { 'm2m:acp': policyFor(from, rules) });
  const policy = isFields(pc) && isFields(pc['m2m:acp']) ? asString(pc['m2m:acp'].ri) : undefined;
  await create(path, ResourceType.container, {
    'm2m:cnt': { ...CONTAINER, acpi: [policy ?? `${path}/policy`] },
  });
  await send(primitiveOf(site.write));
  return site;
}

export function policyFor(from: string, rules = 20): Fields {
  const own = { acor: [from], acop: 63 };
  const others = Array.from({ length: rules - 1 }, (_, index) => ({ acor: [`Cother${index}`], acop: 2 }));
  return { rn: 'policy', pv: { acr: [...others, own] }, pvs: { acr: [own] } };
}

export function siteNamed(name: string, base = 'gateway', serialization: Serialization = 'cbor'): Site {
  const [from, path] = [`C${name}`, `${base}/${name}`];
  const to = `${path}/${CONTAINER.rn}`;
  return {
    from,
    path,
    read: { from, to: `${to}/la`, serialization },
    write: { from, to, serialization, ty: ResourceType.contentInstance, pc: { 'm2m:cin': READING } },
  };
}

export function primitiveOf({ from, to, ty, pc }: Work): RequestPrimitive {
  return { op: pc ? Operation.create : Operation.retrieve, to, fr: from, ty, pc };
}
