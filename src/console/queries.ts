// The queries that the page can make. Every answer is bounded in size.
import { setImmediate as nextTurn } from 'node:timers/promises';
import * as v from 'valibot';
import { outboxListingSchema } from '../admin/outbox-schemas.js';
import { accessReportSchema } from '../admin/policies/schemas.js';
import { clipped } from '../admin/request-outcomes.js';
import { explanationSchema, grantsSchema } from '../admin/command-schemas.js';
import { RULE_PARAMETER_NAMES } from '../protocol/circumstances.js';
import { UsageError } from '../protocol/errors.js';
import { ResultContent } from '../protocol/request.js';
import { isInstanceType, ResourceType } from '../protocol/resource-types.js';
import { parseTimestamp } from '../protocol/time.js';
import { type Fields, isFields, asNumber, asString, asStrings, type Value } from '../util/value.js';
import type { Resource } from '../store/resource.js';
import { devicePage } from './devices.js';
import { fleetPage } from './fleet.js';
import { childTypesOf, creationForm, updateForm } from './forms.js';
import { governedBy, policyView, ruleList } from './policies.js';
import { policyInWords } from './policy-editor.js';
import type { ListSearch } from './search.js';
import { seriesOf } from './series.js';
import type { AdminClient } from './admin-client.js';
import { asText, readingsOf } from './readings.js';
import type { Answers, TreeEntry, Page, ResourceView } from './views.js';

type Query<Answer> = (client: AdminClient, input: URLSearchParams, signal: AbortSignal) => Promise<Answer>;
type Queries = { readonly [Name in keyof Answers]: Query<Answers[Name]> };

export const PAGE_SIZES = { entries: 100, policies: 20, grants: 50, targets: 200 };
const MAX_VALUE = 2000;
const MAX_LINKED = 8;
const TIMES = new Set(['ct', 'lt', 'et', 'dgt']);
const DISCOVERY = 1;
const RESOURCES_PER_TURN = 500;

export const QUERIES: Readonly<Record<string, Query<unknown>>> = {
  children: (client, input) => entries(client, targetOf(client, input), { lvl: 1, ofst: offsetOf(input) }),

  find(client, input) {
    const atr = [{ nm: 'rn', val: `*${input.get('name') ?? ''}*` }];
    return entries(client, client.core.tree.base, { atr, ofst: offsetOf(input) });
  },

  async resource(client, input) {
    const { tree, typeRegistry } = client.core;
    const resource = targetOf(client, input);
    const path = tree.pathOf(resource);
    const { name: type, instanceType: holds } = typeRegistry.of(resource);
    const attributes = await attributesOf(client, resource);
    const linked = asStrings(attributes.acpi).flatMap((link) => tree.find(link) ?? []);
    const policies = [];
    for (const policy of [resource, ...linked.slice(0, MAX_LINKED)].filter(isPolicy)) {
      const own = policy === resource;
      const governs = own ? (await governedBy(client.core, [policy.id])).get(policy.id) : undefined;
      policies.push({
        ...policyView(client.core, policy, own ? attributes : await attributesOf(client, policy)),
        governs,
      });
    }
    const view = {
      path,
      type,
      policies,
      revision: revisionOf(resource),
      childTypes: childTypesOf(client.core, resource),
      attributes: Object.entries(attributes).flatMap(attributeView),
    };
    if (holds === undefined) return view;
    const { instances, cause } = await client.newestInstances(resource);
    const total = asNumber(attributes.cni) ?? 0;
    return { ...view, readings: { newest: readingsOf(path, instances), total, cause } };
  },

  async policies(client, input) {
    const { tree } = client.core;
    const fc = { ty: [ResourceType.accessControlPolicy], lim: PAGE_SIZES.policies, ofst: offsetOf(input) };
    const { body, next } = await client.retrieve(tree.base, { rcn: ResultContent.children, fc });
    const found = isFields(body)
      ? Object.values(body)
          .flat()
          .flatMap((each) => (isFields(each) ? [each] : []))
      : [];
    const governed = await governedBy(
      client.core,
      found.flatMap(({ ri }) => asString(ri) ?? []),
    );
    const items = found.flatMap((attributes) => {
      const policy = tree.byId(asString(attributes.ri) ?? '');
      return policy
        ? { ...policyView(client.core, policy, attributes), governs: governed.get(policy.id) }
        : [];
    });
    return { items, next };
  },

  async grants(client, input) {
    const grants = v.parse(grantsSchema, await client.run('grants.list'));
    const start = offsetOf(input) - 1;
    const end = start + PAGE_SIZES.grants;
    const items = grants
      .slice(start, end)
      .map(({ rules, ...grant }) => ({ ...grant, privileges: ruleList(client.core, rules) }));
    return { items, next: end < grants.length ? end + 1 : undefined };
  },

  types: async ({ core: { typeRegistry } }) =>
    typeRegistry.types.map((type) => ({ type, name: typeRegistry.get(type).name })),

  async why(client, input) {
    const text = (name: string): string | undefined => input.get(name) || undefined;
    const list = (name: string): string[] | undefined => text(name)?.match(/[^\s,]+/g) ?? undefined;
    const query = {
      ...Object.fromEntries(
        ['from', 'operation', 'to', 'time', 'address', ...RULE_PARAMETER_NAMES].map((name) => [
          name,
          text(name),
        ]),
      ),
      roles: list('roles'),
      attributes: list('attributes'),
      authenticated: text('authenticated') === 'true',
      childType: text('childType') && Number(text('childType')),
    };
    return v.parse(explanationSchema, await client.run('explain', query));
  },

  async who(client, input) {
    const to = client.core.tree.pathOf(targetOf(client, input));
    const report = v.parse(accessReportSchema, await client.run('policy.who', { to }));
    const omitted =
      report.ways.splice(PAGE_SIZES.entries).length + report.subscribers.splice(PAGE_SIZES.entries).length;
    if (omitted > 0) report.notes.push(`${omitted} more, which postern policy who lists`);
    return report;
  },

  devices: (client, input) => devicePage(client, searchOf(input)),

  fleet: (client, input) => fleetPage(client, searchOf(input)),

  async outbox(client) {
    const listing = v.parse(outboxListingSchema, await client.run('outbox.list'));
    const omitted = listing.targets.splice(PAGE_SIZES.targets).length;
    return { ...listing, omitted };
  },

  series: (client, input, signal) => seriesOf(client, targetOf(client, input), input, signal),

  // The page asks this every few seconds, so it makes no request, which would be counted and audited.
  revision: async (client, input) => revisionOf(targetOf(client, input)),

  async extent(client, input) {
    const { tree } = client.core;
    const extent = { resources: 0, readings: 0 };
    const count = async (resource: Resource): Promise<void> => {
      extent.readings += resource.tally?.count ?? 0;
      for (const child of tree.children(resource)) {
        if (++extent.resources % RESOURCES_PER_TURN === 0) await nextTurn();
        await count(child);
      }
    };
    await count(targetOf(client, input));
    return extent;
  },

  async form(client, input) {
    const resource = targetOf(client, input);
    return input.has('type')
      ? creationForm(client.core, resource, Number(input.get('type')))
      : updateForm(client.core, resource, await attributesOf(client, resource));
  },

  async words(client, input) {
    const policy = targetOf(client, input);
    return { text: policyInWords(client.core, policy, await attributesOf(client, policy)) };
  },
} satisfies Queries;

