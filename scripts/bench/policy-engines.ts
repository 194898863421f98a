// Each engine prepares its rules once, then decides from the From string and the address string.
import { preparsePolicySet, statefulIsAuthorized } from '@cedar-policy/cedar-wasm/nodejs';
import { newEnforcer, newModelFromString } from 'casbin';
import { compilePolicy } from '../../src/policy/compile.js';
import { decide } from '../../src/policy/decide.js';
import type { PolicyInformation, AccessTarget } from '../../src/policy/types.js';
import { absoluteId } from '../../src/protocol/identifiers.js';
import { type BenchRequest, GROUP, type PlainRule, type Shape, type Workload } from './policy-workloads.js';

export type Engine = (request: BenchRequest) => boolean;

const HOME = { spId: '//example.org', id: '/mn-1', name: 'gateway' };
const TARGET: AccessTarget = { type: 3, inherited: false, addresses: () => [], attributes: () => [] };

export function postern({ rules, members }: Workload): Engine {
  const acr = rules.map(({ who, block }) => ({
    acor: [who],
    acop: 2,
    acco: block === undefined ? [] : [{ acip: { ipv4: [block] } }],
  }));
  const policies = [compilePolicy({ acr }, HOME)];
  const group = new Set(members.map((member) => absoluteId(member, HOME)));
  const facts: PolicyInformation = {
    isMember: (originator) => group.has(originator),
    locationOf: () => undefined,
    attributeOf: () => undefined,
    spent: () => 0,
  };
  return ({ from, address }) => {
    const originator = absoluteId(from, HOME);
    return decide(
      policies,
      {
        originator,
        operation: 'retrieve',
        target: TARGET,
        time: 0,
        circumstances: { address },
        authenticated: false,
      },
      facts,
    ).permitted;
  };
}

export async function casbin({ rules, members }: Workload, shape: Shape): Promise<Engine> {
  const network = rules[0]?.block === undefined ? '' : ' && ipMatch(r.ip, p.ip)';
  const model = [
    '[request_definition]\nr = sub, ip, act',
    '[policy_definition]\np = sub, ip, act',
    members.length > 0 ? '[role_definition]\ng = _, _' : '',
    '[policy_effect]\ne = some(where (p.eft == allow))',
    `[matchers]\nm = r.act == p.act && ${shape.casbin}${network}`,
  ];
  const subjectOf = (who: string): string =>
    shape.casbin.startsWith('regex') ? `^${who.replaceAll('.', '[.]').replaceAll('*', '.*')}$` : who;
  const enforcer = await newEnforcer(newModelFromString(model.join('\n')));
  await enforcer.addPolicies(rules.map(({ who, block = '' }) => [subjectOf(who), block, 'retrieve']));
  if (members.length > 0) await enforcer.addGroupingPolicies(members.map((member) => [member, GROUP]));
  return ({ from, address }) => enforcer.enforceSync(from, address, 'retrieve');
}

export function cedar({ rules, members }: Workload): Engine {
  const parsed = preparsePolicySet('bench', { staticPolicies: rules.map(cedarPolicy).join('\n') });
  if (parsed.type === 'failure') throw new Error(JSON.stringify(parsed.errors));
  const group = new Set(members);
  return ({ from, address }) => {
    const principal = { type: 'AE', id: from };
    const answer = statefulIsAuthorized({
      principal,
      action: { type: 'Action', id: 'retrieve' },
      resource: { type: 'Container', id: 'readings' },
      context: { from, ip: { __extn: { fn: 'ip', arg: address } } },
      preparsedPolicySetId: 'bench',
      entities: group.has(from)
        ? [{ uid: principal, attrs: {}, parents: [{ type: 'Group', id: GROUP }] }]
        : [],
    });
    if (answer.type === 'failure') throw new Error(JSON.stringify(answer.errors));
    return answer.response.decision === 'allow';
  };
}

function cedarPolicy({ who, block }: PlainRule): string {
  const tests = block === undefined ? [] : [`context.ip.isInRange(ip("${block}"))`];
  let principal = 'principal';
  if (who.includes('*')) tests.unshift(`context.from like "${who}"`);
  else if (who === GROUP) principal += ` in Group::"${who}"`;
  else if (who !== 'all') principal += ` == AE::"${who}"`;
  const when = tests.length === 0 ? '' : ` when { ${tests.join(' && ')} }`;
  return `permit (${principal}, action == Action::"retrieve", resource)${when};`;
}
