// Hands the plain requests and worlds of the reference evaluator to the engine.
import { compilePolicy } from '../../src/policy/compile.js';
import { absoluteId } from '../../src/protocol/identifiers.js';
import { getOwn } from '../../src/util/value.js';
import { HOME } from './generators.js';

export function compile(...rules) {
  return compilePolicy({ acr: rules }, HOME, { label: 'pv' });
}

export function accessRequest({ from = 'Cpump1', target = {}, address, user, ...rest } = {}) {
  const { addresses = [], attributes = ['rn', 'lbl'], ...kind } = target;
  return {
    operation: 'retrieve',
    time: undefined,
    authenticated: false,
    ...rest,
    circumstances: { address, user },
    originator: absoluteId(from, HOME),
    target: { type: 3, inherited: false, ...kind, addresses: () => addresses, attributes: () => attributes },
  };
}

export function factsOf({ groups = {}, resources = {}, spent = {}, location, fromCse = false } = {}) {
  return {
    isCse: () => fromCse,
    isMember(originator, group) {
      const members = new Set(getOwn(groups, group));
      for (const member of members) for (const inner of getOwn(groups, member) ?? []) members.add(inner);
      return [...members].some((member) => absoluteId(member, HOME) === originator);
    },
    locationOf: () => location,
    attributeOf: (resource, name) => resources[resource]?.[name],
    spent: ({ policy, rule, context }) => spent[`${policy}/${rule}/${context}`] ?? 0,
  };
}
