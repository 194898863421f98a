// Keeps the authority registered as an AE at the IN-CSE, and open to the gateways' Notify.
import { ALL_OPERATIONS, Privilege } from '../../../policy/types.js';
import { Operation, type RequestPrimitive, type ResponsePrimitive } from '../../../protocol/primitive.js';
import { ResourceType } from '../../../protocol/resource-types.js';
import { isSuccess, Status } from '../../../protocol/status.js';
import { type Fields, asString, asStrings } from '../../../util/value.js';
import { attributesIn, describe } from '../../../network/routing/next-hop.js';

export interface AeRegistration {
  readonly id: string;
  /** The name of the IN-CSE's CSEBase, and that of the AE under it. */
  readonly base: string;
  readonly name: string;
  readonly pointsOfAccess: string[];
  readonly gateways: readonly string[];
}

export type Send = (request: RequestPrimitive) => Promise<ResponsePrimitive>;

const POLICY = 'gateways';

/** Creates the AE and its policy if missing. `fresh` also updates those of an earlier run. Throws on failure. */
export async function registerAe(send: Send, registration: AeRegistration, fresh: boolean): Promise<void> {
  const { id, base, name, pointsOfAccess: poa, gateways } = registration;
  const path = `${base}/${name}`;
  const expect = async (what: string, request: RequestPrimitive): Promise<Fields> => {
    const response = await send(request);
    if (!isSuccess(response.rsc)) throw new Error(`${what} was answered with ${describe(response)}`);
    return attributesIn(response);
  };
  const update = (to: string, pc: Fields): Promise<Fields> =>
    expect(`the Update of ${to}`, { op: Operation.update, to, pc });
  const create = (to: string, ty: number, pc: Fields): Promise<Fields> =>
    expect(`the Create under ${to}`, { op: Operation.create, to, ty, pc });

  const found = await send({ op: Operation.retrieve, to: path });
  if (found.rsc === Status.ok && !fresh && asStrings(attributesIn(found).acpi).length > 0) return;
  if (found.rsc === Status.ok) await update(path, { 'm2m:ae': { poa } });
  else {
    const ae = { rn: name, api: 'Npostern.authority', rr: true, srv: ['3'], csz: ['application/json'], poa };
    await create(base, ResourceType.ae, { 'm2m:ae': ae });
  }
  const itself = { acor: [id], acop: ALL_OPERATIONS };
  const pv = { acr: [itself, { acor: [...gateways], acop: Privilege.notify }] };
  const policy = isSuccess((await send({ op: Operation.retrieve, to: `${path}/${POLICY}` })).rsc)
    ? await update(`${path}/${POLICY}`, { 'm2m:acp': { pv } })
    : await create(path, ResourceType.accessControlPolicy, {
        'm2m:acp': { rn: POLICY, pv, pvs: { acr: [itself] } },
      });
  await update(path, { 'm2m:ae': { acpi: [asString(policy.ri) ?? `${path}/${POLICY}`] } });
}
