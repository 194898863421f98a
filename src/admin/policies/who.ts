// Every way in to one resource. It reads the rules that the authorizer would, and spends nothing.
import * as v from 'valibot';
import type { RequestedAccess } from '../../authorization/types.js';
import { describeGovernance } from '../../cse/explain-local.js';
import { parseAddress } from '../../protocol/address.js';
import { OperatorError } from '../../protocol/errors.js';
import { findTarget, notFound } from '../../resources/resolve-target.js';
import { type Fields } from '../../util/value.js';
import type { AdminContext } from '../context.js';
import { readInput } from '../input.js';
import type { AccessReport } from './schemas.js';
import { otherWaysIn, subscribersOf } from './who-else.js';
import { WaysIn } from './ways-in.js';

export function reportAccess({ core }: Pick<AdminContext, 'core'>, input: Fields): AccessReport {
  const { to } = readInput(v.object({ to: v.string() }), input);
  const address = parseAddress(to, core.home);
  if (!address.local) throw new OperatorError(`${address.host} holds that resource; ask there`);
  const target = findTarget(address, core.tree, core.typeRegistry);
  if (!target) throw notFound(address);
  const { resource, alias } = target;
  const access: RequestedAccess = { operation: 'retrieve', resource, alias };
  const governance = core.authorizer.resolver.resolve(access);
  // Rules that reach only a container's readings are a way in too.
  const readings = findTarget(
    { ...address, segments: [...address.segments, 'la'] },
    core.tree,
    core.typeRegistry,
  );
  const reached = [access, ...(readings?.alias ? [{ ...access, resource: readings.resource }] : [])];
  const ways = new WaysIn(core);
  return {
    target: core.tree.pathOf(resource),
    governedBy: describeGovernance(core.enforcer, access, governance),
    ways: ways.into(access, reached, governance),
    subscribers: subscribersOf(core, resource),
    fallback: governance.by === 'policies' ? ways.fallbackOf(resource) : undefined,
    notes: [...otherWaysIn(core, resource, governance)],
  };
}
