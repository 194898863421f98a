// The differences between two sets of policies, as lines of text.
import { ResourceType } from '../../protocol/resource-types.js';
import { append } from '../../util/arrays.js';
import { asNumber, asString, asStrings, type Fields, isFields } from '../../util/value.js';
import type { AccessDiff, AccessDifference } from '../analysis/diff.js';
import { joinList, typeName } from './format.js';

export function diffLines({ gained, lost }: AccessDiff): string[] {
  if (gained.length === 0 && lost.length === 0) return ['No request is decided differently.'];
  return [
    gained.length === 0 ? 'Nothing is newly permitted.' : 'Newly permitted:',
    ...linesOf(gained, '+'),
    lost.length === 0 ? 'Nothing is newly refused.' : 'Newly refused:',
    ...linesOf(lost, '-'),
  ];
}

/** Operations that have the same example share a line. */
function linesOf(differences: readonly AccessDifference[], sign: string): string[] {
  const operations = new Map<string, string[]>();
  for (const { request, assumptions, at, policy, list, rule, originator } of differences) {
    const where = at.length === 0 ? '' : ` on ${joinList(at, 'and')}`;
    const source = `${list === 'selfRules' ? 'self rule' : 'rule'} ${rule + 1} of ${policy}`;
    const lines = [
      `  ${sign} ${originator}: \0${where} (${source})`,
      `      for example ${describeRequest(request)}`,
      ...(assumptions.length > 0 ? [`      possibly: only if ${assumptions.join(', and ')}`] : []),
    ];
    append(operations, lines.join('\n'), asString(request.operation) ?? '');
  }
  return [...operations].flatMap(([text, names]) =>
    text.replace('\0', [...new Set(names)].join(', ')).split('\n'),
  );
}

/** All but the operation of a request in a case file. */
function describeRequest(request: Fields): string {
  const { from, roles, authenticated, ip, user, location, time, attributes, childType, childSpty } = request;
  const { path, ty, spty, attributes: held }: Fields = isFields(request.target) ? request.target : {};
  const { country, latitude, longitude }: Fields = isFields(location) ? location : {};
  const parts: [label: string, value: unknown][] = [
    ['from', from],
    ['role', asStrings(roles).join()],
    ['authenticated', authenticated && 'yes'],
    ['address', ip],
    ['user', user],
    ['location', country ?? [latitude, longitude].map(asNumber).join(' ').trim()],
    ['to', path],
    ['type', ty === ResourceType.container && !spty ? '' : describeKind(ty, spty)],
    ['holding', asStrings(held).join()],
    ['child', describeKind(childType, childSpty)],
    ['attribute', asStrings(attributes).join()],
    ['at', time],
  ];
  return parts
    .flatMap(([label, value]) => (typeof value === 'string' && value !== '' ? `${label} ${value}` : []))
    .join(', ');
}

function describeKind(type: unknown, specialization: unknown): string {
  return typeof type === 'number' ? [typeName(type), specialization].join(' ').trim() : '';
}
