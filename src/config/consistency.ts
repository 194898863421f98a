// Checks for settings that are valid on their own but contradict each other.
import { absoluteId, ownId } from '../protocol/identifiers.js';
import { listenersOf } from './listeners.js';
import { checkPostgresql } from './postgresql.js';
import { homeOf, type Settings } from './schema.js';
import { type KeyPath, SettingError } from './setting-error.js';
import { checkLinks } from './upstream-checks.js';
import { SCHEMES } from '../protocol/schemes.js';

export function checkConsistency(settings: Settings): void {
  checkIds(settings);
  checkPorts(settings);
  checkBroker(settings);
  checkPlainMqtt(settings);
  checkTls(settings);
  checkLocations(settings);
  checkLinks(settings);
  if (settings.postgresql) checkPostgresql(settings.postgresql, homeOf(settings), settings.cse.role);
}

function refuseIf(wrong: boolean, path: KeyPath, problem: string): void {
  if (wrong) throw new SettingError(path, problem);
}

function checkIds(settings: Settings): void {
  const { cse, admin, upstream, tls, mqtt } = settings;
  const home = homeOf(settings);
  const checkOtherId = (id: string, path: KeyPath): string | undefined => {
    const absolute = absoluteId(id, home);
    refuseIf(absolute === undefined, path, 'is too long once cse.spId and cse.id stand before it');
    refuseIf(absolute === ownId(home), path, 'must differ from cse.id');
    return absolute;
  };
  const adminId = checkOtherId(admin.originator, ['admin', 'originator']);
  for (const [name, id] of Object.entries(tls.identities)) checkOtherId(id, ['tls', 'identities', name]);
  if (mqtt && mqtt.plainOriginator) checkOtherId(mqtt.plainOriginator, ['mqtt', 'plainOriginator']);
  if (!upstream) return;
  refuseIf(cse.role === 'in', ['upstream'], 'is for a gateway, but cse.role is in');
  const upstreamId = checkOtherId(upstream.id, ['upstream', 'id']);
  refuseIf(upstreamId === adminId, ['upstream', 'id'], 'must differ from admin.originator');
}

function checkPorts(settings: Settings): void {
  const taken = new Map<string, string>();
  for (const { binding, key, host, port } of listenersOf(settings)) {
    const socket = `${SCHEMES[binding].transport} ${host} ${port}`;
    refuseIf(port !== 0 && taken.has(socket), [binding, key], `is ${port}, and so is ${taken.get(socket)}`);
    taken.set(socket, `${binding}.${key}`);
  }
}

function checkBroker({ mqtt }: Settings): void {
  if (!mqtt) return;
  if (mqtt.url === undefined) {
    for (const key of ['username', 'password', 'ca', 'brokerProvesIdentities', 'plainOriginator'] as const) {
      refuseIf(Boolean(mqtt[key]), ['mqtt', key], 'is for an external broker, but mqtt.url is not set');
    }
    refuseIf(
      mqtt.protocolVersion === 5,
      ['mqtt', 'protocolVersion'],
      'can be 5 only with an external broker (mqtt.url)',
    );
    return;
  }
  for (const key of ['tlsPort', 'wsPort', 'wssPort'] as const) {
    refuseIf(mqtt[key] !== undefined, ['mqtt', key], 'is for the embedded broker, but mqtt.url is set');
  }
  refuseIf(mqtt.password !== undefined && !mqtt.username, ['mqtt', 'password'], 'needs mqtt.username');
  refuseIf(
    mqtt.ca !== undefined && !/^mqtts:/i.test(mqtt.url),
    ['mqtt', 'ca'],
    'needs an mqtts:// URL in mqtt.url',
  );
}

function checkPlainMqtt({ mqtt }: Settings): void {
  if (!mqtt) return;
  const { url, plainPrefix, plainOriginator, discoveryPrefix } = mqtt;
  for (const key of ['plainOriginator', 'discoveryPrefix'] as const)
    refuseIf(!!mqtt[key] && !plainPrefix, ['mqtt', key], 'needs mqtt.plainPrefix');
  if (!plainPrefix) return;
  refuseIf(
    !!url && !plainOriginator,
    ['mqtt', 'plainPrefix'],
    'needs mqtt.plainOriginator on an external broker',
  );
  refuseIf(
    discoveryPrefix?.split('/')[0] === plainPrefix.split('/')[0],
    ['mqtt', 'discoveryPrefix'],
    'must differ from mqtt.plainPrefix in its first level',
  );
}

function checkTls({ tls }: Settings): void {
  refuseIf(!!tls.cert && !tls.key, ['tls', 'cert'], 'needs tls.key');
  refuseIf(!!tls.key && !tls.cert, ['tls', 'key'], 'needs tls.cert');
  refuseIf(!!tls.clientCa && !tls.cert, ['tls', 'clientCa'], 'needs tls.cert and tls.key');
}

function checkLocations({ access }: Settings): void {
  access.locations.forEach(({ latitude, longitude, country }, index) => {
    const path = ['access', 'locations', index];
    refuseIf(
      (latitude === undefined) !== (longitude === undefined),
      path,
      'needs both latitude and longitude',
    );
    refuseIf(latitude === undefined && !country, path, 'needs latitude and longitude, or a country');
  });
}
