// An IN-CSE with gateways that take its policies, each behind a link that can fail.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { callControl } from '../../src/admin/control-client.js';
import { postern } from '../support/cli.js';
import { runGateway, scratch, until } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';

const log = { level: 'silent' };

export const control = ({ settings }, name, input = {}) => callControl(settings.dataDir, name, input);

/** A policy as the control commands take it, which lets these originators retrieve. */
export function readers(acor, attachTo = ['-/door'], name = 'readers') {
  return { name, pv: [{ acor, acop: Privilege.retrieve }], attachTo };
}

export async function startFleet(t, above = {}) {
  const cse = { role: 'in', id: '/in-1', name: 'cloud' };
  const links = [];
  const fleet = {
    cloud: await runGateway(t, { cse, registration: { cses: ['/mn-*'] }, log, ...above }),
    /** On the same data, or on other `dataDir`. */
    async restartCloud(changes = {}, meanwhile = async () => {}) {
      await fleet.cloud.close();
      await meanwhile();
      fleet.cloud = await runGateway(t, { ...fleet.cloud.settings, ...changes });
      for (const { link, via } of links) link.retarget(fleet.cloud.url(via));
    },
    publish: (policies, to = ['/mn-*'], more = {}) =>
      control(fleet.cloud, 'fleet.publish', { policies, to, ...more }),
    resultOf: async (id) =>
      (await control(fleet.cloud, 'fleet.versions')).gateways.find((each) => each.id === id),
    /** Waits until the IN-CSE shows these members for the gateway, and gives all of its result. */
    shows: (id, wanted) =>
      until(
        async () => {
          const result = await fleet.resultOf(id);
          return Object.entries(wanted).every(([name, value]) => result?.[name] === value) && result;
        },
        `${JSON.stringify(wanted)} for ${id}`,
        40_000,
      ),
    holds: (id, version) => fleet.shows(id, { state: 'applied', version }),
    /** Runs `postern` at the IN-CSE. */
    command(...words) {
      const config = join(scratch(), 'cloud.json');
      writeFileSync(config, JSON.stringify(fleet.cloud.settings));
      return postern([...words, '--config', config]);
    },
    /** A gateway with a container `door`, which its creator `Cowner` alone may use. */
    async add(id, { name = 'gateway', via = 'mqtt', upstream = {}, ...below } = {}) {
      const link = await startProxy(t, fleet.cloud.url(via));
      links.push({ link, via });
      const settings = {
        cse: { id, name },
        upstream: { url: link.url, id: '/in-1', name: 'cloud', acceptPolicies: true, ...upstream },
        authorization: { refusalLifetime: 0 },
        coap: false,
        mqtt: false,
        log,
        ...below,
      };
      const site = {
        link,
        gateway: await runGateway(t, settings),
        async restart(changes = {}) {
          await site.gateway.close();
          site.gateway = await runGateway(t, { ...site.gateway.settings, ...changes });
        },
        mayRead: async (from, to = '-/door') => (await site.gateway.as(from).retrieve(to)).rsc === Status.ok,
        audit: async (kind) => control(site.gateway, 'audit', { kinds: [kind] }),
      };
      const owner = site.gateway.as('Cowner');
      await owner.register('owner');
      await owner.make('-', 'cnt', { rn: 'door' });
      await until(async () => {
        const result = await fleet.resultOf(id);
        return settings.upstream.acceptPolicies ? result?.reported : result;
      }, `${id} to join`);
      return site;
    },
  };
  return fleet;
}

export function fileOf(text) {
  const path = join(scratch(), 'policies.yaml');
  writeFileSync(path, text);
  return path;
}