function revisionOf({ serial, modified, tally }: Resource): string {
  return [serial, modified, tally?.last, tally?.count].join();
}

function targetOf(client: AdminClient, input: URLSearchParams): Resource {
  return client.locate(input.get('path') || client.core.home.name);
}

function searchOf(input: URLSearchParams): ListSearch {
  return { search: input.get('search') ?? '', offset: offsetOf(input), size: PAGE_SIZES.entries };
}

/** From 1, like `ofst`. */
function offsetOf(input: URLSearchParams): number {
  const offset = input.get('offset') ?? '1';
  if (!/^[1-9]\d{0,8}$/.test(offset)) throw new UsageError('the offset must be a whole number from 1');
  return Number(offset);
}

/** Leaves instances out, so that a million readings cost nothing. */
async function entries(client: AdminClient, root: Resource, criteria: Fields): Promise<Page<TreeEntry>> {
  const { tree, typeRegistry } = client.core;
  // At the CSEBase, a list of types would make even one level a search of the whole site.
  const meetsInstances = criteria.lvl !== 1 || typeRegistry.of(root).instanceType !== undefined;
  const ty = meetsInstances ? typeRegistry.types.filter((type) => !isInstanceType(type)) : undefined;
  const fc = { ...criteria, fu: DISCOVERY, ty, lim: PAGE_SIZES.entries };
  const { body, next } = await client.retrieve(root, { fc });
  const items = asStrings(body).flatMap((path) => {
    const resource = tree.find(path);
    if (!resource) return [];
    const [child] = tree.children(resource);
    return { path, name: resource.name, type: typeRegistry.of(resource).name, branches: child !== undefined };
  });
  return { items, next };
}

async function attributesOf(client: AdminClient, resource: Resource): Promise<Fields> {
  const { body } = await client.retrieve(resource);
  return isFields(body) ? body : {};
}

function attributeView([name, value]: [string, Value | undefined]): ResourceView['attributes'] {
  if (value === undefined) return [];
  const words = Array.isArray(value) && value.length > 0 && value.every((item) => typeof item === 'string');
  const text = clipped(words && name !== 'con' ? value.join(', ') : asText(value), MAX_VALUE);
  const time = TIMES.has(name) ? parseTimestamp(text) : undefined;
  return [{ name, text, time: time === undefined ? undefined : new Date(time).toISOString() }];
}

function isPolicy({ type }: Resource): boolean {
  return type === ResourceType.accessControlPolicy;
}
