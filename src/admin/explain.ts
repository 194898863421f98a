// Explains why a request would be permitted or refused. Nothing is consumed, stored or logged.
import { isIP } from 'node:net';
import * as v from 'valibot';
import type { RequestedAccess, Caller } from '../authorization/types.js';
import type { Core } from '../cse/core.js';
import { explainLocally } from '../cse/explain-local.js';
import { requiredAccesses } from '../authorization/required-privileges.js';
import { PRIVILEGE_NAMES } from '../policy/text/format.js';
import { explanationLines } from '../policy/text/format-explanation.js';
import { parseAddress } from '../protocol/address.js';
import { messageOf, OperatorError, UsageError } from '../protocol/errors.js';
import { absoluteId } from '../protocol/identifiers.js';
import { type Fields, isValue, quote } from '../util/value.js';
import { findTarget, notFound, type Target } from '../resources/resolve-target.js';
import { readInput } from './input.js';
import type { ExplainedAccess, ExplainedRequest } from './command-schemas.js';
import type { AdminContext } from './context.js';
import { circumstancesSchema, readCircumstances } from '../protocol/circumstances.js';

const texts = v.optional(v.array(v.string()));

const querySchema = v.object({
  from: v.string(),
  operation: v.picklist(PRIVILEGE_NAMES, `must be one of ${PRIVILEGE_NAMES.join(', ')}`),
  to: v.string(),
  /** ISO 8601 with a zone. It applies to time windows only. Grants and tokens expire by the real clock. */
  time: v.optional(v.string()),
  ...circumstancesSchema.entries,
  address: v.optional(
    v.pipe(
      v.string(),
      v.check((text) => isIP(text) !== 0, 'must be an IP address'),
    ),
  ),
  /** Treated as already validated. */
  roles: texts,
  tokens: texts,
  authenticated: v.optional(v.boolean(), false),
  /** By default, the instances that the target holds. */
  childType: v.optional(v.number()),
  childSpecialization: v.optional(v.union([v.string(), v.number()])),
  attributes: texts,
});
export type ExplainInput = v.InferInput<typeof querySchema>;
type ExplainQuery = v.InferOutput<typeof querySchema>;

export async function explainRequest(
  context: Pick<AdminContext, 'core' | 'delegation'>,
  input: Fields,
): Promise<ExplainedRequest> {
  const { core } = context;
  const query = readInput(querySchema, input);
  const address = parseAddress(query.to, core.home);
  if (!address.local) throw new OperatorError(`${address.host} decides that request; ask there`);
  const target = findTarget(address, core.tree, core.typeRegistry);
  if (!target) throw notFound(address);
  const fault = authenticationFault(core, query, callerOf(core, query));
  const caller = callerOf(core, { ...query, authenticated: query.authenticated || fault !== undefined });
  const accesses = [];
  for (const access of accessesOf(core, query, target))
    accesses.push(await explainAccess(context, caller, access, { tkns: query.tokens }));
  const permitted = accesses.every((access) => access.permitted);
  const notes = [...notesOn(core, query, caller, target)];
  if (fault === undefined) return { permitted, accesses, notes };
  const note = `unless it is authenticated, the request is refused before any rule is read (4107): ${fault}. Once it is, the rules ${permitted ? 'permit' : 'still refuse'} it, as follows`;
  return { permitted: false, needsAuthentication: true, accesses, notes: [note, ...notes] };
}

function callerOf(
  { home, settings, clock }: Pick<Core, 'home' | 'settings' | 'clock'>,
  query: ExplainQuery,
): Caller {
  const { from, authenticated, roles, time } = query;
  const circumstances = readCircumstances(query.address, ({ name }) => query[name]);
  const id = absoluteId(from, home);
  const admin = id !== undefined && id === absoluteId(settings.admin.originator, home);
  const timeOfDay = time === undefined ? clock.timeOfDay() : readTime(time);
  return { originator: { from, id, authenticated, admin }, circumstances, roles, time: timeOfDay };
}

function readTime(text: string): number {
  const [, day] = /^(\d{4}-\d\d-\d\d)[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)$/.exec(text) ?? [];
  const time = Date.parse(text.replace(' ', 'T'));
  // Date.parse rolls 30 February over into March.
  if (day !== undefined && !Number.isNaN(time) && new Date(day).toISOString().startsWith(day)) return time;
  throw new UsageError(`the time must be real and have a zone, like 2026-03-02T09:00Z, not ${quote(text)}`);
}

/** The accesses that such a request needs. */
function accessesOf(
  { typeRegistry }: Pick<Core, 'typeRegistry'>,
  query: ExplainQuery,
  { resource, alias, virtual }: Target,
): RequestedAccess[] {
  const { operation, attributes, childSpecialization: specialization } = query;
  const definition = typeRegistry.of(resource);
  const type = operation === 'create' ? (query.childType ?? definition.instanceType) : undefined;
  if (operation === 'create' && type === undefined)
    throw new UsageError('say which type of child the Create makes');
  const child = type === undefined ? undefined : { type, specialization };
  const access: RequestedAccess = { operation, resource, alias, attributes, child };
  if (virtual?.[0] === 'fopt') return [{ ...access, concerns: 'members' }];
  if (virtual) throw new OperatorError(`no policy governs ${virtual[0]}: it serves its owner alone`);
  return requiredAccesses(access, typeRegistry);
}

async function explainAccess(
  { core, delegation }: Pick<AdminContext, 'core' | 'delegation'>,
  caller: Caller,
  access: RequestedAccess,
  credentials: Fields,
): Promise<ExplainedAccess> {
  const {
    permitted,
    target,
    governedBy,
    policies,
    skipped,
    rules,
    lapses = [],
  } = explainLocally(core.enforcer, caller, access);
  const delegated = permitted
    ? { permitted, steps: [] }
    : await delegation.fallback.explain(caller, access, credentials);
  const names = policies.map(({ path }) => path);
  const details: unknown = rules;
  return {
    operation: access.operation,
    target,
    governedBy,
    policies: [...policies],
    skipped: [...skipped],
    rules: isValue(details) ? details : undefined,
    reasons: rules ? [...explanationLines(rules, names), ...lapses] : [],
    ...delegated,
  };
}

/** Why the check of From would refuse the request, if it would. */
function authenticationFault(
  core: Pick<Core, 'authentication' | 'enforcer'>,
  { from, authenticated, address = '127.0.0.1' }: ExplainQuery,
  caller: Caller,
): string | undefined {
  if (authenticated || core.enforcer.authorizer.isBlocked(caller)) return undefined;
  try {
    core.authentication.checkFrom(from, { via: 'coap', address });
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

function* notesOn(
  core: Pick<Core, 'enforcer'>,
  query: ExplainQuery,
  caller: Caller,
  target: Target,
): Generator<string> {
  const { from, operation, attributes = [] } = query;
  if (caller.originator.id === undefined)
    yield `${quote(from)} is no AE-ID or CSE-ID, so only "all" matches it`;
  if (caller.time === undefined) yield 'the clock is wrong, so no time window matches';
  if (target.virtual) yield "each member's own rules then decide its share; explain a member to see them";
  if (target.placeholder)
    yield `${target.alias ? 'the container is empty' : 'there is no such instance'}, so a permitted request gets 4004`;
  if (core.enforcer.isRetrievalDisabled(target.resource))
    yield 'the container has retrieval turned off (disr)';
  if (operation === 'update' && attributes.includes('acpi') && attributes.length > 1)
    yield 'acpi must be the only attribute in an Update that changes it';
}
