// A slow, plain reading of docs/access-control.md, to hold the engine against. It imports nothing from src.
//
// A request is {from, operation, target: {type, specialization, inherited, addresses, attributes}, child,
// attributes, time, address, user, roles, authenticated}. A world is {home, groups: {address: [members]},
// fromCse, location, resources: {address: {attributes}}, spent: {"policy/rule/context": count}}.
import { BlockList, isIPv4, isIPv6, SocketAddress } from 'node:net';

const BITS = { create: 1, retrieve: 2, update: 4, delete: 8, notify: 16, discover: 32 };
const INSTANCES = [4, 30, 10004];
const FIELD_STARTS = [0, 0, 0, 1, 1, 0, 2000];
const FIELD_ENDS = [59, 59, 23, 31, 12, 6, 9999];

/** `{permitted, visible, matching, suffices}`. `visible` is what the rules without a limit show. */
export function evaluate(policies, request, world) {
  const matching = policies.flatMap((rules, policy) =>
    rules.flatMap((rule, position) => {
      const ways = waysToMatch(rule, request, world, `${policy}/${position}`);
      if (ways.length === 0) return [];
      return [{ policy, rule: position, aca: rule.aca, counters: ways.includes('free') ? [] : ways }];
    }),
  );
  const suffices = (rules) => rules.length > 0 && attributesAllow(joined(rules), request);
  const free = matching.filter(({ counters }) => counters.length === 0);
  return { permitted: suffices(matching), free, matching, suffices };
}

/** The attributes that these matching rules allow, sorted, or 'all'. */
export function joined(rules) {
  if (rules.some(({ aca }) => aca === undefined || aca.includes('all'))) return 'all';
  return [...new Set(rules.flatMap(({ aca }) => aca))].sort((a, b) => a.localeCompare(b));
}

function attributesAllow(allowed, { operation, attributes = [], target }) {
  if (allowed === 'all' || operation === 'notify' || operation === 'discover') return true;
  const isAllowed = (name) => allowed.includes(name);
  if (operation === 'delete') return target.attributes.every(isAllowed);
  if (operation === 'retrieve' && attributes.length === 0) return target.attributes.some(isAllowed);
  return attributes.every(isAllowed);
}

/** For each context that matches, 'free' or the name of its counter. */
function waysToMatch(rule, request, world, name) {
  const matches =
    Math.floor(rule.acop / BITS[request.operation]) % 2 === 1 &&
    rule.acor.some((entry) => names(entry, request, world)) &&
    (rule.acaf !== true || request.authenticated) &&
    (!rule.acod?.length || rule.acod.some((detail) => detailFits(detail, request))) &&
    (!rule.acre || rule.acre.some((entry) => covers(entry, request.target, world.home))) &&
    (!rule.pchr ||
      rule.pchr.includes('all') ||
      childrenOf(request).every((type) => rule.pchr.includes(type)));
  if (!matches) return [];
  if (!rule.acco?.length) return ['free'];
  return rule.acco.flatMap((context, position) => {
    if (!contextFits(context, request, world)) return [];
    if (context.acl === undefined) return ['free'];
    return context.acl - (world.spent[`${name}/${position}`] ?? 0) > 0 ? [`${name}/${position}`] : [];
  });
}

/** `[domain, cse]`, `[domain, cse, 'Cae']` or `[domain, 'Sae']`, whatever the spelling. */
function partsOf(text, home) {
  const domain = home.spId.slice(2);
  if (text.startsWith('//')) {
    return text
      .slice(2)
      .split('/')
      .map((part, index) => (index === 0 ? part.toLowerCase() : part));
  }
  if (text.startsWith('/')) return [domain, ...text.slice(1).split('/')];
  return text.startsWith('S') ? [domain, text] : [domain, home.id.slice(1), text];
}

function identityOf(from, home) {
  const parts = partsOf(from, home);
  const wellFormed =
    parts.every((part) => /^[A-Za-z0-9_.~-]+$/.test(part)) &&
    (parts.length === 2 || (parts.length === 3 && parts[2].startsWith('C')));
  return wellFormed ? parts : undefined;
}

function glob(pattern, text) {
  if (pattern === '') return text === '';
  if (pattern[0] !== '*') return pattern[0] === text[0] && glob(pattern.slice(1), text.slice(1));
  return glob(pattern.slice(1), text) || (text !== '' && text[0] !== '/' && glob(pattern, text.slice(1)));
}

function names(entry, request, world) {
  if (entry === 'all') return true;
  const { home } = world;
  const who = identityOf(request.from, home);
  if (!who) return false;
  if (entry.includes('@')) return (request.roles ?? []).includes(entry);
  // A pattern with no slash is for AEs, though the ID of a CSE may fit it.
  if (world.fromCse && who.length === 2 && entry.includes('*') && !entry.includes('/')) return false;
  if (entry.startsWith('*')) {
    const stem = who.at(-1);
    return /^[CS]/.test(stem) && partsOf(stem, home).join('/') === who.join('/') && glob(entry, stem);
  }
  const parts = partsOf(entry, home);
  if (parts.length === 1) return glob(parts[0], who[0]);
  if (entry.includes('*') || identityOf(entry, home)) return glob(parts.join('/'), who.join('/'));
  return isInGroup(who, entry, world, []);
}

function isInGroup(who, group, world, above) {
  if (above.includes(group) || !Object.hasOwn(world.groups, group)) return false;
  return world.groups[group].some(
    (member) =>
      identityOf(member, world.home)?.join('/') === who.join('/') ||
      isInGroup(who, member, world, [...above, group]),
  );
}

function detailFits({ ty, spty, chty }, { operation, target, child }) {
  if (ty !== undefined && ty !== target.type) return false;
  if (spty !== undefined && (target.specialization === undefined || `${spty}` !== `${target.specialization}`))
    return false;
  if (operation !== 'create') return true;
  return chty.some((item) => item === child?.type || item === child?.specialization);
}

function childrenOf({ operation, target, child }) {
  return [
    ...(target.inherited ? [target.type] : []),
    ...(child || operation === 'create' ? [child?.type] : []),
  ];
}

function covers(entry, target, home) {
  let absolute = entry;
  if (!entry.startsWith('/')) absolute = `${home.id}/${entry}`;
  const listed = partsOf(absolute, home).map((part, index) =>
    index === 2 && part === '-' ? home.name : part,
  );
  // A CSE-ID alone is the address of its CSEBase.
  if (listed.length === 2) listed.push(home.name);
  return target.addresses.some((address) => {
    const parts = partsOf(address, home);
    const startsWith = (start) => start.every((part, index) => part === parts[index]);
    if (listed.at(-1) === '*') return parts.length >= listed.length && startsWith(listed.slice(0, -1));
    const depth = parts.length - listed.length;
    return startsWith(listed) && (depth === 0 || (depth === 1 && INSTANCES.includes(target.type)));
  });
}

function localTime(time, timeZone) {
  if (time === undefined || timeZone === undefined) return time;
  return Date.parse(`${new Date(time).toLocaleString('sv', { timeZone }).replace(' ', 'T')}Z`);
}

function contextFits({ actw, actz, acip, aclr, acui, acec }, request, world) {
  const location = identityOf(request.from, world.home) && world.location;
  return (
    (!actw || actw.some((window) => inWindow(window, localTime(request.time, actz)))) &&
    (!acip || inNetworks(acip, request.address)) &&
    (!aclr || inRegion(aclr, location ?? {})) &&
    (!acui || acui.some((entry) => isUser(entry, request.user))) &&
    (!acec || meets(acec, world.resources[acec.sri]?.[acec.sbjt]))
  );
}

/** Each field as a list of `[from, to, step]`, or undefined for an invalid window. */
export function readWindow(window) {
  const fields = window.trim().split(/[ \t]+/);
  if (fields.length !== 7) return undefined;
  const ranges = fields.map((field, index) =>
    field.split(',').map((item) => {
      const spelled = item.replace(/^\*(?=$|\/)/, `${FIELD_STARTS[index]}-${FIELD_ENDS[index]}`);
      if (!/^\d{1,4}(-\d{1,4}(\/\d{1,4})?)?$/.test(spelled)) return undefined;
      const [from, to = from, step = 1] = spelled.split(/[-/]/).map(Number);
      const valid = FIELD_STARTS[index] <= from && from <= to && to <= FIELD_ENDS[index] && step > 0;
      return valid ? [from, to, step] : undefined;
    }),
  );
  return ranges.flat().includes(undefined) ? undefined : ranges;
}

export function inWindow(window, time) {
  if (time === undefined) return false;
  const [year, month, day, hour, minute, second] = new Date(time).toISOString().split(/\D/).map(Number);
  const weekday = (Math.floor(time / 86_400_000) + 4) % 7;
  const values = [second, minute, hour, day, month, weekday, year];
  return readWindow(window).every((ranges, index) =>
    ranges.some(([from, to, step]) => {
      for (let value = from; value <= to; value += step) if (value === values[index]) return true;
      return false;
    }),
  );
}

function inNetworks(acip, peer = '') {
  let address = peer.replace(/%.*/, '');
  if (isIPv6(address))
    address = new SocketAddress({ address, family: 'ipv6' }).address.replace(/^::ffff:(?=\d+\.)/, '');
  if (!isIPv4(address) && !isIPv6(address)) return false;
  const family = isIPv4(address) ? 'ipv4' : 'ipv6';
  const blocks = new BlockList();
  for (const block of acip[family] ?? []) {
    const [network, prefix = family === 'ipv4' ? 32 : 128] = block.split('/');
    blocks.addSubnet(network, Number(prefix), family);
  }
  return blocks.check(address, family);
}

function inRegion({ accc, accr }, { country, latitude, longitude }) {
  if (accc) return accc.some((code) => code.toLowerCase() === country?.toLowerCase());
  if (latitude === undefined || longitude === undefined) return false;
  const [here, centre] = [pointAt(latitude, longitude), pointAt(accr[0], accr[1])];
  const chord = Math.hypot(...here.map((value, axis) => value - centre[axis]));
  return 2 * Math.asin(Math.min(1, chord / 2)) * 6_371_008.8 <= accr[2];
}

function pointAt(latitude, longitude) {
  const [north, east] = [latitude, longitude].map((degrees) => (degrees / 180) * Math.PI);
  return [Math.cos(north) * Math.cos(east), Math.cos(north) * Math.sin(east), Math.sin(north)];
}

function isUser(entry, user = '') {
  const [lead, empty, domain, ...name] = user.split('/');
  if (lead !== '' || empty !== '' || name.join('/') === '') return false;
  const [, , wantedDomain, ...pattern] = entry.split('/');
  if (domain.toLowerCase() !== wantedDomain.toLowerCase()) return false;
  return pattern.length === 0 || glob(pattern.join('/'), name.join('/'));
}

function meets({ optr, thld }, value) {
  const numeric = (side, other) =>
    typeof other === 'number' &&
    typeof side === 'string' &&
    /^[\d.eE+-]+$/.test(side) &&
    Number.isFinite(+side)
      ? +side
      : side;
  const [left, right] = [numeric(value, thld), numeric(thld, value)];
  if (typeof left !== typeof right || (typeof left === 'boolean' && optr > 2)) return false;
  return [left === right, left !== right, left > right, left < right, left >= right, left <= right][optr - 1];
}
